"""Work larger than the workers' memory, and what a second worker gains."""

import os
import time

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import get_task_stream

import xsphere
from tests.cluster.workers import local_client
from tests.support import station_array, uniform_lon_lat

MODEL = xsphere.Exponential(variance=1, scale=1500, nugget=0.1)
WORKER_BYTES = 1_000_000_000


def noise(shape, dates_a_block):
    return da.random.default_rng(0).normal(size=shape, chunks=(dates_a_block, *shape[1:]))


def test_out_of_core(bench, tmp_path):
    days = station_array(*uniform_lon_lat(200), np.zeros((7740, 200)))
    days = days.copy(data=noise(days.shape, 30))
    path, grid = tmp_path / "daily.nc", xsphere.grid(1)
    # First, so that the workers find the kernels compiled: compiling takes memory too.
    with local_client(2):
        last = days[-60:].sphere.krige(to=grid, model=MODEL, chunks={"lat": 90, "lon": -1}).z.compute()[-1]
    try:
        with local_client(2, memory_limit=WORKER_BYTES) as client:
            processes, start = client.run(os.getpid), time.perf_counter()
            days.sphere.krige(to=grid, model=MODEL, chunks={"lat": 90, "lon": -1}).to_netcdf(path)
            written = time.perf_counter()
            with xr.open_dataset(path, chunks={"time": 30}) as stored:
                power = stored.z.sphere.spectrum(lmax=60).power.compute()
            analysed = time.perf_counter()
            assert client.run(os.getpid) == processes
        size = path.stat().st_size
    finally:
        path.unlink(missing_ok=True)

    assert size >= 4 * 2 * WORKER_BYTES
    np.testing.assert_allclose(power[-1], last.sphere.spectrum(lmax=60).power, rtol=1e-8)
    bench.note(
        f"out of core, {size / 1e9:.1f} GB through two workers of {WORKER_BYTES / 1e9} GB",
        f"kriged to netCDF in {written - start:.3g} s; spectra from disk in {analysed - written:.3g} s",
    )


def pairs():
    values = np.random.default_rng(0).normal(size=100_000)
    return station_array(*uniform_lon_lat(len(values)), values).sphere.variogram().gamma


def kriging():
    stations = station_array(*uniform_lon_lat(10_000), np.random.default_rng(0).normal(size=10_000))
    return stations.sphere.krige(to=xsphere.grid(0.25), model=MODEL, neighbors=32).z


def transforms():
    fields = xr.DataArray(noise((256, 360, 720), 16), xsphere.grid(0.5).coords, ("time", "lat", "lon"), "z")
    return fields.sphere.spectrum().power.compute()


def arithmetic():
    """Not xsphere: matrix products that move no data, which show what this machine can gain at all."""
    products = [dask.delayed(_products)(seed) for seed in range(16)]
    return xr.DataArray(list(dask.compute(*products)))


def _products(seed):
    matrix = np.random.default_rng(seed).normal(size=(500, 500))
    return sum((matrix @ matrix)[0, 0] for _ in range(60))


@pytest.mark.parametrize("work", [arithmetic, pairs, kriging, transforms])
def test_two_workers_against_one(bench, work):
    with local_client(2) as client:
        on_two, two = bench.time(work, repeats=4)
        with get_task_stream() as stream:
            _, seconds = bench.time(work, repeats=1)
        client.cluster.scale(1)
        while len(client.nthreads()) > 1:
            time.sleep(0.05)
        on_one, one = bench.time(work)
    xr.testing.assert_allclose(on_one, on_two, rtol=1e-12)
    spans = [span for task in stream.data for span in task["startstops"] if span["action"] == "compute"]
    busy = sum(span["stop"] - span["start"] for span in spans) / (2 * seconds)
    bench.compare(f"{work.__name__} on two workers, busy {busy:.0%} of the time", two, "one worker", one)
