"""The graph that every method shares: solvers for blocks of dates, streamed over blocks of targets."""

import math
from operator import getitem

import dask.array as da
import geopandas as gpd
import numpy as np
import xarray as xr

from xsphere import parallel
from xsphere.arrays import Floats, MaybeLazy
from xsphere.checks import require_memory
from xsphere.errors import InputError, warn
from xsphere.geometry.tree import compact_order
from xsphere.geometry.vectors import distinct_places, unit_vectors
from xsphere.interpolation.gaps import Fit, Network, first_pattern, fit_rows, gap_patterns
from xsphere.interpolation.method import Method
from xsphere.located.chunking import ChunkSizes, requested_chunks, target_blocks, target_chunks
from xsphere.located.fields import Field, as_rows
from xsphere.located.locations import Locations
from xsphere.located.results import described, on_target, over_other_dims, squared, stamp

_ROWS_PER_BLOCK = 512
# Each pattern of gaps holds a solver, which can be a large matrix.
_PATTERNS_PER_BLOCK = 4
_KEPT_ATTRS = ("standard_name", "long_name", "units")


def interpolate_fields(
    jobs: list[tuple[Field, Method]], target: Locations, chunks: ChunkSizes
) -> xr.Dataset | gpd.GeoDataFrame:
    """Each field by its method, on the target."""
    lazy = chunks is not None or any(field.is_lazy for field, _ in jobs)
    if not lazy:
        layers = sum(math.prod(field.other_sizes.values()) * (1 + m.has_variance) for field, m in jobs)
        require_memory(
            16 * layers * target.size,  # the blocks, and the array that they are joined into
            f"A result of {layers:,} field(s) of {target.size:,} points",
            "Use a coarser target, or pass chunks='auto' and write the lazy result to disk.",
        )
    variables: dict[str, xr.DataArray] = {}
    for field, method in jobs:
        variables |= _variables(field, method, target, chunks)
    # What all variables share is recorded on the whole, too: a table keeps only those attributes.
    first = jobs[0][0]
    records = [variables[field.name].attrs for field, _ in jobs]
    shared = {
        k: v for k, v in records[0].items() if k not in _KEPT_ATTRS and all(r.get(k) == v for r in records)
    }
    return on_target(variables, target, stamp("field", first.locations.sphere) | shared, lazy=lazy)


def _variables(
    field: Field, method: Method, target: Locations, chunks: ChunkSizes
) -> dict[str, xr.DataArray]:
    network, values = _observations(field, method)
    requested = requested_chunks(chunks, target, field.other_sizes)
    values = _in_blocks(values, field.name).rechunk(
        {axis: requested[dim] for axis, dim in enumerate(field.other_dims) if dim in requested}
    )
    row_chunks = values.chunks[:-1]
    point_chunks = target_chunks(target, requested, row_chunks)

    rows = parallel.run(as_rows, parallel.blocks_of(values, whole=1), field.name)
    shared = parallel.share(method), parallel.share(network)
    known = parallel.run(first_pattern, *shared, rows[(0,) * len(row_chunks)])
    fits = parallel.run(fit_rows, *shared, known, rows)
    where = target_blocks(target, point_chunks)
    across_targets = (..., *[None] * len(point_chunks))
    row_shapes = parallel.shapes_of(row_chunks)
    outputs = parallel.run(
        _predict, fits[across_targets], row_shapes[across_targets], where, method.has_variance
    )

    record = stamp("field", network.sphere, **method.details(len(network.points)))
    attrs = {field.name: {key: field.array.attrs[key] for key in _KEPT_ATTRS if key in field.array.attrs}}
    if method.has_variance:
        attrs[f"{field.name}_variance"] = described(f"error variance of {field.name}", squared(field.units))
    return {
        name: over_other_dims(
            field,
            parallel.assemble(parallel.run(getitem, outputs, number), row_chunks + point_chunks, np.float64),
            target.dims,
            own | record,
        )
        for number, (name, own) in enumerate(attrs.items())
    }


def _observations(field: Field, method: Method) -> tuple[Network, MaybeLazy]:
    points, values = field.located_values()
    if isinstance(values, np.ndarray):
        ever_present = ~np.isnan(as_rows(values, field.name)).all(axis=0)
        points, values = points[ever_present], values[..., ever_present]
    if len(points) == 0:
        raise InputError(f"{field.name!r} has no value with a location, so there is nothing to interpolate.")
    leaders, place = distinct_places(points)
    # A grid's rows at the poles repeat a place by design.
    if len(leaders) < len(points) and not (method.expects_repeats or field.locations.is_rectilinear):
        warn(
            f"{len(points) - len(leaders)} observation(s) of {field.name!r} repeat another's location. "
            "Values at one place are averaged; kriging with a nugget counts each of them."
        )
    return Network(points[leaders], place, field.locations.sphere), values


def _in_blocks(values: MaybeLazy, name: str) -> da.Array:
    per_block = _ROWS_PER_BLOCK
    if not isinstance(values, da.Array):
        rows = as_rows(values, name)
        per_block = min(per_block, _PATTERNS_PER_BLOCK * len(rows) // len(gap_patterns(rows)))
    return parallel.chunked(values, whole=1, per_block=per_block)


def _predict(
    fits: list[Fit], row_shape: tuple[int, ...], lon_lat: tuple[Floats, Floats], with_variance: bool
) -> list[Floats]:
    """The estimates and, if wanted, variances of one block."""
    vectors = unit_vectors(*lon_lat)
    points = vectors.reshape(-1, 3)
    chosen = np.flatnonzero(~np.isnan(points[:, 0]))
    if vectors.ndim == 2:  # a grid's points are in a compact order already
        chosen = chosen[compact_order(points[chosen])]
    outputs = [np.full((math.prod(row_shape), len(points)), np.nan) for _ in range(1 + with_variance)]
    whole = vectors.ndim > 2 and len(chosen) == len(points)
    for rows, solver, prepared in fits:
        for output, part in zip(outputs, solver.predict(prepared, points[chosen]), strict=False):
            output[rows if whole else np.ix_(rows, chosen)] = part
    return [output.reshape(row_shape + vectors.shape[:-1]) for output in outputs]
