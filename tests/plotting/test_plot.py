import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xsphere
from tests.support import station_array, table, uniform_lon_lat

STATIONS = station_array(*uniform_lon_lat(80), np.random.default_rng(0).normal(size=(2, 80)))
MODEL = xsphere.Exponential(variance=1, scale=0.2, sphere=xsphere.UNIT)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def reopened(tmp_path):
    def through_netcdf(result):
        result.to_netcdf(tmp_path / "result.nc")
        return xr.load_dataset(tmp_path / "result.nc")

    return through_netcdf


def test_k_is_drawn_against_randomness(reopened):
    k = STATIONS.sphere.ripley_k()
    ax = reopened(k).sphere.plot()
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), k.k - k.k_csr)
    assert ax.get_xlabel() == "distance (km)"


def test_a_variogram_shows_each_date_and_the_model_in_its_own_units(reopened):
    variogram = STATIONS.sphere.variogram(bins=5)
    ax = reopened(variogram).sphere.plot(model=MODEL)
    np.testing.assert_allclose(ax.collections[1].get_offsets()[:, 1], variogram.gamma[1])
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, 1 - np.exp(-x / 6371 / 0.2))


def test_a_field_and_its_spectrum(reopened):
    field = reopened(STATIONS[0].sphere.krige(to=xsphere.grid(10), model=MODEL))
    ax = field.sphere.plot()
    np.testing.assert_allclose(ax.collections[0].get_array(), field.z)
    spectrum = field.z.sphere.spectrum()
    np.testing.assert_allclose(reopened(spectrum).sphere.plot().lines[0].get_ydata(), spectrum.power[1:])


def test_users_text_is_not_a_formula():
    ax = table([0, 1], [0, 1], **{r"$\cost$": [1, 2]}).sphere.plot(r"$\cost$")
    ax.figure.canvas.draw()
    assert ax.figure.axes[-1].get_xlabel() == r"\$\cost\$"


def test_a_map_of_several_dates_asks_for_one():
    with pytest.raises(xsphere.XsphereError, match=r"isel\(time=0\)"):
        STATIONS.sphere.plot()
