"""The pictures of results that are not maps show the results' own numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose

import xsphere
from tests.test_metadata import BOTH, FIELDS, MODEL, result
from xsphere.errors import InputError


@pytest.fixture(autouse=True)
def close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def image_of(ax):
    return ax.collections[0].get_array().filled(np.nan)


@pytest.mark.parametrize("name", ["cross_validate", "cross_validate of a series"])
def test_cross_validation_has_a_histogram_a_scatter_plot_and_statistics(name):
    found = result(name)
    figure = found.sphere.plot().figure
    figure.canvas.draw()
    histogram, scatter, table = figure.axes[-3:]
    assert sum(bar.get_height() for bar in histogram.patches) == found.error.size
    pairs = np.column_stack([found.predicted.values.ravel(), found.observed.values.ravel()])
    assert_allclose(scatter.collections[0].get_offsets(), pairs)
    assert f"RMSE (K) = {float((found.rmse**2).mean()) ** 0.5:.3g}" in table.texts[0].get_text()


def test_cross_validation_adds_no_panels_to_a_figure_that_is_given():
    figure, ax = plt.subplots()
    assert result("cross_validate").sphere.plot(ax=ax) is ax
    assert len(figure.axes) == 2  # the map and its colour bar


def test_coefficients_are_a_triangle():
    found = result("to_harmonics")
    shown = image_of(found.T.sphere.plot())
    assert_allclose(shown, found.where(abs(found.order) <= found.degree))
    assert np.isfinite(shown).sum() == 9**2


def test_power_by_order_has_a_logarithmic_scale_unless_limits_are_given():
    found = result("spectrum by order")
    assert isinstance(found.sphere.plot().collections[0].norm, LogNorm)
    assert found.sphere.plot(vmin=0, vmax=2).collections[0].get_clim() == (0, 2)


def test_kinetic_energy_is_drawn_with_its_parts():
    curves = {
        line.get_label(): line.get_ydata() for line in result("kinetic_energy_spectrum").sphere.plot().lines
    }
    assert_allclose(curves["total"], curves["rotational"] + curves["divergent"])


def test_axial_covariance_is_an_image_of_whichever_axes_are_left():
    found = result("axial_covariance")
    assert_allclose(image_of(found.sphere.plot())[3], found.covariance.isel(lat_p=3, lat_q=3))
    assert_allclose(image_of(found.isel(lag=1).sphere.plot()), found.covariance.isel(lag=1))
    one = found.isel(lat_p=3, lat_q=4)
    assert_allclose(one.sphere.plot("gamma").lines[0].get_ydata(), one.gamma)


def test_a_kriged_series_lies_in_its_interval():
    found = result("krige_mean")
    band = found.sphere.plot().collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(band.max(), (found.z + 1.96 * found.z_standard_error).max())


@pytest.mark.parametrize(
    ("name", "var"),
    [
        ("ripley_k", "l"),
        ("j_function", "j"),
        ("envelope", "observed"),
        ("variogram", "gamma"),
        ("covariance_function", "covariance"),
        ("circle_variogram", "gamma"),
        ("krige_mean", "z"),
        ("cross_validate of a series", "rmse"),
    ],
)
def test_a_variable_taken_from_a_result_is_its_curve(name, var):
    curve = result(name)[var]
    assert_allclose(curve.sphere.plot().lines[0].get_ydata(), curve)


@pytest.mark.parametrize(
    ("name", "var"),
    [("zonal_spectrum", "power"), ("axial_covariance", "covariance"), ("to_vector_harmonics", "rotational")],
)
def test_a_variable_taken_from_a_result_is_its_image(name, var):
    assert_allclose(image_of(result(name)[var].sphere.plot()), image_of(result(name).sphere.plot()))


def test_a_model_is_its_variogram_or_covariance():
    distance, gamma = xsphere.plot(MODEL).lines[0].get_data()
    assert_allclose(gamma, 1.1 - np.exp(-distance / 3000))
    distance, covariance = xsphere.plot(MODEL, "covariance", max_distance=500).lines[0].get_data()
    assert distance[-1] == 500
    assert_allclose(covariance, np.exp(-distance / 3000))


def test_models_with_several_curves_name_them():
    tilted = xsphere.plot(MODEL.anisotropic(angle=30, factor=2))
    assert tilted.get_legend_handles_labels()[1] == ["azimuth 30", "azimuth 120", "sill"]
    assert xsphere.plot(BOTH).get_legend_handles_labels()[1] == ["z", "z with w", "w"]


def test_what_makes_no_picture_is_refused_before_a_figure_opens():
    with pytest.raises(InputError, match="a few numbers"):
        result("krige_mean").isel(time=0).sphere.plot()
    with pytest.raises(InputError, match=r"isel\(time=0\)"):
        FIELDS.sphere.to_harmonics().sphere.plot()
    with pytest.raises(InputError, match="cross_power"):
        result("cross_spectrum").sphere.plot("power")
    assert not plt.get_fignums()


def test_filtered_coefficients_are_still_a_triangle():
    assert np.isfinite(image_of(result("to_harmonics").sphere.truncate(lmax=3).sphere.plot())).sum() >= 4**2


def test_anomalies_from_a_mean_are_still_a_map():
    anomalies = (FIELDS - result("mean")).isel(time=0).assign_attrs(result("mean").attrs)
    assert hasattr(anomalies.sphere.plot(), "projection")


def test_the_calibration_curve_is_each_intervals_coverage():
    found = result("cross_validate")
    levels, shares = found.sphere.plot(kind="calibration").lines[-1].get_data()
    assert np.interp(0.5, levels, shares) == float((abs(found.pit - 0.5) <= 0.25).mean())
    assert len(found.sphere.plot().figure.axes) == 6
    with pytest.raises(InputError, match="no 'pit'"):
        found.drop_vars("pit").sphere.plot(kind="calibration")
