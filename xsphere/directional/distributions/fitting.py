"""The families by name: fitted by maximum likelihood, ranked, and read from their stored form."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from xsphere.core.checks import listing, require_choice, require_count, require_shallow
from xsphere.directional.distributions import oval, symmetric
from xsphere.directional.distributions.base import FORMAT_VERSION, Distribution
from xsphere.directional.distributions.bivariate import BivariateFisher
from xsphere.directional.samples import Sample, samples_of
from xsphere.errors import InputError, InputTypeError, warn
from xsphere.labeled.groups import By
from xsphere.labeled.locations import Located
from xsphere.spherical.vectors import distinct_places

Family = str | type[Distribution]

_KINDS: list[type[Distribution]] = [
    symmetric.Uniform,
    symmetric.Fisher,
    symmetric.DimrothWatson,
    symmetric.Selby,
    symmetric.BinghamMardia,
    symmetric.MardiaGadsden,
    oval.Kent,
    oval.Bingham,
    oval.FisherWatson,
    oval.FisherBingham,
]
FAMILIES = {kind.family: kind for kind in _KINDS}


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

    Returns
    -------
    A distribution or, with `by`, a Series of them.

    Examples
    --------
    >>> from xsphere.distributions import Fisher
    >>> points = Fisher(lon=10, lat=50, kappa=400).sample(500, seed=0)
    >>> round(fit_distribution(points, "fisher").lat)
    50
    """
    kind, samples = kind_of_family(family), samples_of(obj, weights=weights, by=by, lon=lon, lat=lat)
    fits = _without_failures(samples.map(attempted_fit, kind))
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

    Parameters
    ----------
    families
        Classes of `xsphere.distributions`, or their names.

    Returns
    -------
    A DataFrame with a row for each family in each group.

    Examples
    --------
    >>> from xsphere.distributions import Fisher
    >>> points = Fisher(lon=10, lat=50, kappa=4).sample(100, seed=0)
    >>> list(compare_distributions(points, ["uniform", "fisher"]).index)
    ['fisher', 'uniform']
    """
    chosen: Any = list(FAMILIES) if families is None else families
    kinds = list(
        dict.fromkeys(map(kind_of_family, chosen if pd.api.types.is_list_like(chosen) else [chosen]))
    )
    if not kinds:
        raise InputError(f"families is empty. Choose among {listing(FAMILIES, 10)}.")
    samples = samples_of(obj, weights=weights, by=by, lon=lon, lat=lat)
    fits = _without_failures([fit for kind in kinds for fit in samples.map(attempted_fit, kind)])
    tables = {
        label: _ranked(own, sample)
        for i, (label, sample) in enumerate(zip(samples.index, samples.each, strict=True))
        if (own := [fit for fit in fits[i :: len(samples.each)] if fit is not None])
    }
    return pd.concat(tables, names=list(samples.groups)) if samples.groups else tables[0]


def kind_of_family(family: Any) -> type[Distribution]:
    if isinstance(family, type) and family in FAMILIES.values():
        return family
    return FAMILIES[require_choice("family", family, FAMILIES)]


def attempted_fit(sample: Sample, kind: type[Distribution]) -> Distribution | str:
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


def from_dict(stored: Mapping[str, Any]) -> Distribution | BivariateFisher:
    """The distribution that `to_dict` stored.

    Parameters
    ----------
    stored
        What a distribution's `to_dict` gave.

    Returns
    -------
    A distribution equal to the one that was stored.

    Examples
    --------
    >>> from_dict({"format": 1, "family": "fisher", "lon": 0, "lat": 45, "kappa": 3})
    Fisher(lon=0.0, lat=45.0, kappa=3.0)
    """
    require_shallow("A stored distribution", stored)
    if not isinstance(stored, Mapping):
        raise InputTypeError(f"A stored distribution must be a dict from to_dict(), not {stored!r}.")
    if (version := require_count("A stored distribution's 'format'", stored.get("format"))) > FORMAT_VERSION:
        raise InputError(
            f"This distribution is in format {version}, above {FORMAT_VERSION}. Upgrade xsphere."
        )
    kinds: dict[Any, Any] = {**FAMILIES, BivariateFisher.family: BivariateFisher}
    kind = kinds[require_choice("A stored distribution's 'family'", stored.get("family"), kinds)]
    names = [field.name for field in fields(kind)]
    if set(stored) != {"format", "family", *names}:
        raise InputError(f"A stored {kind.__name__} has the parameters {names}, not {listing(stored, 12)}.")
    return kind(**{name: stored[name] for name in names})
