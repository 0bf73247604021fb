"""The graphs of the transforms: whole fields in a block, and blocks along the other dimensions."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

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


def analysis(field: Field, rings: Rings, lmax: int, normalization: str, *, now: bool = False) -> Any:
    """The coefficients as a Dask array or, if they are wanted `now`, perhaps already in memory."""
    transform = partial(blocks.analyzed, lmax=lmax, normalization=normalization, name=field.name)
    return _mapped(transform, field.array.data, rings, lmax, (lmax + 1, 2 * lmax + 1), now)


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
    transform = partial(blocks.synthesized, normalization=coefficients.normalization, name=coefficients.name)
    where = rings or (target.lon, target.lat)
    result = _mapped(transform, coefficients.array.data, where, coefficients.lmax, target.shape, now)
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


def _mapped(
    transform: Callable[..., Any], values: MaybeLazy, where: Any, lmax: int, shape: tuple[int, ...], now: bool
) -> Any:
    """`transform(block, where)` for every block of whole fields, each of which takes a new `shape`."""
    dtype, leading = precision_of(values.dtype), values.shape[:-2]
    # Threads share memory, so they can fill the result themselves, and spare Dask's serial copy of it.
    in_place = now and not parallel.is_lazy(values) and parallel.threads_per_task(1) > 1
    if in_place and math.prod(leading) == 1:
        return transform(values, where, threads=parallel.threads_per_task(1))

    stack = _in_blocks(values, math.prod(shape))
    tabulated = isinstance(where, Rings) and matrices.pay_off(
        where, lmax, fields=math.prod(leading), per_block=int(math.prod(stack.chunksize[:-2]))
    )
    options = {"tabulated": tabulated, "threads": parallel.threads_per_task(stack.npartitions)}
    if not in_place:
        tasks = parallel.run(transform, parallel.blocks_of(stack, whole=2), parallel.share(where), **options)
        return parallel.assemble(tasks, (*stack.chunks[:-2], *shape), dtype)

    result = np.empty((*leading, *shape), dtype)

    def fill(part: tuple[slice, ...]) -> None:
        result[part[:-2]] = transform(values[part], where, **options)

    parallel.compute(parallel.run(fill, parallel.each(parallel.block_slices(stack.chunks))))
    return result


def _in_blocks(values: MaybeLazy, points: int) -> da.Array:
    """Blocks of whole fields. Lazy chunks are kept, unless each field grows, to `points` values."""
    size = math.prod(values.shape[-2:])
    per_block = max(1, _VALUES_PER_BLOCK // max(size, points))
    stack = parallel.chunked(values, whole=2, per_block=per_block)
    largest = [int(length) for length in stack.chunksize[:-2]]
    if points > 2 * size and math.prod(largest) > per_block:
        return stack.rechunk((*parallel.block_shape(largest, per_block), -1, -1))
    return stack
