"""What a fit reads from an empirical variogram: one weighted value for each lag, or each lag and azimuth."""

import numpy as np
import xarray as xr

from xsphere.arrays import Floats
from xsphere.checks import listing
from xsphere.errors import InputError, InputTypeError
from xsphere.located.results import kind_of
from xsphere.variograms.least_squares import Lags

_VARIABLES = ["gamma", "pairs", "distance"]
_FITTED = ("semivariogram", "cressie_hawkins", "logarithmic", "covariance")
_REFUSED = {
    "cross": "it relates two variables, and a model describes one",
    "general_relative": "it is divided by a mean that changes from lag to lag",
    "pairwise_relative": "each difference is divided by its pair's mean",
    "madogram": "it averages absolute differences, not their squares",
    "rodogram": "it averages the roots of differences, not their squares",
    "correlogram": "it has lost the variance of the data",
}
_BEARINGS_PER_CONE = 12

# Short lags show structure when they lie below the rest by this share and this many standard errors.
_LEAST_RISE, _LEAST_ERRORS = 0.1, 3.5


def require_variogram(variogram: object) -> xr.Dataset:
    if not isinstance(variogram, xr.Dataset) or kind_of(variogram) != "variogram":
        found = f"a {kind_of(variogram)} result" if kind_of(variogram) else f"a {type(variogram).__name__}"
        raise InputTypeError(
            f"fit needs the whole Dataset that variogram() returns, with its attrs, but got {found}. "
            "Use data.sphere.variogram(...).sphere.fit()."
        )
    if missing := [name for name in [*_VARIABLES, "lag"] if name not in variogram.variables]:
        raise InputError(f"This variogram lacks {listing(missing)}. Pass all that variogram() returned.")
    if (estimator := variogram.attrs.get("estimator")) not in _FITTED:
        reason = _REFUSED.get(str(estimator), "it is not known to estimate a semivariance")
        raise InputError(
            f"A model cannot be fitted to the estimator {estimator!r}: {reason}. Compute the variogram of "
            f"one variable with one of {listing(_FITTED)}."
        )
    return variogram


def lags_of(variogram: xr.Dataset, *, directional: bool = False) -> Lags:
    """The bins that have pairs, as if the other dimensions' pairs had been binned together."""
    bins = variogram[_VARIABLES].astype(np.float64)
    is_covariance = variogram.attrs["estimator"] == "covariance"
    if np.isinf(bins.gamma).any() or (not is_covariance and (bins.gamma < 0).any()):
        raise InputError(
            f"gamma must be finite and a semivariance not negative, but spans {bins.gamma.min().item():g} "
            f"to {bins.gamma.max().item():g}. Set such bins to NaN to leave them out."
        )
    apart = ["lag", "azimuth"] if directional else ["lag"]
    counted = bins.pairs.where(bins.gamma.notnull() & bins.distance.notnull(), 0)
    others = [dim for dim in counted.dims if dim not in apart]
    sums = [(counted * values).fillna(0).sum(others) for values in (1, bins.gamma, bins.distance)]
    columns = np.array([np.ravel(one) for one in xr.broadcast(*sums, *(bins[name] for name in apart))], float)
    columns = columns[:, columns[0] > 0]
    pairs, gamma, distance, centres, *azimuth = columns[:, np.argsort(columns[3], kind="stable")]
    gamma, distance = gamma / pairs, distance / pairs
    bearings = _bearings(variogram, azimuth[0], distance) if directional else None
    return Lags(distance, gamma, pairs, bin_weights(pairs, distance, centres), is_covariance, bearings)


def bin_weights(pairs: Floats, distance: Floats, centres: Floats) -> Floats:
    """Pairs / distance². The floor stops a bin of repeated locations from taking all the weight."""
    return pairs / np.maximum(distance, centres / 2) ** 2


def _bearings(variogram: xr.Dataset, azimuth: Floats, distance: Floats) -> Floats:
    """Bearings spread evenly over each bin's cone, which a bandwidth narrows at long lags."""
    bandwidth = variogram.attrs.get("bandwidth", np.inf)
    in_band = np.degrees(np.arcsin(1 / np.maximum(distance / bandwidth, 1)))
    half_opening = np.minimum(variogram.attrs.get("tolerance", 0), in_band)
    spread = (2 * np.arange(_BEARINGS_PER_CONE) + 1) / _BEARINGS_PER_CONE - 1
    return azimuth[:, None] + half_opening[:, None] * spread


def require_directions(variogram: xr.Dataset, least: int) -> None:
    found: list[float] = []
    if "azimuth" in variogram.coords:
        counted = variogram.pairs.where(variogram.gamma.notnull(), 0)
        has_pairs = counted.sum([dim for dim in counted.dims if dim != "azimuth"]) > 0
        found = np.unique(np.atleast_1d(variogram.azimuth)[np.atleast_1d(has_pairs)] % 180).tolist()
    if len(found) < least:
        raise InputError(
            f"This anisotropic fit needs pairs in at least {least} directions, but the variogram has "
            f"{len(found)}. Use variogram(..., azimuth=[0, 45, 90, 135]). With angle= fixed, two are enough."
        )
    if variogram.attrs.get("tolerance") == 90 and "bandwidth" not in variogram.attrs:
        raise InputError("With tolerance=90 every azimuth holds the same pairs. Use narrower cones.")


def require_enough(lags: Lags, unknowns: int) -> None:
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


def shows_structure(lags: Lags) -> bool:
    """Whether, at some split, the shorter lags are more alike than white noise could plausibly make them."""
    sums = lags.pairs * lags.gamma
    near_pairs, near_sums = np.cumsum(lags.pairs)[:-1], np.cumsum(sums)[:-1]
    far_pairs, far_sums = lags.pairs.sum() - near_pairs, sums.sum() - near_sums
    near, far = near_sums / near_pairs, far_sums / far_pairs
    # The mean of n squared Gaussian differences has a relative variance of 2 / n.
    margin = _LEAST_ERRORS * np.sqrt(2 / near_pairs + 2 / far_pairs)
    if lags.is_covariance:
        return bool((near - far > margin * _scatter(lags)).any())
    return bool((far > np.exp(np.maximum(_LEAST_RISE, margin)) * near).any())


def _scatter(lags: Lags) -> float:
    """One pair's standard error, from the roughness of the curve: a covariance does not show its sill."""
    if len(lags.gamma) < 3:
        return 0.0
    errors = np.sqrt(np.convolve(1 / lags.pairs, [1, 4, 1], "valid"))
    return float(np.median(np.abs(np.diff(lags.gamma, 2)) / errors) / 0.6745)  # a Gaussian's median deviation
