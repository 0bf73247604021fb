"""A stationary process on a circle: its moment estimators, and exact simulation."""

from collections.abc import Callable, Hashable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft

from xsphere.axial.samples import CircleSamples, autocovariance, closed_order, semivariance
from xsphere.core.arrays import Floats
from xsphere.core.checks import (
    listing,
    require_count,
    require_floats,
    require_memory,
    require_positive,
    require_seed,
)
from xsphere.errors import InputError, InputTypeError
from xsphere.labeled.coordinates import LON_ATTRS, LONGITUDE, find_coordinate, in_degrees
from xsphere.labeled.locating import as_dataset
from xsphere.labeled.results import cf_result, described, stamp
from xsphere.labeled.values import measured
from xsphere.models.model import Model
from xsphere.models.stored import model_to_json
from xsphere.spherical.sphere import DEGREES

# Eigenvalues this far below zero, as a share of the largest, are rounding.
_ROUNDING = 1e-12


@cf_result
def circle_covariance(
    obj: xr.Dataset | xr.DataArray,
    var: str | None = None,
    *,
    dim: Hashable | None = None,
    period: float | None = None,
    replicates: Hashable | None = None,
    mean: str | float = "circle",
) -> xr.Dataset:
    """The `covariance` round a circle, over the `lag` in degrees from 0 to 180.

    With the circle's own mean removed, the estimate from n points of C(θ) = Σ a_k cos kθ is too low by
    a_0 + a_n + a_2n + ..., which does not vanish as n grows. `circle_variogram` has no bias.

    Parameters
    ----------
    obj, var
        Values without gaps at even steps round a circle. Other dimensions pass through.
    dim, period
        The closed dimension, by default longitude, and one full turn in its coordinate's units, by default
        360°. A dimension with no coordinate is taken as one full turn.
    replicates
        A dimension to average over.
    mean
        What is removed first: each "circle"'s own mean, each point's mean over the "replicates", or a
        known number. The last two leave no bias.

    Returns
    -------
    A Dataset with `covariance` over `lag` and any other dimensions.

    Examples
    --------
    >>> z = xr.DataArray([3, 1, 3, 1], {"hour": [0, 6, 12, 18]})
    >>> circle_covariance(z, dim="hour", period=24).covariance.values
    array([ 1., -1.,  1.])
    """
    samples = _samples(_variable(obj, var), dim, period, replicates, mean)
    return _by_lag(samples, autocovariance, "circle_covariance", "covariance", "covariance")


@cf_result
def circle_variogram(
    obj: xr.Dataset | xr.DataArray,
    var: str | None = None,
    *,
    dim: Hashable | None = None,
    period: float | None = None,
    replicates: Hashable | None = None,
) -> xr.Dataset:
    """Half the mean squared increment, `gamma`, over the `lag` in degrees from 0 to 180. It has no bias.

    The arguments are those of `circle_covariance`.

    Returns
    -------
    A Dataset with `gamma` over `lag` and any other dimensions.

    Examples
    --------
    >>> circle_variogram(xr.DataArray([3, 1, 3, 1], {"lon": [0, 90, 180, 270]})).gamma.values
    array([0., 2., 0.])
    """
    samples = _samples(_variable(obj, var), dim, period, replicates, "circle")
    return _by_lag(samples, semivariance, "circle_variogram", "gamma", "semivariance")


def _variable(obj: xr.Dataset | xr.DataArray, var: str | None) -> xr.DataArray:
    if not isinstance(obj, xr.Dataset | xr.DataArray):
        raise InputTypeError(f"Give a Dataset or a DataArray, not a {type(obj).__name__}.")
    names = list(obj.data_vars) if isinstance(obj, xr.Dataset) else [obj.name]
    name = names[0] if var is None and len(names) == 1 else var
    if name not in names:
        raise InputError(f"var must name one of {listing(names)}, not {var!r}.")
    array = measured(obj[name] if isinstance(obj, xr.Dataset) else obj)
    if array.dtype.kind not in "biuf":
        raise InputTypeError(f"{name!r} holds {array.dtype} values. Convert them to real numbers.")
    return array


