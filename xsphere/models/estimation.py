"""What a likelihood fit knows about the model that it found."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimation:
    """Standard errors come from the Fisher information; one on a bound of the search is NaN.

    Compare `aic` only between fits with the same data, `method` and `neighbors`, and under REML the same
    drift and trend.
    """

    method: str
    neighbors: int | str
    log_likelihood: float
    aic: float
    parameters: Mapping[str, float]
    standard_errors: Mapping[str, float]
