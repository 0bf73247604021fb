from pathlib import Path

import pytest

from tests.test_examples import in_scratch_folder, run  # noqa: F401  (a fixture that applies itself)


@pytest.mark.slow
def test_axial_symmetry(data_file):
    data_file("ncep_uwnd_200hPa_mean.nc")
    data_file("ncep_vwnd_200hPa_mean.nc")
    rmse = run("axial_symmetry")["rmse"]
    assert rmse["u", "non-parametric"] < rmse["u", "parametric"] < rmse["u", "isotropic"]
    assert rmse["v", "non-parametric"] < rmse["v", "isotropic"]
    assert rmse["v", "parametric"] < 0.9
    assert Path("axial_symmetry.png").exists()
