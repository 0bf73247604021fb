"""Computing on a `distributed` cluster: large inputs, and progress."""

import sys
import uuid
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle
import dask
from dask.base import get_collection_names, replace_name_in_key
from dask.core import flatten
from dask.task_spec import Alias, DataNode
from dask.utils import parse_bytes

from xsphere.core import progress

_LEAST_BYTES_SCATTERED = 1000


def is_default_scheduler() -> bool:
    """Whether no other can have been chosen. Asking Dask would import `distributed`, which is slow."""
    return "distributed" not in sys.modules and not dask.config.get("scheduler", None)


def active_client() -> Any:
    if is_default_scheduler():
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def computed_on(client: Any, work: Any) -> Any:
    """Compute a collection, sending large inputs to the workers and not through the graph."""
    graph = dict(work.__dask_graph__())
    if scattered := _scattered_inputs(client, graph):
        try:
            return _watched(client, _with_graph(work, graph | scattered))
        except CancelledError:
            pass  # Scattered data died with its worker. Start again: the scheduler keeps what is in a graph.
        finally:
            _release(scattered.values())
    return _watched(client, work)


def _with_graph(work: Any, graph: dict[Any, Any]) -> Any:
    """`work` from another graph, under new keys: the scheduler may not soon accept those it has cancelled."""
    names = {name: f"{name}-{uuid.uuid4().hex}" for name in get_collection_names(work)}
    new_keys = {key: replace_name_in_key(key, names) for key in flatten(work.__dask_keys__())}
    rebuild, arguments = work.__dask_postpersist__()
    return rebuild(graph | {new: Alias(new, old) for old, new in new_keys.items()}, *arguments, rename=names)


def _scattered_inputs(client: Any, graph: dict[Any, Any]) -> dict[Any, Any]:
    """Futures to stand for the inputs of a graph, if they would bring it near what Dask calls large."""
    sizes = {key: _pickled_size(node.value) for key, node in graph.items() if isinstance(node, DataNode)}
    large = parse_bytes(dask.config.get("distributed.admin.large-graph-warning-threshold"))
    # An adaptive cluster may have no worker until it is given tasks.
    if sum(sizes.values()) < large / 2 or not client.nthreads():
        return {}
    keys = [key for key, size in sizes.items() if size >= _LEAST_BYTES_SCATTERED]
    try:
        return dict(zip(keys, client.scatter([graph[key].value for key in keys], hash=False), strict=True))
    except OSError:  # a worker died meanwhile
        return {}


def _pickled_size(value: Any) -> int:
    buffers: list[Any] = []
    frame = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return len(frame) + sum(memoryview(buffer).nbytes for buffer in buffers)


def _watched(client: Any, work: Any) -> Any:
    """Compute, counting the blocks of the result on a bar as they finish."""
    if not progress.is_wanted():
        return work.compute()
    from distributed import as_completed, futures_of

    work = work.persist()
    blocks = futures_of(work)
    try:
        with progress.bar(len(blocks), "task") as shown:
            for block in as_completed(blocks, loop=client.loop):
                if block.status in ("error", "cancelled"):
                    block.result()
                shown.update()
        return work.compute()
    finally:
        _release(blocks)


def _release(futures: Any) -> None:
    # A notebook keeps the traceback of an error or of Ctrl-C, which would keep the cluster at work.
    for future in futures:
        future.release()
