"""xsphere in a process of its own: interrupted, and installed where nothing can be written."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import xsphere

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and home folders")

# Uninterrupted, each takes many minutes. The small call first leaves nothing to compile.
LONG_WORK = {
    "pairs": "points(2000 if small else 1_000_000).sphere.variogram(bins=60, max_distance=20000)",
    "kriging": (
        "points(300 if small else 3000).sphere.krige(to=xsphere.grid(30 if small else 0.08), "
        "model=xsphere.Exponential(variance=1, scale=500), neighbors='all')"
    ),
}
INTERRUPTED = """
import signal
import dask, numpy as np, xsphere
from dask.callbacks import Callback
from tests.support import station_array, uniform_lon_lat

def points(count):
    return station_array(*uniform_lon_lat(count), np.random.default_rng(0).normal(size=count))

def work(small):
    {work}

def announce(key, *_):
    if {step!r} in str(key):
        print("working", flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
dask.config.set(num_workers=2)
work(small=True)
with Callback(pretask=announce):
    work(small=False)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("name", "step"), [("pairs", "tree_part"), ("kriging", "predict")])
def test_ctrl_c_ends_long_work(name, step):
    command = [sys.executable, "-c", INTERRUPTED.format(work=LONG_WORK[name], step=step)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=Path(__file__).parents[1], **pipes) as child:
        try:
            assert child.stdout.readline() == "working\n", child.stderr.read()
            time.sleep(1)  # for the tasks to get into their kernels
            child.send_signal(signal.SIGINT)
            child.communicate(timeout=60)
        finally:
            child.kill()
    assert child.returncode == -signal.SIGINT


READ_ONLY = """
import os, xsphere
assert os.path.samefile(os.path.dirname(xsphere.__file__), "xsphere")
print(int(xsphere.grid(30).sphere.ripley_k(distances=[20016]).pairs[0]))
"""


@pytest.mark.slow
def test_a_read_only_install_without_a_home_works(tmp_path):
    package = tmp_path / "xsphere"
    shutil.copytree(Path(xsphere.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not stop root, but a file where each cache folder belongs stops everyone.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    before = set(tmp_path.rglob("*"))

    places = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTHONPYCACHEPREFIX")
    environment = {k: v for k, v in os.environ.items() if k not in places} | {"HOME": str(tmp_path / "home")}
    command = [sys.executable, "-c", READ_ONLY]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert int(done.stdout) == 72 * 71 // 2
    assert set(tmp_path.rglob("*")) == before
