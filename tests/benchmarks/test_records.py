"""What letting dates inform each other costs, and a long record through small workers."""

import os
import resource
import time

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsphere
from tests.cluster.workers import local_client
from tests.interpolation.records.test_skill import ghcn
from tests.support import cartesian, uniform_lon_lat

pytestmark = pytest.mark.filterwarnings("ignore::xsphere.XsphereWarning")


def test_the_ghcn_cube(bench, data_file):
    records, grid = ghcn(data_file), xsphere.grid(2)
    xsphere.krige(records.z[:3], to=xsphere.grid(30), time="time")
    (together, seconds), (alone, alone_seconds) = (
        bench.time(lambda time=time: xsphere.krige(records.z, to=grid, time=time), repeats=1)
        for time in ("time", None)
    )
    assert (abs(together.z - alone.z) / alone.z_variance**0.5).median() < 0.5
    bench.compare("krige(time=) of 120 GHCN months to 2°", seconds, "date by date", alone_seconds)


def daily(years, missing, count=2000):
    """Stations open and close at the turn of a year, and miss a share of their days."""
    rng, (lon, lat) = np.random.default_rng(0), uniform_lon_lat(count)
    times = pd.date_range("1901", f"{1900 + years}-12-31")
    lazy = da.random.default_rng(0)
    waves = np.cos(cartesian(lon, lat) @ rng.normal(0, 3, (3, 60)) + rng.uniform(0, 7, 60)).T / 5
    weather = lazy.normal(size=(len(times), 60), chunks=(365, -1)) @ waves
    noise, luck = (draw(size=weather.shape, chunks=weather.chunks) for draw in (lazy.normal, lazy.random))
    year = da.from_array(times.year.values[:, None] - 1901, (365, 1)) / years
    is_open = (year >= rng.uniform(-1, 0.5, count)) & (year < rng.uniform(0.7, 2, count))
    values = da.where(is_open & (luck >= missing), weather + 0.3 * noise + rng.normal(0, 2, count), np.nan)
    places = {"lon": ("station", lon), "lat": ("station", lat)}
    return xr.DataArray(values, {"time": times, **places}, ("time", "station"), "z")


def peak_bytes():
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


@pytest.mark.parametrize(("years", "missing"), [(2, 0.02), (100, 0)])
def test_a_long_daily_record_goes_to_zarr(bench, tmp_path, years, missing):
    records = daily(years, missing)
    with local_client(2, memory_limit=2_000_000_000) as client:
        processes, start = client.run(os.getpid), time.perf_counter()
        xsphere.krige(records, to=xsphere.grid(10), time="time").to_zarr(tmp_path / "cube.zarr")
        seconds, peak = time.perf_counter() - start, max(client.run(peak_bytes).values())
        assert client.run(os.getpid) == processes
        busy = sum(client.run(time.process_time).values())
    stored = xr.open_zarr(tmp_path / "cube.zarr")
    assert stored.z.notnull().all()
    assert len(stored.time) == len(records)
    bench.note(
        f"krige(time=) of {years} years of days at 2,000 stations, {missing:.0%} missing, to 10° in Zarr",
        f"{seconds:.0f} s on two workers, which computed for {busy:.0f} s and held at most "
        f"{peak / 1e9:.2g} GB",
    )
