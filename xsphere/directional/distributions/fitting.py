"""Distributions fitted by maximum likelihood, and ranked."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from xsphere.checks import listing, require_choice
from xsphere.directional.distributions.base import Distribution
from xsphere.directional.distributions.families import FAMILIES
from xsphere.directional.samples import Sample, samples_of
from xsphere.errors import InputError, warn
from xsphere.geometry.vectors import distinct_places
from xsphere.located.locations import Located
from xsphere.located.panels import By

Family = str | type[Distribution]


def fit_distribution(
    obj: Located,
    family: Family,
    *,
    weights: str | ArrayLike | None = None,
    by: By = None,
    lon: str | None = None,
    lat: str | None = None,
) -> Distribution | pd.Series:
    """The member of a family under which the locations are likeliest.

    Parameters
    ----------
    family
        A class of `xsphere.distributions`, or its name, such as "fisher" or "dimroth_watson".
    weights
        A variable's name, or one relative weight for each location.
    by
        Keys of groups. The result is then a Series of distributions, with None where none can be fitted.

    Examples
    --------
    >>> from xsphere.distributions import Fisher
    >>> points = Fisher(lon=10, lat=50, kappa=400).sample(500, seed=0)
    >>> round(fit_distribution(points, "fisher").lat)
    50
    """
    kind, samples = _kind(family), samples_of(obj, weights=weights, by=by, lon=lon, lat=lat)
    fits = _without_failures(samples.map(_attempt, kind))
    return pd.Series(fits, samples.index, object, "distribution") if samples.groups else fits[0]


def compare_distributions(
    obj: Located,
    families: Family | Sequence[Family] | None = None,
    *,
    weights: str | ArrayLike | None = None,
    by: By = None,
    lon: str | None = None,
    lat: str | None = None,
) -> pd.DataFrame:
    """Fit several families, by default all, and rank them by AIC within each group, the best first.

    The columns are `parameters`, `log_likelihood`, `aic`, `delta_aic` and the fitted `distribution`. Weights
    are scaled to sum to Kish's effective size. A family that cannot be fitted is left out, with a warning.

    Examples
    --------
    >>> from xsphere.distributions import Fisher
    >>> points = Fisher(lon=10, lat=50, kappa=4).sample(100, seed=0)
    >>> list(compare_distributions(points, ["uniform", "fisher"]).index)
    ['fisher', 'uniform']
    """
    chosen: Any = list(FAMILIES) if families is None else families
    kinds = list(dict.fromkeys(map(_kind, chosen if pd.api.types.is_list_like(chosen) else [chosen])))
    if not kinds:
        raise InputError(f"families is empty. Choose among {listing(FAMILIES, 10)}.")
    samples = samples_of(obj, weights=weights, by=by, lon=lon, lat=lat)
    fits = _without_failures([fit for kind in kinds for fit in samples.map(_attempt, kind)])
    tables = {
        label: _ranked(own, sample)
        for i, (label, sample) in enumerate(zip(samples.index, samples.each, strict=True))
        if (own := [fit for fit in fits[i :: len(samples.each)] if fit is not None])
    }
    return pd.concat(tables, names=list(samples.groups)) if samples.groups else tables[0]


def _kind(family: Any) -> type[Distribution]:
    if isinstance(family, type) and family in FAMILIES.values():
        return family
    return FAMILIES[require_choice("family", family, FAMILIES)]


def _attempt(sample: Sample, kind: type[Distribution]) -> Distribution | str:
    """The fit, or the reason why there is none."""
    points, name = sample.points, kind.__name__
    least = max(1, len(fields(kind)) - 1 if kind._collapses_on is None else len(fields(kind)) + 1)
    if (count := len(distinct_places(points)[0]) if len(points) else 0) < least:
        return f"{name} needs at least {least} distinct places, but there are {count}"
    shares = sample.weights / sample.weights.sum()
    if kind._collapses_on:
        offsets = points - shares @ points if kind._collapses_on == "small" else points
        if np.linalg.svd(offsets * np.sqrt(shares)[:, None], compute_uv=False)[-1] < 1e-11:
            return f"{name} has no likeliest member, since the points lie on one circle"
    try:
        return kind._fit(points, shares)
    except InputError:
        return f"{name} would need a concentration beyond floating point"


def _without_failures(attempts: list[Distribution | str]) -> list[Any]:
    reasons = [attempt for attempt in attempts if isinstance(attempt, str)]
    if len(reasons) == len(attempts):
        raise InputError(f"{reasons[0]}. Choose a simpler family.")
    if reasons:
        warn(f"{len(reasons)} of {len(attempts)} fits are left out: {listing(dict.fromkeys(reasons), 3)}.")
    return [None if isinstance(attempt, str) else attempt for attempt in attempts]


def _ranked(fits: list[Distribution], sample: Sample) -> pd.DataFrame:
    table = pd.DataFrame(
        [(len(fields(fit)), fit._log_likelihood(sample)) for fit in fits],
        pd.Index([fit.family for fit in fits], name="family"),
        ["parameters", "log_likelihood"],
    )
    aic = 2 * (table["parameters"] - table["log_likelihood"])
    return table.assign(aic=aic, delta_aic=aic - aic.min(), distribution=fits).sort_values("aic")
