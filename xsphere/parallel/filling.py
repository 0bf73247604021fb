"""Work whose tasks write their part of the result in place, which spares a copy of all of it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xsphere.arrays import MaybeLazy
from xsphere.parallel.blocks import Chunks, assemble, block_slices, blocks_of, cut
from xsphere.parallel.running import compute, is_lazy, uses_threads
from xsphere.parallel.tasks import each, run, share


def fill(
    function: Callable[[NDArray[Any], Any, NDArray[Any]], None],
    fields: MaybeLazy,
    chunks: Chunks,
    shared: Any,
    *,
    shape: tuple[int, ...],
    dtype: DTypeLike,
    now: bool,
) -> Any:
    """Turn each of the `fields`, which span the last two axes, into an array of `shape`.

    `function(block, shared, out)` writes a block's results over the zeros in `out`, which is contiguous for
    the chunks that `chunks_of` gives. The outcome is a Dask array or, if it is wanted `now` and threads can
    share it, a finished one in memory.
    """
    if is_lazy(fields) or not (now and uses_threads()):
        blocks = blocks_of(cut(fields, chunks), whole=2)
        tasks = run(_filled, blocks, share(shared), filler=function, shape=shape, dtype=dtype)
        return assemble(tasks, (*chunks[:-2], *shape), dtype)

    result = np.zeros((*fields.shape[:-2], *shape), dtype)

    def fill_part(part: tuple[Any, ...]) -> None:
        function(fields[part], shared, result[(*part[:-2], ...)])

    parts = block_slices(chunks)
    if len(parts) == 1:
        fill_part(parts[0])
    else:
        compute(run(fill_part, each(parts)))
    return result


def _filled(
    block: NDArray[Any], shared: Any, *, filler: Callable[..., None], shape: tuple[int, ...], dtype: DTypeLike
) -> NDArray[Any]:
    out = np.zeros((*block.shape[:-2], *shape), dtype)
    filler(block, shared, out)
    return out
