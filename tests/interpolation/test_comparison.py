import numpy as np
import pytest
import xarray as xr

import xsphere
from tests.support import cartesian, no_compute, station_array, table, uniform_lon_lat
from xsphere import InverseDistance, Nearest, transforms


def mountains(size=300):
    lon, lat = uniform_lon_lat(size)
    height = np.random.default_rng(1).uniform(0, 2000, size)
    return table(lon, lat, z=cartesian(lon, lat) @ [5, 3, 9] - 0.0065 * height, Elevation=height)


def test_the_table_is_ranked_and_equals_separate_validations():
    data, lapse = mountains(), transforms.LapseRate(elevation="Elevation")
    methods = {"plain": "inverse_distance", "near": Nearest(), "smart": ("inverse_distance", lapse)}
    found = data.sphere.compare("z", methods=methods, folds=5)
    assert found.index.tolist() == ["smart", "plain", "near"]
    alone = data.sphere.cross_validate("z", method="nearest", folds=5)
    np.testing.assert_allclose(found.loc["near", ["rmse", "mae", "mbe"]], [alone.rmse, alone.mae, alone.mbe])
    assert found.rmse_excess["plain"] > 5 * found.rmse_excess_standard_error["plain"] > 0


def test_a_method_gains_nothing_by_skipping_hard_stations():
    data, choosy = mountains(), InverseDistance(max_distance=700)
    found = data.sphere.compare("z", methods={"choosy": choosy, "all": "nearest"})
    skipped = data.sphere.cross_validate("z", method=choosy).error.isnull()
    assert found.unscored.to_dict() == {"choosy": int(skipped.sum()), "all": 0}
    assert found.mae["all"] == pytest.approx(
        abs(data.sphere.cross_validate("z", method="nearest").error[~skipped]).mean()
    )


@pytest.mark.slow
def test_gridded_scores_weigh_area_and_not_stations(tmp_path):
    sparse, crowd = np.array(uniform_lon_lat(200)), np.array(uniform_lon_lat(2000, 1)) / 100
    values = np.append(np.random.default_rng(0).normal(size=200), np.zeros(2000))
    validation = station_array(*np.hstack([sparse, crowd]), values).sphere.cross_validate(method="nearest")
    with no_compute():
        lazy = validation.assign(error=validation.error.variable.chunk()).sphere.grid_errors(
            to=xsphere.grid(2), method="nearest"
        )
    areas = validation.sphere.cell_area()
    assert lazy.rmse.compute() == pytest.approx(
        float((validation.error**2).weighted(areas).mean()) ** 0.5, rel=0.02
    )
    assert lazy.rmse > 3 * validation.rmse
    lazy.to_netcdf(tmp_path / "errors.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "errors.nc"), lazy.compute())


@pytest.mark.parametrize(
    ("methods", "message"),
    [("nearest", "list"), ([], "list"), (["cubic"], "While validating cubic"), ([("nearest",)], "tuple")],
)
def test_bad_methods(methods, message):
    with pytest.raises(xsphere.XsphereError, match=message):
        mountains(20).sphere.compare("z", methods=methods)
