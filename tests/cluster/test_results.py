"""Every heavy operation on worker processes: the same results, from small graphs, whatever goes wrong."""

import os
import signal
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Event

import xsphere
from tests.cluster.workers import local_client, tasks_run, wait_until
from tests.interpolation.records.networks import network, with_gaps
from tests.support import no_compute, station_array, uniform_lon_lat
from tests.test_pitfalls import MODELS
from xsphere.core import parallel
from xsphere.interpolation.kriging import dense

pytestmark = pytest.mark.filterwarnings("error:Sending large graph")

MODEL = xsphere.Matern(variance=2, scale=900, smoothness=1.5, nugget=0.1)
GRID = xsphere.grid(10)
BLOCKS = {"lat": (1, 10, 7), "lon": 25}


def series(count):
    lon, lat = uniform_lon_lat(count)
    noise = np.random.default_rng(0).normal(size=(3, count))
    return station_array(lon, lat, 3 * np.sin(np.radians(3 * lat)) + noise)


def awkward(stations):
    """With a gap on one date, and in uneven chunks that include single dates and single stations."""
    gap = (stations.time == 1) & (stations.station == 5)
    return stations.where(~gap).chunk(time=(1, 2), station=(1, 70, stations.sizes["station"] - 71))


MANY, FEW = awkward(series(1100)), awkward(series(150))
EVENTS = MANY.chunk(station=700).isel(time=0)
CUBE = xr.DataArray(
    np.random.default_rng(0).normal(size=(3, 18, 36)), GRID.coords, ("time", "lat", "lon"), "z"
).chunk(time=(1, 2), **BLOCKS)
METHODS = {
    "local kriging": xsphere.Kriging(model=MODEL, neighbors=12),
    "global kriging": xsphere.Kriging(model=MODEL, neighbors="all"),
    "inverse distance": xsphere.InverseDistance(),
    "kernel smoother": xsphere.KernelSmoother(bandwidth=1500),
    "multiquadric": xsphere.Multiquadric(tension=0.5, smoothing=0.01),
    "spline": xsphere.Spline(smoothing=0.01),
    "triangulation": xsphere.Triangulation(),
    "nearest": xsphere.Nearest(),
}
simulate = partial(xsphere.simulate, MODEL, to=GRID, realizations=3, seed=0, chunks=BLOCKS)

LAZY = {
    "k": lambda: EVENTS.sphere.ripley_k(),
    "envelope": lambda: EVENTS.sphere.envelope(simulations=39, seed=0),
    "variogram": lambda: MANY.sphere.variogram(),
    "variogram of a grid": lambda: CUBE.sphere.variogram(),
    **{
        name: partial(xsphere.interpolate, FEW, to=GRID, method=method, chunks=BLOCKS)
        for name, method in METHODS.items()
    },
    "leave-one-out": lambda: FEW.sphere.cross_validate(method=METHODS["global kriging"]),
    "folds": lambda: FEW.sphere.cross_validate(method=METHODS["local kriging"], folds=3),
    "simulation": simulate,
    "conditional simulation": lambda: simulate(given=FEW),
    "analysis": lambda: CUBE.sphere.to_harmonics(),
    "synthesis": lambda: CUBE.sphere.to_harmonics().sphere.from_harmonics(to=GRID, chunks=BLOCKS),
    "spectrum": lambda: CUBE.sphere.spectrum(),
    "vorticity": lambda: xr.Dataset({"u": 1e6 * CUBE, "v": 1e6 * CUBE**2}).sphere.vorticity(),
    "kernel density": lambda: EVENTS.sphere.kernel_density(to=GRID, bandwidth=900, chunks=BLOCKS),
}


def likeliest():
    model = series(150).sphere.fit_likelihood(family="exponential", scale=2000)
    return xr.DataArray([model.variance, model.scale, model.nugget])


