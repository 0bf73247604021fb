"""Fitting a covariance model to an empirical variogram."""

from collections.abc import Mapping, Sequence

import xarray as xr

from xsphere.checks import require_choice
from xsphere.errors import InputError, warn
from xsphere.located.results import stamped_sphere
from xsphere.models import Model
from xsphere.models.isotropic import METRICS
from xsphere.variograms.candidates import Family, candidates_of
from xsphere.variograms.doubts import warn_of_bounds
from xsphere.variograms.lags import (
    lags_of,
    require_directions,
    require_enough,
    require_variogram,
    shows_structure,
)
from xsphere.variograms.least_squares import (
    ANGLE,
    NUGGET,
    Candidate,
    Fitted,
    fit_candidate,
    scale_range,
)

PerTerm = float | Sequence[float | None] | None

# Misfits are relative to the data. Those this close are a tie, which goes to the earlier, simpler family.
_TIE = 1e-12


def fit(
    variogram: xr.Dataset,
    family: Family | Sequence[Family] = "auto",
    *,
    variance: PerTerm = None,
    scale: PerTerm = None,
    nugget: float | None = None,
    metric: str = "auto",
    anisotropic: bool = False,
    angle: float | None = None,
    factor: float | None = None,
    initial: Model | Mapping[str, PerTerm] | None = None,
    **shape: PerTerm,
) -> Model:
    """The model closest to an empirical variogram, by least squares with weights pairs / distance².

    Parameters
    ----------
    variogram
        A result of `variogram` that estimates a semivariance or a covariance. A lazy one is computed; other
        dimensions are pooled, weighted by pairs.
    family
        A name such as "exponential", the class itself, or a list of them for a nested model. "auto" takes
        the best of the exponential, the spherical and the Matérn with smoothness 1, 1.5 and 2.5.
    variance, scale, nugget, **shape
        Values to hold fixed, such as `nugget=0` or `smoothness=1.5`. The rest are fitted. A nested model
        takes one for each term, as in `scale=[300, None]`.
    metric
        "arc" or "chord". By default the arc where it is valid for every shape in the search.
    anisotropic, angle, factor
        Whether the range depends on direction, which needs a variogram with several azimuths. Fixing the
        `angle` of the longest range, or its `factor` over the shortest, implies it.
    initial
        First guesses, as a model or a dict such as `{"scale": 500}`. None is needed. A model also supplies
        the family, unless one is named.

    Returns
    -------
    A model on the variogram's sphere. There is a warning if the variogram shows no spatial structure, or
    if a parameter ends on a bound of the search.

    Examples
    --------
    >>> import numpy as np, xsphere
    >>> cells = xsphere.grid(10.0)
    >>> cells["z"] = np.cos(np.radians(cells.lat)) * np.sin(np.radians(3 * cells.lon))
    >>> cells.sphere.variogram("z").sphere.fit("spherical", nugget=0)  # doctest: +ELLIPSIS
    Spherical(variance=..., scale=..., nugget=0)
    """
    variogram = require_variogram(variogram).compute()
    candidates = candidates_of(
        family,
        {"variance": variance, "scale": scale, "nugget": nugget, "angle": angle, "factor": factor, **shape},
        initial,
        anisotropic=anisotropic,
        metric=require_choice("metric", metric, METRICS),
        sphere=stamped_sphere(variogram),
    )
    lags = all_directions = lags_of(variogram)
    require_enough(lags, 2)
    if candidates[0].anisotropic:
        require_directions(variogram, least=2 if ANGLE in candidates[0].fixed else 3)
        lags = lags_of(variogram, directional=True)
    if lags.is_covariance:
        candidates = [_for_covariance(candidate) for candidate in candidates]
    require_enough(lags, max(len(candidate.unknowns()) for candidate in candidates))

    structured = shows_structure(all_directions)
    scales = scale_range(lags, structured=structured)
    fits = [fit_candidate(lags, candidate, scales) for candidate in candidates]
    least = min(fitted.misfit for fitted in fits)
    best = next(fitted for fitted in fits if fitted.misfit <= least + _TIE)
    _warn_of_doubts(best, structured=structured)
    if lags.is_covariance and nugget is None:
        warn(
            "Covariances between different points say nothing of the nugget, so it is 0 in this model. Give "
            f"nugget=, such as the data's variance less {best.model.variance:.6g}, or fit a semivariogram."
        )
    return best.model


def _for_covariance(candidate: Candidate) -> Candidate:
    if unbounded := [kind.family for kind in candidate.families if not kind(variance=1, scale=1).bounded]:
        raise InputError(
            f"The {unbounded[0]} family has no sill, so no covariance. Fit it to a semivariogram."
        )
    return candidate._replace(fixed={NUGGET: 0.0, **candidate.fixed})


def _warn_of_doubts(fitted: Fitted, *, structured: bool) -> None:
    if not structured:
        warn(
            "The fit found no spatial structure: near pairs are not clearly more alike than far ones, so the "
            f"scale of {fitted.model!r} means little. The data may be white noise, too few, or in need of "
            "finer bins."
        )
    elif fitted.on_bound:
        warn_of_bounds(
            fitted.on_bound,
            fitted.model,
            "try another family or max_distance, or remove a trend. A variogram that never levels off does "
            "this, as does a term too many",
        )
