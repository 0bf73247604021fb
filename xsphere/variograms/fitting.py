"""Fitting a covariance model to an empirical variogram."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xsphere.checks import listing, require_choice, require_positive
from xsphere.errors import InputError, InputTypeError, warn
from xsphere.located.results import kind_of, stamped_sphere
from xsphere.models import Model
from xsphere.models.families import FAMILIES
from xsphere.models.isotropic import METRICS, Isotropic
from xsphere.variograms.least_squares import Fitted, Lags, fit_family, scale_range, shows_structure

Candidate = tuple[type[Isotropic], dict[str, Any]]

_VARIABLES = ["gamma", "pairs", "distance"]
# Misfits are relative to the data. Those this close are a tie, which goes to the earlier, simpler family.
_TIE = 1e-12


def fit(
    variogram: xr.Dataset,
    family: str | type[Model] = "auto",
    *,
    variance: float | None = None,
    scale: float | None = None,
    nugget: float | None = None,
    metric: str = "auto",
    **shape: float | None,
) -> Model:
    """The model closest to an empirical variogram, by least squares with weights pairs / distance².

    Parameters
    ----------
    variogram
        A result of `variogram`. A lazy one is computed; other dimensions are pooled, weighted by pairs.
    family
        "exponential", "spherical", "matern" or the class itself. "auto" takes the best fit among them,
        trying the Matérn with smoothness 1, 1.5 and 2.5.
    variance, scale, nugget, **shape
        Values to hold fixed, such as `nugget=0` or `smoothness=1.5`. The rest are fitted.
    metric
        "arc" or "chord". By default the arc where it is valid, and the chord while a shape is being fitted.

    Returns
    -------
    A model on the variogram's sphere. There is a warning if the variogram shows no spatial structure, or
    if a parameter ends on a bound of the search.

    Examples
    --------
    >>> import numpy as np, xsphere
    >>> from xsphere.variograms.empirical import variogram
    >>> cells = xsphere.grid(10.0)
    >>> cells["z"] = np.cos(np.radians(cells.lat)) * np.sin(np.radians(3 * cells.lon))
    >>> fit(variogram(cells, "z"), "spherical", nugget=0)  # doctest: +ELLIPSIS
    Spherical(variance=..., scale=..., nugget=0)
    """
    lags = _pooled(_require_variogram(variogram))
    given = {"variance": variance, "scale": scale, "nugget": nugget, **shape}
    fixed = {
        name: require_positive(name, value, or_zero=name in ("variance", "nugget"))
        for name, value in given.items()
        if value is not None
    }
    setting = {"metric": require_choice("metric", metric, METRICS), "sphere": stamped_sphere(variogram)}
    candidates = _candidates(family, fixed, metric)
    _require_enough(lags, max(len(set(kind._parameters()) - set(held)) for kind, held in candidates))

    structured = shows_structure(lags)
    scales = scale_range(lags, structured=structured)
    fits = [fit_family(lags, kind, {**held, **setting}, scales) for kind, held in candidates]
    least = min(fitted.misfit for fitted in fits)
    best = next(fitted for fitted in fits if fitted.misfit <= least + _TIE)
    _warn_of_doubts(best, structured=structured)
    return best.model


def _require_variogram(variogram: object) -> xr.Dataset:
    if not isinstance(variogram, xr.Dataset) or kind_of(variogram) != "variogram":
        found = f"a {kind_of(variogram)} result" if kind_of(variogram) else f"a {type(variogram).__name__}"
        raise InputTypeError(
            f"fit needs the whole Dataset that variogram() returns, with its attrs, but got {found}. "
            "Use data.sphere.variogram(...).sphere.fit()."
        )
    if missing := [name for name in [*_VARIABLES, "lag"] if name not in variogram.variables]:
        raise InputError(f"This variogram lacks {listing(missing)}. Pass all that variogram() returned.")
    return variogram


def _pooled(variogram: xr.Dataset) -> Lags:
    """One value for each lag that has pairs, as if the other dimensions' pairs had been binned together."""
    bins = variogram[_VARIABLES].compute().astype(np.float64)
    if np.isinf(bins.gamma).any() or (bins.gamma < 0).any():
        raise InputError(
            f"gamma must be finite and not negative, but runs from {bins.gamma.min().item():g} to "
            f"{bins.gamma.max().item():g}. Set such bins to NaN to leave them out."
        )
    counted = bins.pairs.where(bins.gamma.notnull() & bins.distance.notnull(), 0)
    others = [dim for dim in counted.dims if dim != "lag"]
    pairs, gamma, distance = (
        np.atleast_1d((counted * values).fillna(0).sum(others)) for values in (1, bins.gamma, bins.distance)
    )
    centres = np.atleast_1d(variogram["lag"])
    kept = np.argsort(centres)
    kept = kept[pairs[kept] > 0]
    pairs, gamma, distance = pairs[kept], gamma[kept] / pairs[kept], distance[kept] / pairs[kept]
    # The floor stops a bin of repeated locations from taking all the weight.
    return Lags(distance, gamma, pairs, pairs / np.maximum(distance, centres[kept] / 2) ** 2)


