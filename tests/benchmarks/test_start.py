"""The time to import xsphere, and of a first call with and without compiled code on disk."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

CALLS = {
    "K": "stations.sphere.ripley_k().k",
    "variogram": "stations.sphere.variogram().gamma",
    "global kriging": "stations.sphere.krige(to=xsphere.grid(10), model=model).z",
    "local kriging": "stations.sphere.krige(to=xsphere.grid(10), model=model, neighbors=16).z",
    "spectrum": "(xsphere.grid(10).lat * xsphere.grid(10).lon).rename('z').sphere.spectrum().power",
}
SCRIPT = """
import time
start = time.perf_counter()
import xsphere
imported = time.perf_counter()

import numpy as np, xarray as xr
lon, lat, values = np.random.default_rng(0).uniform(-90, 90, (3, 500))
stations = xr.DataArray(values, {{"lon": ("station", lon), "lat": ("station", lat)}}, "station", "z")
model = xsphere.Exponential(variance=1, scale=900)
called, used = time.perf_counter(), time.process_time()
answer = float({call}.sum())
print([imported - start, time.perf_counter() - called, time.process_time() - used, answer])
"""


@pytest.mark.parametrize("name", CALLS)
def test_first_call(bench, name, tmp_path):
    def in_a_new_process():
        command = [sys.executable, "-c", SCRIPT.format(call=CALLS[name])]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return json.loads(subprocess.check_output(command, env=environment))

    _, cold, cold_cpu, compiled = in_a_new_process()
    importing, warm, warm_cpu, loaded = in_a_new_process()
    assert loaded == compiled
    bench.note(
        f"first {name} in a process",
        f"import {importing:.2g} s; cold cache {cold:.3g} s (CPU {cold_cpu:.3g} s); "
        f"warm cache {warm:.2g} s (CPU {warm_cpu:.2g} s)",
    )


def test_whole_processes(bench, data_file, tmp_path):
    """In units of a process that only imports xarray and GeoPandas."""
    path = data_file("wmo_normals_9120_TAVG.csv")
    china = "import xsphere; s = xsphere.datasets.temperature_normals(); s = s[s.Country == 'China']; "
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "XSPHERE_DATA_DIR": str(path.parent)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has bytecode, as the unit's do

    def seconds(*arguments, repeats=3):
        command = [sys.executable, *arguments]
        return bench.time(
            lambda: subprocess.run(command, env=environment, check=True, capture_output=True), repeats
        )[1]

    krige = china + "s.sphere.krige('Annual', to=xsphere.grid(1))"
    unit = seconds("-c", "import xarray, geopandas")
    for name, taken in {
        "import xsphere": seconds("-c", "import xsphere"),
        "xsphere --help": seconds("-m", "xsphere", "--help"),
        "kriging China, nothing compiled": seconds("-c", krige, repeats=1),
        "kriging China, cached": seconds("-c", krige),
    }.items():
        bench.note(name, f"{taken:.2g} s, or {taken / unit:.2g} units of {unit:.2g} s")


def test_the_machine(bench):
    a = np.random.default_rng(0).random((3000, 3000))
    product, seconds = bench.time(lambda: a @ a)
    assert product[0, 0] == pytest.approx(a[0] @ a[:, 0])
    bench.note("a matrix product on all threads", f"{2 * 3000**3 / seconds / 1e9:.0f} Gflop/s")
