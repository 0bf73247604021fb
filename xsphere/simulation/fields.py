"""The public function that simulates Gaussian random fields."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import dask.array as da
import numpy as np
import xarray as xr

from xsphere.core.checks import require_choice, require_count, require_memory, require_seed
from xsphere.errors import InputError
from xsphere.interpolation.driver import fitted_to, record_of
from xsphere.interpolation.kriging.kriging import Kriging
from xsphere.interpolation.neighborhoods import Neighbors
from xsphere.interpolation.records.layers import Timeline, observed_in_time, over_layers
from xsphere.interpolation.records.maps import at_times
from xsphere.interpolation.transforms.chain import Chain, Transformed, Transforms
from xsphere.interpolation.transforms.sides import Side
from xsphere.labeled.chunking import ChunkSizes, requested_chunks
from xsphere.labeled.fields import Field
from xsphere.labeled.groups import By, variable_names
from xsphere.labeled.locating import locate
from xsphere.labeled.locations import Located, Locations
from xsphere.labeled.results import cf_result, described, kept_attrs, on_target, over_other_dims, stamp
from xsphere.labeled.times import Times, fields_in_time, is_track, time_variable
from xsphere.models import Model, Spectral, model_to_json
from xsphere.simulation import samplers
from xsphere.simulation.members import REALIZATION, Members, bounded

_MOST_REALIZATIONS = 10_000_000  # even a lazy result holds the number of each


@cf_result
def simulate(
    model: Model | xr.Dataset | None,
    *,
    to: Located,
    realizations: int = 1,
    seed: int | np.random.Generator | None = None,
    given: Located | None = None,
    var: str | None = None,
    mean: float | None = None,
    drift: str | Sequence[str] | None = None,
    neighbors: Neighbors = "auto",
    exact: bool = True,
    method: str = "auto",
    lmax: int | None = None,
    by: By = None,
    chunks: ChunkSizes = None,
    lon: str | None = None,
    lat: str | None = None,
    time: str | None = None,
    transform: Transforms = None,
) -> xr.DataArray:
    """Gaussian random fields on a grid or at points, along a `realization` dimension.

    Parameters
    ----------
    model
        A bounded covariance model, or a result of `spectrum`. With `given`, None fits the model that `krige`
        would. That model, fitted here or loaded from a result, gives errors with the scales and tails of the
        map's.
    to
        Any located object. A table gives a result along `station`.
    realizations, seed
        Each realisation has its own stream of the seed, so asking for more leaves the first ones unchanged.
    given, var
        Data to condition on. The ensemble's mean and variance then converge to those of `krige` with the
        same options. Other dimensions pass through, and each date is simulated independently.
    time
        As in `krige`, for station records. The errors of a realisation then persist from date to date, so
        that totals over several dates have the right spread.
    mean
        The field's mean. By default it is zero or, with `given`, an unknown constant.
    drift, neighbors, transform, by, lon, lat
        How `given` is read and kriged, as in `krige`.
    exact
        False treats the nugget as measurement noise, and simulates the field without it.
    method
        "circulant" (regular grids) and "cholesky" are exact. "harmonics" (isotropic models) adds the variance
        beyond degree `lmax` as white noise. "vecchia" draws each place from 48 neighbours. "auto" takes an
        exact method where that is affordable. The result's `method` attribute records the choice.
    lmax
        For method="harmonics". By default twice what the grid resolves, and at least 720.
    chunks
        Makes the result lazy, as a lazy `given` does. Fields are drawn whole, so chunk along `realization`.

    Returns
    -------
    A DataArray over `realization`, any other dimensions of `given`, and the target.

    Examples
    --------
    >>> import xsphere
    >>> model = xsphere.Exponential(variance=1, scale=2000)
    >>> fields = simulate(model, to=xsphere.grid(10), realizations=3, seed=0)
    >>> dict(fields.sizes), fields.attrs["method"]
    ({'realization': 3, 'lat': 18, 'lon': 36}, 'circulant')
    """
    model = Spectral(model) if isinstance(model, xr.Dataset | xr.DataArray) else model
    model = None if model is None and given is not None else bounded(model)
    realizations = require_count("realizations", realizations, most=_MOST_REALIZATIONS)
    _require_method(method, lmax)
    kriging = Kriging(model=model, mean=mean, drift=drift, neighbors=neighbors, exact=exact, time=time)
    entropy, target = tuple(require_seed(seed).integers(2**32, size=4).tolist()), locate(to)
    data = _given(given, var, kriging, Chain.of(transform, True), by, lon, lat)
    labels, timeline = _labels(data.field, time, to, target) if data else (None, None)
    others = labels.other_sizes if labels else {}
    if REALIZATION in (*others, *target.dims):
        raise InputError(f"The input has a dimension {REALIZATION!r}, and so would the result. Rename it.")
    lazy = chunks is not None or (data is not None and data.field.is_lazy)
    requested = requested_chunks(chunks, target, {**others, REALIZATION: realizations})
    if not lazy:
        count = realizations * math.prod(others.values())
        require_memory(
            16 * count * target.size,
            f"A result of {count:,} field(s) of {target.size:,} points",
            "Ask for fewer, or pass chunks='auto' and reduce or write the lazy result.",
        )

    members = Members(to, target, realizations, entropy, method, lmax, requested, {})
    if data is None or labels is None:
        assert model is not None
        target.warn_if_not_on(model.sphere)
        values, record = members.of(kriging, None), members.record | {"model": model_to_json(model)}
        attrs = stamp("simulation", model.sphere, **record, known_mean=mean, exact=exact)
        array = xr.DataArray(
            values, None, (REALIZATION, *target.dims), "field", described("simulated field") | attrs
        )
    else:
        target = replace(target, body=labels.locations.body)
        array = _conditioned(
            replace(members, to=data.target(to), target=target), data, kriging, labels, timeline
        )
    array = array.chunk({dim: sizes for dim, sizes in requested.items() if dim in array.dims})
    array = array.assign_coords(
        {REALIZATION: (REALIZATION, np.arange(realizations), {"standard_name": REALIZATION})}
    )
    return cast(xr.Dataset, on_target({str(array.name): array}, target, {}, lazy=lazy))[array.name]


def _require_method(method: str, lmax: int | None) -> None:
    require_choice("method", method, samplers.METHODS)
    if lmax is not None:
        require_count("lmax", lmax, least=0)
        if method != "harmonics":
            raise InputError(f"lmax={lmax} applies to method='harmonics', not {method!r}. Pass that too.")


def _given(
    given: Located | None,
    var: str | None,
    kriging: Kriging,
    chain: Chain,
    by: By,
    lon: str | None,
    lat: str | None,
) -> Transformed | None:
    if given is None:
        options: dict[str, object] = {
            "var": var,
            "drift": kriging.drift or None,
            "by": by,
            "lon": lon,
            "lat": lat,
            "time": kriging.time,
        }
        options["transform"] = (chain.steps + chain.bounds) or None
        if idle := [name for name, value in options.items() if value is not None]:
            raise InputError(
                f"{idle[0]}= describes the data to condition on, but there is none. Pass given=."
            )
        return None
    fields = fields_in_time(given, var, kriging.time, by, lon=lon, lat=lat, sphere=kriging._sphere)
    if len(fields) != 1:
        raise InputError(f"simulate conditions on one variable, not {len(fields)}. Name it with var=.")
    return chain.applied(fields[0], kriging._drift)


def _labels(field: Field, time: str | None, to: Located, target: Locations) -> tuple[Field, Timeline | None]:
    """The result's other dimensions: the data's, with the target's times if it lists any."""
    if time is None:
        return field, None
    wanted = time_variable(to, time) if time in variable_names(to) else None
    if is_track(field) or (wanted is not None and (wanted.ndim > 1 or set(wanted.dims) & set(target.dims))):
        raise InputError(
            "simulate(time=) takes station records, and one list of times for all targets. Leave out time=."
        )
    if wanted is None:
        return field, Timeline.of(field, time)
    return at_times(field, time, wanted), Timeline.of(field, time, Times.of(time, wanted))


