"""How work runs.

An operation describes its work as `Tasks`: grids of pending values that broadcast like arrays. `share`,
`each` and `blocks_of` bring data in, `run` maps a function over it, and `assemble` turns the outcome into
a Dask array. `finish` then computes the labelled result or leaves it lazy, so both run the same graph.
"""

from xsphere.core.parallel.blas import with_serial_blas
from xsphere.core.parallel.blocks import (
    Chunks,
    assemble,
    assemble_each,
    block_shape,
    block_slices,
    blocks_of,
    blockwise,
    chunked,
    chunks_of,
    cut,
    grid_of,
    in_chunks,
    shapes_of,
    taken,
)
from xsphere.core.parallel.running import (
    compute,
    fill,
    finish,
    is_lazy,
    read_now,
    side_by_side,
    threads_per_task,
    uses_threads,
)
from xsphere.core.parallel.tasks import Tasks, combine, each, named_by_content, run, share, total

__all__ = [
    "Chunks",
    "Tasks",
    "assemble",
    "assemble_each",
    "block_shape",
    "block_slices",
    "blocks_of",
    "blockwise",
    "chunked",
    "chunks_of",
    "combine",
    "compute",
    "cut",
    "each",
    "fill",
    "finish",
    "grid_of",
    "in_chunks",
    "is_lazy",
    "named_by_content",
    "read_now",
    "run",
    "shapes_of",
    "share",
    "side_by_side",
    "taken",
    "threads_per_task",
    "total",
    "uses_threads",
    "with_serial_blas",
]