EAGER = {
    "k in memory": lambda: series(1100).sphere.ripley_k(),
    "kriging in memory": lambda: series(150).sphere.krige(to=GRID, model=MODEL),
    "likelihood": likeliest,
}
OPERATIONS = LAZY | EAGER


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


def assert_as_synchronous(found, operation):
    with dask.config.set(scheduler="synchronous"):
        expected = operation().compute()
    # BLAS may split its sums differently in a worker, which has one thread.
    xr.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11)


@pytest.mark.slow
def test_the_default_of_kriging_on_a_cluster(client):
    operation = partial(MANY.sphere.krige, to=GRID, quantiles=0.9)
    assert_as_synchronous(operation().compute(), operation)


@pytest.mark.slow
def test_records_on_a_cluster(client):
    operation = partial(with_gaps(network(20, 40)).z.chunk(time=15).sphere.krige, to=GRID, time="time")
    assert_as_synchronous(operation().compute(), operation)


@pytest.mark.parametrize("name", LAZY)
def test_building_computes_nothing(name):
    with no_compute():
        assert dask.is_dask_collection(LAZY[name]())


@pytest.mark.slow
@pytest.mark.parametrize("name", OPERATIONS)
def test_a_cluster_is_used_and_changes_nothing(client, name):
    before = tasks_run(client)
    found = OPERATIONS[name]().compute()
    assert tasks_run(client) > before
    assert_as_synchronous(found, OPERATIONS[name])


@pytest.mark.slow
def test_every_model_runs_on_a_cluster(client):
    lazy = [series(30).sphere.krige(to=xsphere.grid(30), model=model, chunks=6).z.data for model in MODELS]
    np.testing.assert_allclose(dask.compute(*lazy), dask.compute(*lazy, scheduler="synchronous"), atol=1e-9)


@pytest.mark.slow
def test_the_processes_scheduler_changes_nothing():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for name in ("k in memory", "variogram", "global kriging", "spectrum"):
            with dask.config.set(scheduler="processes", pool=pool):
                found = OPERATIONS[name]().compute()
            assert_as_synchronous(found, OPERATIONS[name])


@pytest.mark.slow
@pytest.mark.parametrize("how", ["method", "together", "netcdf"])
def test_a_factorisation_runs_once_on_a_cluster(client, how, tmp_path):
    def start_counting(dask_worker):
        factor, dask_worker.factored = dense.cholesky_factor, []
        dask_worker.restore = lambda: setattr(dense, "cholesky_factor", factor)
        dense.cholesky_factor = lambda *given: dask_worker.factored.append(1) or factor(*given)

    field = series(150).chunk(time=1).sphere.krige(to=GRID, model=MODEL, neighbors="all", chunks=BLOCKS)
    client.run(start_counting)
    if how == "method":
        field.compute()
    elif how == "together":
        dask.compute(field, field.z.mean(), field.z_variance[0].data + 1)
    else:
        field.to_netcdf(tmp_path / "field.nc")
    counts = client.run(lambda dask_worker: dask_worker.restore() or len(dask_worker.factored))
    assert sum(counts.values()) == 1


@pytest.mark.parametrize(
    ("operation", "bytes_a_station"),
    [
        (lambda stations: stations[0].chunk().sphere.ripley_k(), 40),
        (lambda stations: stations.sphere.variogram(), 60),
        (lambda stations: stations.sphere.krige(to=GRID, model=MODEL, chunks={"lat": 1}), 60),
    ],
    ids=["k", "variogram", "kriging"],
)
def test_half_a_million_stations_enter_the_graph_once(operation, bytes_a_station):
    count = 500_000
    stations = station_array(*uniform_lon_lat(count), np.zeros(count))
    stations = stations.expand_dims(time=10).copy(data=da.zeros((10, count), chunks=(1, -1)))
    graph = dict(operation(stations).__dask_graph__())
    size = len(cloudpickle.dumps(graph, protocol=5))
    assert size < bytes_a_station * count