def _conditioned(
    members: Members, data: Transformed, asked: Kriging, labels: Field, timeline: Timeline | None
) -> xr.DataArray:
    kriging, target = data.suited(asked), members.target
    assert isinstance(kriging, Kriging)
    if timeline:
        work = partial(members.of_record, labels, timeline)
        (values,), _, record, _ = over_layers(
            observed_in_time(data.field, kriging), kriging, timeline, work, "simulation"
        )
        values = values.reshape(*labels.other_sizes.values(), members.count, *target.shape)
    else:
        observations, fitted = fitted_to(data.field, kriging)
        if not isinstance(fitted, Kriging):
            raise InputError(f"{labels.name!r} is constant, so no model can be fitted to it. Pass a model.")
        values, record = members.of(fitted, observations), record_of("simulation", observations, fitted)
    data, axis = data.on_dates_of(labels), len(labels.other_dims)
    (restored,) = data.restored(
        Side.of_target(data.field, members.to, target), [da.moveaxis(values, axis, 0)]
    )
    details = {key: value for key, value in data.details(kriging).items() if key != "back_transform"}
    attrs = kept_attrs(data.reported) | record | details | members.record | {"conditioning": record["method"]}
    array = over_other_dims(data.reported, da.moveaxis(restored, 0, axis), (REALIZATION, *target.dims), attrs)
    return array.rename(labels.name)
