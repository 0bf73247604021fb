"""How work runs.

An operation describes its work as `Tasks`: grids of pending values that broadcast like arrays. `share`,
`each` and `blocks_of` bring data in, `run` maps a function over it, and `assemble` turns the outcome into
a Dask array. `finish` then computes the labelled result or leaves it lazy, so both run the same graph.

The graph is built here and not by `dask.array.blockwise`, whose fusion would copy a costly shared step,
such as a factorisation, into every block that uses it.
"""

import itertools
import os
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Protocol, Self, TypeVar

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import Alias, DataNode, Task, TaskRef
from dask.utils import funcname
from numpy.typing import DTypeLike, NDArray
from threadpoolctl import ThreadpoolController

from xsphere import bars
from xsphere.arrays import MaybeLazy

Chunks = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Tasks:
    """A grid of pending values. Index it like an array to pick some, or to add axes for broadcasting."""

    keys: NDArray[np.object_]
    layer: str
    graph: HighLevelGraph

    def __getitem__(self, index: Any) -> "Tasks":
        index = index if isinstance(index, tuple) else (index,)
        # With an ellipsis, NumPy gives an array even for one element.
        return replace(self, keys=self.keys[index if ... in index else (*index, ...)])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.keys.shape


class _Computable(Protocol):
    def compute(self, **options: Any) -> Self: ...


Result = TypeVar("Result", bound=_Computable)


def is_lazy(array: Any) -> bool:
    return dask.is_dask_collection(array)


def share(value: Any) -> Tasks:
    """Put a value into the graph once, however many tasks use it.

    It is not scattered, however large: a cluster can restore only what its scheduler holds if a worker dies.
    """
    return each([value])[0]


def each(values: Sequence[Any], shape: tuple[int, ...] | None = None) -> Tasks:
    """One pending value for each of `values`, as a row or filling `shape`."""
    remaining = iter(values)
    shape = (len(values),) if shape is None else shape
    return _layer("input", shape, [], lambda key, _: DataNode(key, next(remaining)))


def chunked(array: MaybeLazy, *, whole: int, per_block: int) -> da.Array:
    """`array` in blocks that keep its last `whole` axes in one piece.

    A lazy array keeps its other chunks. One in memory is cut into at most `per_block` such pieces a block.
    """
    leading = array.ndim - whole
    if isinstance(array, da.Array):
        return array.rechunk(dict.fromkeys(range(leading, array.ndim), -1))
    sizes = block_shape(array.shape[:leading], per_block)
    chunks = da.core.normalize_chunks((*sizes, *[-1] * whole), array.shape)
    return assemble(
        each([array[where] for where in block_slices(chunks)], grid_of(chunks)), chunks, array.dtype
    )