@pytest.mark.slow
@pytest.mark.parametrize(
    ("operation", "shown"),
    [
        (lambda stations: stations.sphere.ripley_k(distances=[5, 10]), False),
        (lambda stations: stations.sphere.interpolate(to=GRID, method="nearest"), True),
    ],
    ids=["k", "nearest"],
)
def test_large_input_in_memory_makes_no_large_graph(client, operation, shown):
    stations = station_array(*uniform_lon_lat(450_000), np.arange(450_000.0))
    with xsphere.progress(shown):
        found = operation(stations)
    assert_as_synchronous(found, lambda: operation(stations))
    wait_until(lambda: not any(client.has_what().values()), 20)


def summed_after_one_death(values, mark):
    if not mark.exists():
        mark.touch()
        os._exit(1)
    return values.sum()


@pytest.mark.slow
def test_work_outlives_the_worker_that_held_its_scattered_input(client, tmp_path):
    tasks = parallel.run(summed_after_one_death, parallel.share(np.ones(1_000_000)), tmp_path / "died")
    assert parallel.compute(tasks) == [1_000_000]
    client.wait_for_workers(2, timeout=120)


def held_at_gate(block):
    Event("reached").set()
    Event("open").wait(120)
    return block


@pytest.mark.slow
def test_killing_a_worker_changes_nothing(client):
    results = [LAZY[name]() for name in ("variogram", "global kriging", "conditional simulation")]
    # One date waits at a gate, so that the work is part done when the worker that holds most of it dies.
    last = FEW[1:].copy(data=FEW[1:].data.rechunk(-1).map_blocks(held_at_gate, meta=np.empty((0, 0))))
    gated = xr.concat([FEW[:1], last], "time")
    results.append(gated.sphere.krige(to=GRID, model=MODEL, chunks=BLOCKS))
    pending = client.compute(results)
    assert Event("reached").wait(120)
    wait_until(lambda: any(client.has_what().values()))

    holdings, processes = client.has_what(), client.run(os.getpid)
    victim = max(holdings, key=lambda worker: len(holdings[worker]))
    os.kill(processes[victim], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
    wait_until(lambda: victim not in client.nthreads())
    Event("open").set()

    results[-1] = FEW.sphere.krige(to=GRID, model=MODEL, chunks=BLOCKS)
    for found, result in zip(client.gather(pending), results, strict=True):
        assert_as_synchronous(found, result.copy)
    client.wait_for_workers(2, timeout=120)


@pytest.mark.slow
@pytest.mark.parametrize("name", EAGER)
def test_progress_on_a_cluster(client, capsys, monkeypatch, name):
    monkeypatch.setattr("xsphere.core.progress._SECONDS_BEFORE_SHOWING", 0)
    with xsphere.progress(True):
        found = EAGER[name]()
    assert "xsphere" in capsys.readouterr().err
    assert_as_synchronous(found, EAGER[name])


def test_a_failure_under_a_bar_is_raised_and_frees_the_cluster(client):
    roots = parallel.run(np.linalg.cholesky, parallel.each([np.eye(1), -np.eye(1)]))
    with xsphere.progress(True), pytest.raises(np.linalg.LinAlgError) as kept:
        parallel.finish(xr.DataArray(parallel.assemble(roots, [(1, 1), 1], float)), lazy=False)
    wait_until(lambda: not any(roots.layer in str(key) for key in list(client.cluster.scheduler.tasks)), 20)
    assert kept.traceback


@pytest.mark.slow
def test_the_first_call_within_a_task_is_not_lost():
    """Several blocks, which threads would write in place."""

    def means():
        ones = xr.DataArray(np.ones((40, 180, 360)), xsphere.grid(1).coords, ("time", "lat", "lon"), "z")
        return ones.sphere.to_harmonics().sel(degree=0, order=0).values

    with local_client(2) as client:
        np.testing.assert_allclose(client.submit(means).result(120), 1)
