"""stripy needs NumPy 1, so it runs in the interpreter that XSPHERE_STRIPY_PYTHON names."""

import os
import subprocess

import numpy as np
import pytest

import xsphere
from tests.support import cartesian, station_array, uniform_lon_lat
from xsphere.interpolation.triangulation import Triangulation

JOB = "100,000 stations to 0.25°"
STRIPY = """
import sys, time, numpy as np, stripy
job = dict(np.load(sys.argv[1]))
start = time.perf_counter()
mesh = stripy.sTriangulation(job["lon"], job["lat"], permute=False)
z = mesh.interpolate(job["x"], job["y"], job["z"], order=1)[0]
np.savez(sys.argv[2], z=z, seconds=time.perf_counter() - start)
"""


def waves(lon, lat):
    return np.sin(cartesian(lon, lat) @ [1, 2, 3])


def timed(bench, method):
    lon, lat = uniform_lon_lat(100_000)
    data, grid = station_array(lon, lat, waves(lon, lat)), xsphere.grid(0.25)
    return data, *bench.time(lambda: data.sphere.interpolate(to=grid, method=method).z)


def test_linear_beside_stripy(bench, tmp_path):
    python = os.environ.get("XSPHERE_STRIPY_PYTHON") or pytest.skip("XSPHERE_STRIPY_PYTHON is not set")
    data, ours, seconds = timed(bench, Triangulation())
    x, y = np.radians(np.meshgrid(ours.lon, ours.lat)).reshape(2, -1)
    job, answer = tmp_path / "job.npz", tmp_path / "answer.npz"
    np.savez(job, lon=np.radians(data.lon), lat=np.radians(data.lat), z=data, x=x, y=y)
    subprocess.run([python, "-c", STRIPY, job, answer], check=True)
    with np.load(answer) as theirs:
        bench.compare(f"Linear triangulation, {JOB}", seconds, "stripy", float(theirs["seconds"]))
        np.testing.assert_allclose(ours.values.ravel(), theirs["z"], rtol=0, atol=1e-10)


@pytest.mark.parametrize("gradients", ["local", "global"])
def test_cubic(bench, gradients):
    """stripy's cubic stops on this job, with an error in its routine ARCINT."""
    _, ours, seconds = timed(bench, Triangulation(degree=3, gradients=gradients))
    error = np.abs(ours.values - waves(*np.meshgrid(ours.lon, ours.lat))).max()
    bench.note(f"Cubic with {gradients} gradients, {JOB}", f"{seconds:.3g} s; largest error {error:.1g}")
    assert error < 1e-3