def _require_enough(lags: Lags, unknowns: int) -> None:
    if len(lags.gamma) < max(unknowns, 2):
        raise InputError(
            f"This fit needs at least {max(unknowns, 2)} lags with pairs, but the variogram has "
            f"{len(lags.gamma)}. Use more bins or a longer max_distance, or fix parameters, as in nugget=0."
        )
    if not lags.gamma.any():
        raise InputError(
            "The variogram is 0 at every lag: the field is constant, so there is nothing to fit. "
            "Check the variable, or give a model yourself."
        )


def _candidates(family: object, fixed: dict[str, float], metric: str) -> list[Candidate]:
    """The families to try, each with the parameters to hold."""
    if isinstance(family, str):
        require_choice("family", family, ["auto", *FAMILIES])
        families = list(FAMILIES.values()) if family == "auto" else [FAMILIES[family]]
    else:
        families = [kind for kind in FAMILIES.values() if kind is family]
    if not families:
        raise InputTypeError(
            f"family must be a name ({listing(FAMILIES)}) or a class such as Exponential, not {family!r}."
        )

    able = [kind for kind in families if set(fixed) <= set(kind._parameters())]
    if not able:
        known = dict.fromkeys(name for kind in families for name in kind._parameters())
        unknown = [name for name in fixed if name not in known] or list(fixed)
        raise InputTypeError(f"This fit cannot fix {listing(unknown)}. Its parameters are {listing(known)}.")
    if family != "auto":
        return [(able[0], fixed)]
    return [(kind, held) for kind in able for held in _with_usual_shapes(kind, fixed, metric)]


def _with_usual_shapes(
    family: type[Isotropic], fixed: Mapping[str, float], metric: str
) -> Iterator[dict[str, float]]:
    """Holding shapes leaves every family the same number of unknowns, so that misfits compare fairly."""
    choices = {
        name: [value for value in shape.usual if metric != "arc" or shape.allows_arc(value)]
        for name, shape in family._shapes.items()
        if name not in fixed
    }
    for values in product(*choices.values()):
        yield {**fixed, **dict(zip(choices, values, strict=True))}


def _warn_of_doubts(fitted: Fitted, *, structured: bool) -> None:
    if not structured:
        warn(
            "The fit found no spatial structure: short lags are not clearly below long ones, so the scale of "
            f"{fitted.model!r} means little. The data may be white noise, too few, or in need of finer bins."
        )
    elif fitted.on_bound:
        warn(
            f"The fit ended with {' and '.join(fitted.on_bound)} on a bound of the search: {fitted.model!r}. "
            "A variogram that never levels off does this. The model is valid, but the data do not determine "
            "that value: fix it by keyword, try another family or max_distance, or remove a trend."
        )
