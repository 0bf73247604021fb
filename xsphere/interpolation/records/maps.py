"""What `krige(time=)` estimates, at the data's times or at those that the target names."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from xsphere.conditioning.observations import observations_of
from xsphere.core import parallel
from xsphere.core.arrays import Floats, Ints, MaybeLazy
from xsphere.errors import InputError
from xsphere.interpolation.driver import Estimates, record_of, shared_record
from xsphere.interpolation.kriging.kriging import Kriging
from xsphere.interpolation.prediction import at_own_dates, outputs_of
from xsphere.interpolation.records.layers import Layer, Timeline, observed_in_time, on_dates, over_layers
from xsphere.interpolation.records.tracks import Tracks, predicted_from
from xsphere.interpolation.targets import dated_on, target_points, varying_on
from xsphere.labeled.chunking import ChunkSizes, requested_chunks, target_chunks
from xsphere.labeled.fields import Field
from xsphere.labeled.groups import point_variable, variable_names
from xsphere.labeled.locations import Located, Locations
from xsphere.labeled.times import Times, is_track, time_variable
from xsphere.models.space_time import SpaceTime

_Requested = Mapping[Hashable, tuple[int, ...]]


def in_time(field: Field, method: Kriging, to: Located, target: Locations, chunks: ChunkSizes) -> Estimates:
    """An `Estimator`, for fields from `fields_in_time`."""
    time = str(method.time)
    wanted = time_variable(to, time) if time in variable_names(to) else None
    if wanted is None and is_track(field):
        raise InputError(
            f"Each value of {field.name!r} has a time of its own, so the target must name the times "
            f"wanted, as in to.assign_coords({time}=pandas.date_range(...))."
        )
    is_own = wanted is not None and bool(set(wanted.dims) & set(target.dims))
    if is_own:
        wanted = point_variable(to, target, time)
    elif wanted is not None and wanted.ndim > 1:
        raise InputError(
            f"The target's {time!r} lies along {wanted.dims}. Give one list of times, or one for each point."
        )
    labels = field if wanted is None else at_times(field, time, None if is_own else wanted)
    asked = Times.of(time, field.array[time].variable if wanted is None else wanted)
    requested = requested_chunks(chunks, target, labels.other_sizes)
    if is_track(field) or isinstance(method.model, SpaceTime):
        found = _from_tracks(field, method, to, target, labels, asked, requested)
    else:
        timeline = Timeline.of(field, time, asked)
        work = (
            partial(_at_own_times, to, target)
            if is_own
            else partial(_on_target, to, target, labels, requested)
        )
        found = over_layers(observed_in_time(field, method), method, timeline, partial(work, timeline.wanted))
    dims = (*labels.other_dims, *target.dims)
    outputs = [one.reshape(*labels.other_sizes.values(), *target.shape) for one in found.outputs]
    sizes = {dims.index(dim): own for dim, own in requested.items()}
    return found._replace(outputs=[da.rechunk(one, sizes) for one in outputs], labels=labels)


def at_times(field: Field, time: str, wanted: xr.Variable | None) -> Field:
    """A field that has only labels: the data's, with these times or none in place of its own."""
    array = field.array if is_track(field) else field.array.isel({field.other_dims[-1]: 0}, drop=True)
    array = array.drop_vars(time, errors="ignore")
    if wanted is not None and set(wanted.dims) & set(field.locations.dims):  # a track along its time
        places = {dim: f"({dim})" for dim in field.locations.dims}
        array, field = (
            array.rename(places),
            replace(field, locations=replace(field.locations, dims=(*places.values(),))),
        )
    if wanted is not None:
        array = array.expand_dims(dict(wanted.sizes)).assign_coords({time: wanted})
        array = array.transpose(..., *wanted.dims, *field.locations.dims)
    return replace(field, array=array)


def dates_of_layer(labels: Field, layer: Layer) -> Field:
    """The labels over (times, places), for a single time too."""
    array = labels.array[layer.position]
    return replace(
        labels, array=array.expand_dims("(time)") if array.ndim == len(labels.locations.dims) else array
    )


def _on_target(
    to: Located, target: Locations, labels: Field, requested: _Requested, dates: Ints, layer: Layer
) -> list[MaybeLazy]:
    record = layer.record
    completed, added = record.completed()
    wanted = on_dates(completed, dates, dates_of_layer(labels, layer))
    departures = outputs_of(wanted, record.of_departures, to, target, requested)
    lasting = _lasting(layer, to, target, dict(zip(target.dims, departures[0].chunks[1:], strict=True)))
    factors = [record.seasons[dates], *[record.seasons[dates] ** 2] * 2]
    outputs: list[MaybeLazy] = [*map(with_lasting, departures, factors, lasting)]
    if len(outputs) > 1 and added.any():
        outputs[1] += added[dates].reshape(-1, *[1] * len(target.dims))
    return outputs


