"""A cluster of worker processes on this machine, and questions to ask of it."""

import os
import time
from contextlib import contextmanager
from unittest.mock import patch

import dask
from distributed import Client, LocalCluster


@contextmanager
def local_client(workers, **options):
    """An active client of `workers` processes with one thread each."""
    options |= {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    # A cluster otherwise gives up on a worker that happens to be restarting 15 s after an earlier death.
    patient = dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    # Starting workers leaves OMP_NUM_THREADS=1 and a slow malloc in this process's environment.
    restored = patch.dict(os.environ)
    with patient, restored, LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        yield client


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
