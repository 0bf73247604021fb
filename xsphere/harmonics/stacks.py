"""The graphs of the transforms: whole fields in a block, and blocks along the other dimensions."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import dask.array as da

from xsphere import parallel
from xsphere.arrays import MaybeLazy
from xsphere.checks import require_memory
from xsphere.harmonics import blocks, matrices, recurrence
from xsphere.harmonics.basis import precision_of
from xsphere.harmonics.coefficients import Coefficients
from xsphere.located.fields import Field
from xsphere.located.locations import Locations
from xsphere.located.rings import Rings, find_rings

_VALUES_PER_BLOCK, _MOST_VALUES_PER_BLOCK = 2**20, 2**23
_FIELDS_THAT_SHARE, _FEWEST_BLOCKS = 4, 8


def analysis(field: Field, rings: Rings, lmax: int, normalization: str, *, now: bool = False) -> Any:
    """The coefficients as a Dask array or, if they are wanted `now`, perhaps already in memory."""
    values = field.array.data
    chunks = _chunks(values, (lmax + 1) * (2 * lmax + 1))
    stacked = matrices.pays_off(
        rings, lmax, fields=math.prod(values.shape[:-2]), per_block=_most_fields(chunks)
    )
    transform = partial(blocks.analyze, normalization=normalization, name=field.name, stacked=stacked)
    return _mapped(transform, values, chunks, rings, (lmax + 1, 2 * lmax + 1), now)


def synthesis(
    coefficients: Coefficients,
    target: Locations,
    chunks: Mapping[Hashable, tuple[int, ...]] | None = None,
    *,
    now: bool = False,
) -> Any:
    """The fields on `target`, as in `analysis`. With `chunks`, by dimension, they are taken to stay lazy."""
    rings, dtype = find_rings(target), precision_of(coefficients.array.dtype)
    fields = 1 if coefficients.is_lazy or chunks is not None else math.prod(coefficients.array.shape[:-2])
    require_memory(
        (2 * dtype.itemsize * fields + (0 if rings else 64)) * target.size,
        f"A result of {fields:,} field(s) of {target.size:,} points",
        "Use a coarser target, or pass chunks='auto' and write the lazy result to disk.",
    )
    dims = (*coefficients.array.dims[:-2], *target.dims)
    by_axis = {axis: chunks[dim] for axis, dim in enumerate(dims) if chunks and dim in chunks}
    values = coefficients.array.data
    cuts = _chunks(values, target.size)
    stacked = rings is not None and recurrence.pays_off(
        rings, coefficients.lmax, per_block=_most_fields(cuts)
    )
    transform = partial(
        blocks.synthesize, normalization=coefficients.normalization, name=coefficients.name, stacked=stacked
    )
    result = _mapped(transform, values, cuts, rings or (target.lon, target.lat), target.shape, now)
    return result.rechunk(by_axis) if by_axis else result


def power(coefficients: Coefficients) -> da.Array:
    values = parallel.cut(coefficients.array.data, _chunks(coefficients.array.data, 1))
    tasks = parallel.run(
        blocks.power,
        parallel.blocks_of(values, whole=2),
        normalization=coefficients.normalization,
        name=coefficients.name,
    )
    return parallel.assemble(tasks, values.chunks[:-1], precision_of(values.dtype))


def _mapped(
    transform: Callable[..., Any],
    values: MaybeLazy,
    chunks: parallel.Chunks,
    where: Any,
    shape: tuple[int, ...],
    now: bool,
) -> Any:
    """`transform(block, where, out)` for every block of whole fields, each of which takes a new `shape`."""
    transform = partial(transform, threads=parallel.threads_per_task(math.prod(parallel.grid_of(chunks))))
    return parallel.fill(
        transform, values, chunks, where, shape=shape, dtype=precision_of(values.dtype), now=now
    )


def _most_fields(chunks: parallel.Chunks) -> int:
    return math.prod(map(max, chunks[:-2]))


def _chunks(values: MaybeLazy, points: int) -> parallel.Chunks:
    """Blocks of whole fields. Lazy chunks are kept, unless each field grows, to `points` values."""
    size = math.prod(values.shape[-2:])
    per_block = max(1, _VALUES_PER_BLOCK // max(size, points))
    # Large fields gain from sharing a block too, so long as several blocks remain.
    share = math.prod(values.shape[:-2]) // _FEWEST_BLOCKS
    per_block = max(per_block, min(_FIELDS_THAT_SHARE, share, _MOST_VALUES_PER_BLOCK // max(size, points)))
    chunks = parallel.chunks_of(values, whole=2, per_block=per_block)
    largest = [max(sizes) for sizes in chunks[:-2]]
    if points > 2 * size and math.prod(largest) > per_block:
        return da.core.normalize_chunks((*parallel.block_shape(largest, per_block), -1, -1), values.shape)
    return chunks
