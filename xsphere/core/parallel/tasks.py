"""Grids of pending values, and the graph behind them.

The graph is built here and not by `dask.array.blockwise`, whose fusion would copy a costly shared step,
such as a factorisation, into every block that uses it.
"""

import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from pickle import PicklingError
from typing import Any

import cloudpickle
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.sizeof import sizeof
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import NDArray

from xsphere.core.parallel import compression
from xsphere.core.parallel.blas import with_serial_blas

_BY_CONTENT = ContextVar("named_by_content", default=False)
# Small inputs go inside the tasks that use them, up to this total. As roots of the graph, a cluster's
# scheduler can put them last, and hold all that waits for them.
_MOST_BYTES_INLINE = 2**22


@dataclass(frozen=True)
class Tasks:
    """A grid of pending values. Index it like an array to pick some, or to add axes for broadcasting."""

    keys: NDArray[np.object_]
    layer: str
    graph: HighLevelGraph
    is_inline: bool = False

    def __getitem__(self, index: Any) -> "Tasks":
        index = index if isinstance(index, tuple) else (index,)
        # With an ellipsis, NumPy gives an array even for one element.
        return replace(self, keys=self.keys[index if any(one is ... for one in index) else (*index, ...)])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.keys.shape

    def argument(self, key: Any) -> DataNode | TaskRef:
        return DataNode(None, self.graph.layers[self.layer][key].value) if self.is_inline else TaskRef(key)


@contextmanager
def named_by_content(wanted: bool) -> Iterator[None]:
    """Within this, equal work gets equal keys, so that lazy results share it.

    That takes a pass over every input, which would be wasted on a result that is computed at once.
    """
    before = _BY_CONTENT.set(wanted or _BY_CONTENT.get())
    try:
        yield
    finally:
        _BY_CONTENT.reset(before)


def share(value: Any) -> Tasks:
    """Put a value into the graph once, however many tasks use it."""
    return _compressible([value], ())


def each(values: Sequence[Any], shape: tuple[int, ...] | None = None) -> Tasks:
    """One pending value for each of `values`, as a row or filling `shape`."""
    shape = (len(values),) if shape is None else shape
    if len(values) > 0 and sizeof(values[0]) >= compression.LEAST_BYTES:
        return _compressible(values, shape)
    return replace(_inputs(values, shape), is_inline=sum(map(sizeof, values)) <= _MOST_BYTES_INLINE)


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
    plain = {place: one for place, one in enumerate(arguments) if not isinstance(one, Tasks)}
    if np.prod(shape) > 1:
        call = partial(with_serial_blas, call)

    def node(key: Any, index: tuple[int, ...]) -> Task:
        pairs = zip(arguments, sources, strict=True)
        return Task(key, call, *(s if isinstance(s, DataNode) else a.argument(s[index]) for a, s in pairs))

    inline, parents = ([one for one in pending if one.is_inline is wanted] for wanted in (True, False))
    return layer_of(_label(function), (call, plain, [one.keys for one in inline]), shape, parents, node)


def combine(function: Callable[[Sequence[Any]], Any], tasks: Tasks) -> Tasks:
    """Reduce the last axis: `function` gets its values in order, so sums are the same on any scheduler."""
    return _in_runs(function, tasks, tasks.shape[-1], count=1)[..., 0]


def total(tasks: Tasks, at_once: int = 32) -> Tasks:
    """Sum the last axis a few values at a time, so that no worker holds them all."""
    while tasks.shape[-1] > at_once:
        tasks = _in_runs(sum, tasks, at_once, count=math.ceil(tasks.shape[-1] / at_once))
    return combine(sum, tasks)


def layer_of(
    label: str,
    content: Any,
    shape: tuple[int, ...],
    parents: list[Tasks],
    node: Callable[[Any, tuple[int, ...]], Any],
) -> Tasks:
    """`content` is all that the layer's values depend on, beside its `parents`."""
    name = f"{label}-{_token((content, shape, [parent.keys for parent in parents]))}"
    keys = np.empty(shape, dtype=object)
    nodes: dict[Any, Any] = {}
    for index in np.ndindex(shape):
        keys[index] = key = (name, *index)
        nodes[key] = node(key, index)
    below = HighLevelGraph.merge(*(parent.graph for parent in parents))
    dependencies = {**below.dependencies, name: {parent.layer for parent in parents}}
    return Tasks(keys, name, HighLevelGraph({**below.layers, name: nodes}, dependencies))


def _token(content: Any) -> str:
    """Of the pickle, since Dask's own token of a dataclass leaves out any attribute that is no field."""
    if not _BY_CONTENT.get():
        return uuid.uuid4().hex
    buffers: list[Any] = []
    try:
        frame = cloudpickle.dumps(content, protocol=5, buffer_callback=buffers.append)
    except (PicklingError, RuntimeError, TypeError, ValueError):  # as for a user's function that holds a lock
        return uuid.uuid4().hex
    return tokenize([np.frombuffer(part, np.uint8) for part in (frame, *(one.raw() for one in buffers))])


def _label(function: Any) -> str:
    return getattr(getattr(function, "func", function), "__name__", "task").strip("_<>")


def _inputs(
    values: Sequence[Any], shape: tuple[int, ...], holder: Callable[[Any], Any] | None = None
) -> Tasks:
    remaining = map(holder, values) if holder else iter(values)
    return layer_of("input", (values, holder), shape, [], lambda key, _: DataNode(key, next(remaining)))


def _compressible(values: Sequence[Any], shape: tuple[int, ...]) -> Tasks:
    closed = _inputs(values, shape, compression.Compressible)
    return layer_of(
        "open",
        None,
        shape,
        [closed],
        lambda key, index: Task(key, compression.opened, TaskRef(closed.keys[index])),
    )


def _in_runs(function: Callable[[Sequence[Any]], Any], tasks: Tasks, length: int, *, count: int) -> Tasks:
    """`function` of each of `count` runs of `length` values along the last axis."""

    def node(key: Any, index: tuple[int, ...]) -> Task:
        keys = tasks.keys[index[:-1]][index[-1] * length :][:length]
        return Task(key, partial(_on_sequence, function), *map(TaskRef, keys))

    return layer_of(_label(function), (function, length), (*tasks.shape[:-1], count), [tasks], node)


def _on_sequence(function: Callable[[Sequence[Any]], Any], *values: Any) -> Any:
    return function(values)