def _samples(
    array: xr.DataArray,
    dim: Hashable | None,
    period: float | None,
    replicates: Hashable | None,
    mean: str | float,
) -> CircleSamples:
    name = find_coordinate(as_dataset(array), LONGITUDE, None) if dim is None else dim
    if name not in [*array.dims, *array.coords] or array[name].ndim != 1:
        raise InputError(f"The circle must be one dimension, not {name!r}. Give dim= one of {array.dims}.")
    along = array[name].variable
    if along.dtype.kind not in "iuf":
        raise InputTypeError(
            f"{name!r} holds {along.dtype} values, not numbers. If they make one turn in even steps, remove "
            f"them with drop_vars({name!r})."
        )
    if name not in array.coords:
        positions, period = along.values, along.size
    elif period is None:
        positions, period = in_degrees(name, along), 360
    else:
        positions, period = along.values, require_positive("period", period)
    order = closed_order(positions.astype(float), period, name)
    return CircleSamples.of(array, along.dims[0], order, replicates=replicates, mean=mean)


def _by_lag(
    samples: CircleSamples, moment: Callable[[Floats, str | float], Floats], kind: str, name: str, title: str
) -> xr.Dataset:
    count = len(samples.order)
    lags = np.arange(count // 2 + 1) * 360 / count
    coords = {"lag": ("lag", lags, described("angle round the circle", "degrees"))}
    return samples.result(
        kind, DEGREES, {name: (samples.estimate(moment, {"lag": len(lags)}), title)}, coords
    )


@cf_result
def simulate_circle(
    model: Model | Callable[[Floats], ArrayLike],
    *,
    count: int = 360,
    realizations: int = 1,
    seed: int | None = None,
) -> xr.DataArray:
    """Gaussian values of mean zero at even steps round a circle, with exactly the given covariance.

    Parameters
    ----------
    model
        A bounded model, taken along the equator of its sphere, or a function that gives the covariance at
        an array of angles in radians, from 0 to π.
    count, realizations
        How many points a circle has, and how many independent circles are drawn.

    Returns
    -------
    A DataArray over `realization` and `lon`, in degrees from 0.

    Examples
    --------
    >>> simulate_circle(lambda angle: np.exp(-angle), count=72, realizations=5, seed=0).shape
    (5, 72)
    """
    count = require_count("count", count, least=2)
    realizations, rng = require_count("realizations", realizations), require_seed(seed)
    require_memory(
        32 * count * (realizations + 1), f"Drawing {realizations:,} circles of {count:,}", "Ask for fewer."
    )
    steps = np.arange(count)
    angles = np.pi * (2 * np.minimum(steps, count - steps) / count)
    roots = np.sqrt(_eigenvalues(_covariances(model, angles)))
    values = fft.irfft(roots * fft.rfft(rng.standard_normal((realizations, count))), count)
    coords = {"realization": np.arange(realizations), "lon": ("lon", steps * 360 / count, dict(LON_ATTRS))}
    attrs = stamp("circle_simulation", model.sphere if isinstance(model, Model) else DEGREES)
    if isinstance(model, Model):
        attrs["model"] = model_to_json(model)
    return xr.DataArray(
        values, coords, ("realization", "lon"), "simulated", described("simulated field") | attrs
    )


def _covariances(model: Model | Callable[[Floats], ArrayLike], angles: Floats) -> Floats:
    if isinstance(model, Model):
        return model.covariance(angles * model.sphere.radius, azimuth=90)
    if not callable(model) or isinstance(model, type):
        raise InputTypeError(f"model must be a covariance model or a function of angle, not {model!r}.")
    values = require_floats("The covariances", model(angles))
    if values.shape != angles.shape or not np.isfinite(values).all():
        raise InputError(
            f"The function must give one finite covariance for each of {angles.size} angles, but gave shape "
            f"{values.shape} with {np.isfinite(values).sum()} finite values."
        )
    return values


def _eigenvalues(covariances: Floats) -> Floats:
    """Those of the circulant matrix with this first row, by wavenumber."""
    eigenvalues = fft.rfft(covariances).real
    if eigenvalues.min() < -_ROUNDING * np.abs(eigenvalues).max():
        raise InputError(
            f"The covariance is not positive definite on a circle of {len(covariances)} points: wavenumber "
            f"{eigenvalues.argmin()} has eigenvalue {eigenvalues.min():.3g}. Use a function whose cosine "
            "coefficients are all zero or more, or apply this one to the chord, 2 sin(angle / 2)."
        )
    return np.maximum(eigenvalues, 0)