def with_lasting(departures: da.Array, seasons: Floats, layers: da.Array) -> da.Array:
    """Plus (dates, functions) `seasons` times `layers`, which have the functions in one chunk."""
    rows = parallel.in_chunks(seasons, (departures.chunks[0], seasons.shape[1:]))
    across = (slice(None), 0, *[None] * (departures.ndim - 1))
    sums = parallel.run(
        _with_lasting, parallel.blocks_of(departures), rows[across], parallel.blocks_of(layers)
    )
    return parallel.assemble(sums, departures.chunks, np.float64)


def _with_lasting(departures: Floats, seasons: Floats, layers: Floats) -> Floats:
    return departures + np.tensordot(seasons, layers, 1)


def _lasting(layer: Layer, to: Located, target: Locations, requested: _Requested) -> list[da.Array]:
    """Each output over (functions of the season, target), with those functions in one chunk."""
    parts = [
        outputs_of(observations, method, to, target, requested)
        for observations, method in layer.record.lasting
    ]
    return [da.concatenate(own).rechunk({0: -1}) for own in zip(*parts, strict=True)]


def _at_own_times(to: Located, target: Locations, dates: Ints, layer: Layer) -> list[MaybeLazy]:
    record = layer.record
    completed, added = record.completed()
    departures = at_own_dates(completed, record.of_departures, to, target, dates)
    seasons = record.seasons[dates].T.reshape(-1, *target.shape)
    parts = zip(departures, _lasting(layer, to, target, {}), (seasons, seasons**2, seasons**2), strict=False)
    outputs = [own + (layers * factors).sum(axis=0) for own, layers, factors in parts]
    if len(outputs) > 1:
        outputs[1] += added[dates].reshape(target.shape)
    return outputs


def _from_tracks(
    field: Field,
    method: Kriging,
    to: Located,
    target: Locations,
    labels: Field,
    asked: Times,
    requested: _Requested,
) -> Estimates:
    """The data are read now, since one search must see them all."""
    time = str(method.time)
    if method._block or method.max_distance or method.neighbors != "auto" or method._has_lagrange_terms:
        raise InputError(
            "Kriging in space and time takes no block, neighbors, max_distance or unbiased inverse. Leave "
            "those out."
        )
    if not isinstance(method.model, SpaceTime | None):
        raise InputError(
            f"Tracks need a model in space and time, not {method.model!r}. Give a SpaceTime, or no model."
        )
    observations = observations_of(field, method._covariates, method._error_variable)
    if is_track(field):
        own = Times.of(time, point_variable(field.source, field.locations, time))
        days = own.days.ravel()[None, observations.rows]
    else:
        own = Times.of(time, field.array[time].variable)
        days = own.days[:, None]
    own.require_alike(asked, time)

    leading = field.array.shape[: len(field.other_dims) - (not is_track(field))]
    is_own = asked.days.shape == target.shape and time not in labels.array.coords
    row_chunks = ((1,) * (1 if is_own else asked.days.size),)
    chunks = row_chunks + target_chunks(target, requested, row_chunks)
    varying = [n for n, name in enumerate(method._covariates) if varying_on(to, target, name) is not None]
    dated = dated_on(
        to, target, method._covariates, varying if is_track(field) or is_own else observations.dated, labels
    )
    later = [method._covariates[column] for column in dated]
    points = target_points(to, target, chunks[1:], method._covariates, later=later)
    times = parallel.in_chunks(
        asked.days[None] if is_own else asked.days.reshape(-1, *[1] * len(target.dims)), chunks
    )
    parts, records = [], []
    for index in np.ndindex(leading):
        tracks = Tracks.of_layer(observations, index, days, method)
        columns = [parallel.in_chunks(values[index], chunks) for values in dated.values()]
        shared = parallel.share(tracks)
        found = parallel.run(
            predicted_from,
            shared,
            parallel.run(Tracks.trees, shared),
            points,
            times,
            *columns,
            columns=tuple(dated),
            exact=method.exact,
        )
        parts.append(parallel.assemble_each(found, method._output_count, chunks))
        fitted = method._with(model=tracks.model, _was_fitted=method.model is None)
        records.append(
            record_of("field", observations, fitted)
            | {"time": time, "neighbors": "the nearest in space and time"}
        )
    return Estimates(
        [da.stack(own) for own in zip(*parts, strict=True)], labels, shared_record(records), np.inf
    )
