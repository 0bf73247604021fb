"""Fits of every family, of nested and anisotropic models, from first guesses, and to other estimators."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests.support import station_array, uniform_lon_lat
from tests.variograms.test_fitting import LAGS, TRUTHS, assert_close, binned, noisy
from xsphere import UNIT, XsphereError, XsphereWarning
from xsphere.models import Exponential, Gaussian, Spherical, Wendland
from xsphere.models.families import FAMILIES
from xsphere.variograms.fitting import fit

NESTED = Spherical(variance=2, scale=700, nugget=0.3) + Exponential(variance=5, scale=2500)
NAMES = ["spherical", "exponential"]


def stretched(angle):
    return Exponential(variance=2, scale=1500, nugget=0.4, metric="chord").anisotropic(angle=angle, factor=3)


def directional(model, azimuths=(0, 45, 90, 135), **attrs):
    """Each bin is the mean over a fine fan of the bearings that the cone and the band admit."""
    fan = np.linspace(-22.5, 22.5, 901)
    inside = np.abs(LAGS[:, None] * np.sin(np.radians(fan))) <= attrs.get("bandwidth", np.inf)
    curves = [model.variogram(LAGS[:, None] + 0 * fan, azimuth=azimuth + fan) for azimuth in azimuths]
    joined = xr.concat([binned(curve.mean(axis=1, where=inside)) for curve in curves], "azimuth")
    joined = joined.assign_coords(azimuth=list(azimuths), lag_upper=joined.lag + 100)
    return joined.assign_attrs(tolerance=22.5, **attrs)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_recovers_its_parameters(name):
    family = FAMILIES[name]
    shapes = {key: np.sqrt(np.prod(shape.searched)) for key, shape in family._shapes.items()}
    truth = family(variance=3, scale=2000 if family._scale_is_free else 1, nugget=0.4, **shapes)
    found = fit(binned(truth.variogram(LAGS)), name, metric=truth.metric)
    assert_close(found, truth, rel=1e-3)
    assert {key: getattr(found, key) for key in shapes} == pytest.approx(shapes, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"family": NAMES},
        {"family": NAMES, "scale": [700, None], "nugget": 0.3},
        {"family": NAMES, "initial": {"scale": [500, 4000]}},
        {
            "initial": Spherical(variance=1, scale=0.1, sphere=UNIT)
            + Exponential(variance=1, scale=1, sphere=UNIT)
        },
    ],
)
def test_nested_model_is_recovered(options):
    for found, expected in zip(
        fit(binned(NESTED.variogram(LAGS)), **options).terms, NESTED.terms, strict=True
    ):
        assert_close(found, expected)


def test_nested_fit_in_other_units():
    gamma = noisy(NESTED)
    km, radians = fit(binned(gamma), NAMES), fit(binned(1e-20 * gamma, LAGS / 6371, UNIT), NAMES)
    np.testing.assert_allclose(1e20 * radians.variogram(LAGS / 6371), km.variogram(LAGS), rtol=1e-5)


def test_a_guess_chooses_between_equal_answers():
    truth = Spherical(variance=2, scale=900) + Spherical(variance=1, scale=4000)
    for guess, scales in [([700, 5000], [900, 4000]), ([5000, 700], [4000, 900])]:
        found = fit(binned(truth.variogram(LAGS)), ["spherical"] * 2, initial={"scale": guess})
        assert [term.scale for term in found.terms] == pytest.approx(scales)


@pytest.mark.parametrize(("angle", "attrs"), [(30, {}), (178, {}), (100, {"bandwidth": 600})])
def test_anisotropy_is_recovered_through_the_cones(angle, attrs):
    found = fit(directional(stretched(angle), **attrs), "exponential", anisotropic=True)
    assert (found.angle, found.factor, found.nugget) == pytest.approx((angle, 3, 0.4), rel=0.01)


def test_nested_terms_share_their_anisotropy():
    parts = Exponential(variance=2, scale=600, nugget=0.2) + Gaussian(variance=3, scale=4000)
    data = directional(parts.anisotropic(angle=70, factor=2))
    found = fit(data, ["exponential", "gaussian"], anisotropic=True)
    scales = [term.scale for term in found.model.terms]
    assert (found.angle, found.factor, *scales) == pytest.approx((70, 2, 600, 4000), rel=0.01)


def test_settings_come_by_keyword_or_with_a_guess():
    truth = Wendland(variance=2, scale=4000, smoothness=4)
    for options in ({"family": "wendland", "smoothness": 4}, {"initial": truth}):
        assert_close(fit(binned(truth.variogram(LAGS)), **options), truth)


def test_two_azimuths_need_a_fixed_angle():
    data = directional(stretched(90), azimuths=(0, 90, 180))
    assert fit(data, "exponential", angle=90).factor == pytest.approx(3, rel=0.01)
    with pytest.raises(XsphereError, match="at least 3 directions"):
        fit(data, anisotropic=True)


def test_an_anisotropic_guess_gives_an_anisotropic_fit():
    assert fit(directional(stretched(30)), initial=stretched(60)).angle == pytest.approx(30, abs=0.1)


def test_covariance_is_fitted_but_for_its_nugget():
    data = binned(TRUTHS[0].covariance(LAGS)).assign_attrs(estimator="covariance")
    assert_close(fit(data, nugget=0.5), TRUTHS[0])
    with pytest.warns(XsphereWarning, match="nothing of the nugget"):
        assert fit(data).nugget == 0
    with pytest.raises(XsphereError, match="no sill"):
        fit(data, "linear")


@pytest.mark.parametrize(
    "estimator", ["cross", "general_relative", "pairwise_relative", "madogram", "rodogram", "correlogram"]
)
def test_other_estimators_are_refused(estimator):
    with pytest.raises(XsphereError, match=f"cannot be fitted to the estimator '{estimator}'"):
        fit(binned(LAGS).assign_attrs(estimator=estimator))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": []}, "a list of them"),
        ({"family": NAMES, "scale": 300}, "each of the 2"),
        ({"family": ["spherical", "matern"], "smoothness": [1, 1]}, "Term 1 has no smoothness"),
        ({"initial": 3}, "a model or a dict"),
        ({"initial": {"range": 3}}, "cannot start from 'range'"),
        ({"family": "spherical", "initial": NESTED}, "1 term"),
        ({"anisotropic": True}, "azimuth="),
        ({"family": "spherical", "anisotropic": True}, "not positive definite"),
        ({"metric": "arc", "anisotropic": True}, "only with the chord"),
        ({"factor": 0.5}, "1 or more"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(XsphereError, match=message):
        fit(binned(noisy(NESTED)), **options)


def test_plot_has_a_curve_for_each_azimuth():
    ax = directional(stretched(30)).sphere.plot(model=stretched(30))
    for azimuth, line, markers in zip((0, 45, 90, 135), ax.lines, ax.collections, strict=True):
        np.testing.assert_allclose(
            line.get_ydata(), stretched(30).variogram(line.get_xdata(), azimuth=azimuth)
        )
        np.testing.assert_array_equal(line.get_color(), markers.get_facecolor()[0])
    plt.close(ax.figure)


def test_plot_shows_negative_covariances_and_the_models_covariance():
    lon, lat = uniform_lon_lat(100)
    result = station_array(lon, lat, lat).sphere.variogram(estimator="covariance", max_distance=20_000)
    ax = result.sphere.plot(model=TRUTHS[0])
    assert ax.get_ylim()[0] < result.gamma.min() < 0
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 2 * np.exp(-ax.lines[0].get_xdata() / 800))
    plt.close(ax.figure)
