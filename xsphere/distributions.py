"""Probability distributions of locations, as `fit_distribution` returns them."""

from xsphere.directional.distributions.base import Distribution
from xsphere.directional.distributions.bivariate import BivariateFisher
from xsphere.directional.distributions.fitting import from_dict
from xsphere.directional.distributions.oval import Bingham, FisherBingham, FisherWatson, Kent
from xsphere.directional.distributions.symmetric import (
    BinghamMardia,
    DimrothWatson,
    Fisher,
    MardiaGadsden,
    Selby,
    Uniform,
)
from xsphere.documentation import complete as _complete

__all__ = [
    "Bingham",
    "BinghamMardia",
    "BivariateFisher",
    "DimrothWatson",
    "Distribution",
    "Fisher",
    "FisherBingham",
    "FisherWatson",
    "Kent",
    "MardiaGadsden",
    "Selby",
    "Uniform",
    "from_dict",
]

for _name in __all__:
    _complete(globals()[_name], f"distributions.{_name}")
