"""The time to import xsphere, and of a first call with and without compiled code on disk."""

import json
import os
import subprocess
import sys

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