def block_shape(shape: Sequence[int], size: int) -> tuple[int, ...]:
    """The shape of near-equal blocks of at most `size` elements, whole along the last axes if they fit."""
    sizes: list[int] = []
    for length in reversed(shape):
        pieces = max(1, -(-length // max(1, size)))
        sizes.insert(0, max(1, -(-length // pieces)))
        size //= sizes[0]
    return tuple(sizes)


def block_slices(chunks: Chunks) -> list[tuple[slice, ...]]:
    """Where each block lies in its array, in C order."""
    return da.core.slices_from_chunks(chunks)


def blocks_of(array: da.Array, *, whole: int = 0) -> Tasks:
    """The blocks of a Dask array, as a grid that leaves out its last `whole` axes, each one chunk."""
    shape = array.numblocks[: array.ndim - whole]
    keys = np.empty(shape, dtype=object)
    for index in np.ndindex(shape):
        keys[index] = (array.name, *index, *[0] * whole)
    return Tasks(keys, array.name, array.dask)


def shapes_of(chunks: Chunks) -> Tasks:
    """The shape of each block."""
    return each(list(itertools.product(*chunks)), grid_of(chunks))


def run(function: Callable[..., Any], *arguments: Any, **options: Any) -> Tasks:
    """Call `function` for each element of the `Tasks` among `arguments`, broadcast together.

    Other arguments, and all `options`, are copied into every call: `share` large ones. `function` must be
    plain Python at module level, because a pickled kernel is compiled again by the worker that receives it.
    """
    pending = [argument for argument in arguments if isinstance(argument, Tasks)]
    shape = np.broadcast_shapes(*(tasks.shape for tasks in pending))
    sources = [
        np.broadcast_to(a.keys, shape) if isinstance(a, Tasks) else DataNode(None, a) for a in arguments
    ]
    call = partial(function, **options)
    if np.prod(shape) > 1:
        call = partial(_with_serial_blas, call)

    def node(key: Any, index: tuple[int, ...]) -> Task:
        return Task(key, call, *(s if isinstance(s, DataNode) else TaskRef(s[index]) for s in sources))

    return _layer(funcname(function).strip("_"), shape, pending, node)


def combine(function: Callable[[Sequence[Any]], Any], tasks: Tasks) -> Tasks:
    """Reduce the last axis: `function` gets its values in order, so sums are the same on any scheduler."""

    def node(key: Any, index: tuple[int, ...]) -> Task:
        return Task(key, partial(_on_sequence, function), *map(TaskRef, tasks.keys[index]))

    return _layer(funcname(function).strip("_"), tasks.shape[:-1], [tasks], node)


def assemble(tasks: Tasks, chunks: Sequence[int | tuple[int, ...]], dtype: DTypeLike) -> da.Array:
    """The Dask array whose blocks are `tasks`. A number among `chunks` is the length of an unsplit axis."""
    sizes = tuple(chunk if isinstance(chunk, tuple) else (int(chunk),) for chunk in chunks)
    keys = tasks.keys.reshape(grid_of(sizes))
    blocks = _layer("assemble", keys.shape, [tasks], lambda key, index: Alias(key, keys[index]))
    return da.Array(blocks.graph, blocks.layer, sizes, meta=np.empty((0,) * len(sizes), dtype))


def compute(tasks: Tasks) -> list[Any]:
    """The values of `tasks` now, in C order."""
    together = combine(list, replace(tasks, keys=tasks.keys.ravel()))
    return _computed(Delayed(together.keys[()], together.graph, layer=together.layer))


def finish(result: Result, *, lazy: bool) -> Result:
    """Leave a labelled result lazy, or compute it on the active scheduler."""
    return result if lazy else _computed(result)


def read_now(labels: Result) -> Result:
    """Coordinates that a graph cannot be built without. Only a cluster may hold data that this thread cannot
    read, so no pool of threads or processes is started for them."""
    if not is_lazy(labels):
        return labels
    return labels.compute(scheduler=None if _active_client() else "synchronous")


def threads_per_task(tasks: int) -> int:
    """How many threads each of `tasks` simultaneous calls to a threaded library may take."""
    if dask.config.get("scheduler", "threads") not in ("threads", "threading"):
        return 1
    return max(1, (dask.config.get("num_workers", None) or CPU_COUNT) // max(1, tasks))


def _computed(work: Any) -> Any:
    if not (bars.is_wanted() and is_lazy(work)):
        return work.compute()
    with bars.bar(None, "task") as shown:
        if client := _active_client():
            return _watched_on(client, work, shown)
        return work.compute(callbacks=bars.local_callbacks(shown))


def _watched_on(client: Any, work: Any, shown: Any) -> Any:
    """Compute on a cluster, counting the blocks of the result on a bar as they finish."""
    from distributed import as_completed, futures_of

    work = work.persist()
    blocks = futures_of(work)
    shown.total = len(blocks)
    try:
        for block in as_completed(blocks, loop=client.loop):
            if block.status == "error":
                block.result()
            shown.update()
        return work.compute()
    finally:
        # A notebook keeps the traceback of an error or of Ctrl-C, which would keep the cluster at work.
        for block in blocks:
            block.release()


def _active_client() -> Any:
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def grid_of(chunks: Chunks) -> tuple[int, ...]:
    """The number of blocks along each axis."""
    return tuple(map(len, chunks))


def _layer(
    label: str, shape: tuple[int, ...], parents: list[Tasks], node: Callable[[Any, tuple[int, ...]], Any]
) -> Tasks:
    name = f"{label}-{uuid.uuid4().hex}"
    keys = np.empty(shape, dtype=object)
    nodes: dict[Any, Any] = {}
    for index in np.ndindex(shape):
        keys[index] = key = (name, *index)
        nodes[key] = node(key, index)
    below = HighLevelGraph.merge(*(parent.graph for parent in parents))
    dependencies = {**below.dependencies, name: {parent.layer for parent in parents}}
    return Tasks(keys, name, HighLevelGraph({**below.layers, name: nodes}, dependencies))


def _on_sequence(function: Callable[[Sequence[Any]], Any], *values: Any) -> Any:
    return function(values)


def _with_serial_blas(function: Callable[..., Any], *arguments: Any) -> Any:
    with _SERIAL_BLAS.held():
        return function(*arguments)


class _SerialBlas:
    """Holds BLAS to one thread while any task runs. The setting is process-wide, hence the count.

    threadpoolctl lets only the thread that set a limit lift it, so one thread does both for all tasks.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._setter = ThreadPoolExecutor(1, thread_name_prefix="xsphere-blas")
        self._lock = threading.Lock()
        self._holders = 0
        self._limit: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._limit = self._setter.submit(_thread_pools().limit, limits=1, user_api="blas").result()
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._setter.submit(self._limit.__exit__, None, None, None).result()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


_SERIAL_BLAS = _SerialBlas()
if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's threads
    os.register_at_fork(after_in_child=_SERIAL_BLAS.reset)
