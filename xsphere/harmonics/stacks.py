"""The graphs of the transforms: whole fields in a block, and blocks along the other dimensions."""

import math
from collections.abc import Hashable, Mapping

import dask.array as da

from xsphere import parallel
from xsphere.arrays import MaybeLazy
from xsphere.checks import require_memory
from xsphere.harmonics import blocks, matrices
from xsphere.harmonics.basis import precision_of
from xsphere.harmonics.coefficients import Coefficients
from xsphere.located.fields import Field
from xsphere.located.locations import Locations
from xsphere.located.rings import Rings, find_rings

_VALUES_PER_BLOCK = 2**20


def analysis(field: Field, rings: Rings, lmax: int, normalization: str) -> da.Array:
    values = _in_blocks(field.array.data, field.locations.size)
    tasks = parallel.run(
        blocks.analyzed,
        parallel.blocks_of(values, whole=2),
        parallel.share(rings),
        lmax=lmax,
        normalization=normalization,
        name=field.name,
        tabulated=_tabulated(values, rings, lmax),
        threads=parallel.threads_per_task(values.npartitions),
    )
    return parallel.assemble(tasks, (*values.chunks[:-2], lmax + 1, 2 * lmax + 1), precision_of(values.dtype))


def synthesis(
    coefficients: Coefficients, target: Locations, chunks: Mapping[Hashable, tuple[int, ...]] | None = None
) -> da.Array:
    """The fields on `target`. With `chunks`, by dimension, they are taken to stay lazy."""
    rings, dtype = find_rings(target), precision_of(coefficients.array.dtype)
    fields = 1 if coefficients.is_lazy or chunks is not None else math.prod(coefficients.array.shape[:-2])
    require_memory(
        (2 * dtype.itemsize * fields + (0 if rings else 64)) * target.size,
        f"A result of {fields:,} field(s) of {target.size:,} points",
        "Use a coarser target, or pass chunks='auto' and write the lazy result to disk.",
    )
    dims = (*coefficients.array.dims[:-2], *target.dims)
    by_axis = {axis: chunks[dim] for axis, dim in enumerate(dims) if chunks and dim in chunks}
    values = _in_blocks(coefficients.array.data, target.size)
    tasks = parallel.run(
        blocks.synthesized,
        parallel.blocks_of(values, whole=2),
        parallel.share(rings or (target.lon, target.lat)),
        normalization=coefficients.normalization,
        name=coefficients.name,
        tabulated=rings is not None and _tabulated(values, rings, coefficients.lmax),
        threads=parallel.threads_per_task(values.npartitions),
    )
    result = parallel.assemble(tasks, (*values.chunks[:-2], *target.shape), dtype)
    return result.rechunk(by_axis) if by_axis else result


def power(coefficients: Coefficients) -> da.Array:
    values = _in_blocks(coefficients.array.data, 1)
    tasks = parallel.run(
        blocks.power,
        parallel.blocks_of(values, whole=2),
        normalization=coefficients.normalization,
        name=coefficients.name,
    )
    return parallel.assemble(tasks, values.chunks[:-1], precision_of(values.dtype))


def _tabulated(values: da.Array, rings: Rings, lmax: int) -> bool:
    fields, per_block = (int(math.prod(shape[:-2])) for shape in (values.shape, values.chunksize))
    return matrices.pay_off(rings, lmax, fields=fields, per_block=per_block)


def _in_blocks(values: MaybeLazy, points: int) -> da.Array:
    """Blocks of whole fields. Lazy chunks are kept, unless each field grows, to `points` values."""
    size = math.prod(values.shape[-2:])
    per_block = max(1, _VALUES_PER_BLOCK // max(size, points))
    stack = parallel.chunked(values, whole=2, per_block=per_block)
    largest = [int(length) for length in stack.chunksize[:-2]]
    if points > 2 * size and math.prod(largest) > per_block:
        return stack.rechunk((*parallel.block_shape(largest, per_block), -1, -1))
    return stack
