from pathlib import Path

import pytest

from tests.test_examples import in_scratch_folder, run  # noqa: F401  (a fixture that applies itself)


@pytest.mark.slow
def test_winds(data_file):
    data_file("ncep_uwnd_200hPa_mean.nc")
    data_file("ncep_vwnd_200hPa_mean.nc")
    found = run("winds")
    potential = found["parts"].velocity_potential
    outflow = potential.isel(potential.argmin(...))
    assert 100 < outflow.lon < 180  # the Asian monsoon and the west Pacific warm pool
    assert 0 < outflow.lat < 30
    assert found["energy"].rotational.sum() > 20 * found["energy"].divergent.sum()
    assert Path("winds.png").exists()
