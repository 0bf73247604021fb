import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "quick", max_examples=20, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="count a skipped test as a failure")


def pytest_collection_finish():
    # The modules and numba's compiler hold millions of objects, which every full collection would walk.
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--fail-on-skip"):
        report.outcome = "failed"
        report.longrepr = f"Skipped, with --fail-on-skip: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data_file():
    """Gives the path of a real data file, or skips the test."""

    def find(name):
        folder = os.environ.get("XSPHERE_DATA_DIR")
        if not folder or not (Path(folder) / name).exists():
            pytest.skip(f"needs {name} in the folder that XSPHERE_DATA_DIR names")
        return Path(folder) / name

    return find
