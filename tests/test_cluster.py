"""Results on worker processes equal those of the synchronous scheduler."""

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xsphere
from tests.support import station_array, uniform_lon_lat

MODEL = xsphere.Matern(variance=2, scale=900, smoothness=1.5, nugget=0.1)
STATIONS = station_array(*uniform_lon_lat(1100), np.random.default_rng(0).normal(size=(3, 1100)))
CUBE = xr.DataArray(
    np.random.default_rng(0).normal(size=(3, 18, 36)), xsphere.grid(10).coords, ("time", "lat", "lon"), "z"
)

OPERATIONS = {
    "k": lambda: STATIONS.sphere.ripley_k(),
    "variogram": lambda: STATIONS.chunk(time=1, station=700).sphere.variogram(),
    "local kriging": lambda: STATIONS.chunk(time=2).sphere.krige(to=CUBE, model=MODEL, chunks={"lat": 7}),
    "dense kriging": lambda: STATIONS.sphere.krige(to=CUBE, model=MODEL, neighbors="all"),
    "spectrum": lambda: CUBE.chunk(time=1, lat=5).sphere.spectrum(),
}


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def test_progress_on_a_cluster(client, capsys, monkeypatch):
    monkeypatch.setattr("xsphere.bars._SECONDS_BEFORE_SHOWING", 0)
    with xsphere.progress(True):
        found = OPERATIONS["k"]()
    assert "xsphere" in capsys.readouterr().err
    xr.testing.assert_identical(found, OPERATIONS["k"]())


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_cluster_is_used_and_changes_nothing(client, name):
    with dask.config.set(scheduler="synchronous"):
        expected = OPERATIONS[name]().compute()
    tasks_run = lambda dask_worker: dask_worker.state.executed_count  # noqa: E731
    before = sum(client.run(tasks_run).values())
    found = OPERATIONS[name]().compute()
    assert sum(client.run(tasks_run).values()) > before
    xr.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)
