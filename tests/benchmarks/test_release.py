"""This tree against the commit that XSPHERE_BASELINE names, in two processes that take turns."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
SETUP = """
import sys, time, warnings
import numpy as np, pandas as pd, xarray as xr, xsphere
warnings.simplefilter("ignore")
model = xsphere.Exponential(variance=1, scale=1500, nugget=0.1)
of_months = xsphere.Exponential(variance=150, scale=10_000, nugget=1)

def stations(count):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-180, 180, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    values = np.cos(np.radians(3 * lat)) + rng.normal(0, 0.1, count)
    return xr.DataArray(values, {"lon": ("station", lon), "lat": ("station", lat)}, "station", "z")

def months():
    rows = pd.read_csv(sys.argv[1]).set_index(["ID", "Year"]).unstack().swaplevel(axis=1).sort_index(axis=1)
    places = pd.read_csv(sys.argv[2], index_col="ID").loc[rows.index]
    coords = {"lon": ("station", places.LONGITUDE.values), "lat": ("station", places.LATITUDE.values)}
    return xr.DataArray(rows.values.T / 100, coords, ("time", "station"), "z")
"""
LOOP = """
data = {}
for _ in sys.stdin:
    start = time.perf_counter()
    answer = float({}.mean())
    print(time.perf_counter() - start, answer, flush=True)
"""
# The data, the call, the rounds, and how closely the results must agree. Kriging's default has changed.
WORKLOADS = {
    "K, 100,000 points to 180°": (
        "stations(10**5)",
        "data.sphere.ripley_k(distances=np.arange(1, 51) * 400).pairs",
        7,
        0,
    ),
    "K, 300,000 points to 1,000 km": (
        "stations(300_000)",
        "data.sphere.ripley_k(distances=np.arange(1, 51) * 20).pairs",
        9,
        0,
    ),
    "variogram, 20,000 points": (
        "stations(20_000)",
        "data.sphere.variogram(bins=30, max_distance=10_000).gamma",
        21,
        1e-10,
    ),
    "variogram, 100,000 points": (
        "stations(10**5)",
        "data.sphere.variogram(bins=30, max_distance=10_000).gamma",
        3,
        1e-10,
    ),
    "kriging, 2,500 stations to 1°": (
        "stations(2500)",
        "abs(data.sphere.krige(to=xsphere.grid(1), model=model).z)",
        9,
        0.01,
    ),
    "kriging, 120 months of GHCN to 1°": (
        "months()",
        "data.sphere.krige(to=xsphere.grid(1), model=of_months).z",
        1,
        0.3,
    ),
}


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    folder, commit = tmp_path_factory.mktemp("baseline"), os.environ.get("XSPHERE_BASELINE", "fe65f3f")
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=folder, check=True)
    return commit, folder


@pytest.mark.parametrize("name", WORKLOADS)
def test_against_the_baseline(bench, baseline, data_file, name):
    data, call, rounds, tolerance = WORKLOADS[name]
    files = [data_file(f"ghcnm_v4_{part}.csv") for part in ("tavg_1901-1910", "stations")]
    command = [sys.executable, "-c", SETUP + LOOP.format(data, call), *files]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def turn(process):
        print(file=process.stdin, flush=True)
        return [float(word) for word in process.stdout.readline().split()]

    with (
        subprocess.Popen(command, cwd=ROOT, **pipes) as new,
        subprocess.Popen(command, cwd=baseline[1], **pipes) as old,
    ):
        seconds, answers = np.array([[turn(new), turn(old)] for _ in range(1 + rounds)])[1:].transpose(
            2, 1, 0
        )
    np.testing.assert_allclose(*answers, rtol=tolerance)
    bench.compare(name, np.median(seconds[0]), baseline[0], np.median(seconds[1]))
