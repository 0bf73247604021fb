import pickle
from functools import partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import xsphere
from tests.support import angle_matrix, cartesian, rotated, seeds, station_array, table, uniform_lon_lat
from xsphere.models.families import FAMILIES
from xsphere.spherical.neighbors import maximin_order

TRUTH = {"variance": 2.0, "scale": 1500.0, "nugget": 0.2}


def simulated(size, model=None, dates=(), seed=0):
    lon, lat = uniform_lon_lat(size, seed)
    covariance = (model or xsphere.Exponential(**TRUTH)).covariance(
        6371 * angle_matrix(lon, lat, lon, lat) * (1 - np.eye(size))
    )
    return (
        lon,
        lat,
        np.random.default_rng(seed).normal(size=(*dates, size)) @ np.linalg.cholesky(covariance).T + 10,
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_the_exact_fit_is_the_optimum_of_the_textbook_likelihood(method):
    lon, lat, z = simulated(150)
    height, errors = np.random.default_rng(1).uniform(0, [[2000], [0.3]], (2, 150))
    z = z - 0.0065 * height
    distances, design = 6371 * angle_matrix(lon, lat, lon, lat), np.column_stack([np.ones(150), height])
    contrasts = np.linalg.svd(design)[0][:, 2:]

    def log_likelihood(variance, scale, nugget):
        covariance = variance * np.exp(-distances / scale) + np.diag(nugget + errors)
        if method == "reml":
            return multivariate_normal(cov=contrasts.T @ covariance @ contrasts).logpdf(z @ contrasts)
        solved = np.linalg.solve(covariance, design)
        return multivariate_normal(
            design @ np.linalg.solve(design.T @ solved, z @ solved), covariance
        ).logpdf(z)

    stations = table(lon, lat, z=z, height=height, errors=errors)
    model = stations.sphere.fit_likelihood(
        "z", family="exponential", drift="height", method=method, measurement_error="errors"
    )
    reached = log_likelihood(model.variance, model.scale, model.nugget)
    best = minimize(lambda x: -log_likelihood(*np.exp(x)), np.log(list(TRUTH.values())))
    assert reached == pytest.approx(-best.fun, abs=0.01)
    if method == "ml":
        assert model.estimation.log_likelihood == pytest.approx(reached, abs=1e-8)
        assert model.estimation.aic == pytest.approx(2 * 5 - 2 * reached)


def test_vecchia_is_exact_with_all_neighbours_and_close_with_few():
    stations = station_array(*simulated(120))
    found = {
        neighbors: stations.sphere.fit_likelihood(
            family="exponential", neighbors=neighbors, **TRUTH
        ).estimation.log_likelihood
        for neighbors in ("all", 119, 15)
    }
    assert found[119] == pytest.approx(found["all"], abs=1e-8)
    assert found[15] == pytest.approx(found["all"], abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    [
        xsphere.Matern(variance=3, scale=600, smoothness=1.2, nugget=0.1),
        xsphere.Spherical(variance=3, scale=3000, nugget=0.5),
    ],
)
def test_simulated_parameters_are_recovered_within_their_errors(truth):
    lon, lat, z = simulated(1500, truth, dates=(4,))
    z[0, ::7] = np.nan
    estimation = station_array(lon, lat, z).sphere.fit_likelihood(family=type(truth)).estimation
    for name, value in estimation.parameters.items():
        assert abs(value - getattr(truth, name)) < 3.5 * estimation.standard_errors[name] < 0.6 * value


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xsphere.XsphereWarning")
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_can_be_fitted(family):
    model = station_array(*simulated(200, dates=(3,))).sphere.fit_likelihood(family=family)
    assert model.variogram(1000) == pytest.approx(xsphere.Exponential(**TRUTH).variogram(1000), rel=0.4)


@pytest.mark.slow
def test_standard_errors_match_the_spread_of_repeated_fits():
    lon, lat, z = simulated(250, dates=(40, 4))
    fits = [station_array(lon, lat, one).sphere.fit_likelihood(family="exponential").estimation for one in z]
    for name in ("variance", "scale"):
        spread = np.std([fit.parameters[name] for fit in fits])
        assert np.mean([fit.standard_errors[name] for fit in fits]) == pytest.approx(spread, rel=0.3)


def test_a_varying_coefficient_is_found():
    lon, lat, z = simulated(900)
    height = np.random.default_rng(1).uniform(0, 2000, 900)
    slope = 0.002 * (simulated(900, xsphere.Exponential(variance=1, scale=3000), dates=(2,))[2][1] - 10)
    stations = table(lon, lat, z=z + (slope - 0.0065) * height, height=height)
    fixed, varying = (
        stations.sphere.fit_likelihood("z", family="exponential", drift="height", varying=v)
        for v in (None, "height")
    )
    assert varying.covariates == ("height",)
    assert varying.estimation.aic < fixed.estimation.aic - 50
    found, errors = varying.estimation.parameters, varying.estimation.standard_errors
    assert abs(found["height.variance"] - 4e-6) < 3 * errors["height.variance"]


def test_units_rotation_and_pickling_change_nothing():
    lon, lat, z = simulated(200)
    model = pickle.loads(pickle.dumps(station_array(lon, lat, z).sphere.fit_likelihood(family="exponential")))
    other = station_array(*rotated(lon, lat, 0), 1e6 * z).sphere.fit_likelihood(
        family="exponential", sphere=xsphere.UNIT
    )
    np.testing.assert_allclose(
        [other.variance / 1e12, other.scale * 6371], [model.variance, model.scale], rtol=1e-4
    )
    assert model.estimation.neighbors == "all"


@pytest.mark.slow
def test_jason_3(data_file):
    winds = xsphere.read_stations(data_file("jason3_wind.csv"))
    rough, free = (
        winds.sphere.fit_likelihood("windspeed", family=family) for family in ("exponential", "matern")
    )
    assert free.estimation.log_likelihood > rough.estimation.log_likelihood - 0.1
    assert rough.sill == pytest.approx(winds.windspeed.var(), rel=0.3)


def test_white_noise_warns():
    with pytest.warns(xsphere.XsphereWarning, match="no spatial structure"):
        station_array(
            *uniform_lon_lat(200), np.random.default_rng(1).normal(size=200)
        ).sphere.fit_likelihood()


@given(seeds)
def test_maximin_order_equals_brute_force(seed):
    points = cartesian(*uniform_lon_lat(150, seed))
    order = maximin_order(points)
    apart = np.linalg.norm(points[:, None] - points[order], axis=-1)
    np.testing.assert_array_equal(np.minimum.accumulate(apart, axis=1).argmax(axis=0)[:-1], order[1:])


@pytest.mark.parametrize(
    ("z", "options", "message"),
    [
        ([1.1] * 9, {}, "constant"),
        ([1, 2] + [np.nan] * 7, {}, "at least two more"),
        (range(9), {"family": "cubic"}, "'exponential'"),
        (range(9), {"family": "exponential", "smoothness": 2}, "cannot fix"),
        (range(9), {"family": "linear", "method": "ml"}, "reml"),
        (range(9), {"drift": "height"}, "no variable 'height'"),
    ],
)
def test_bad_input(z, options, message):
    with pytest.raises(xsphere.XsphereError, match=message):
        table(*uniform_lon_lat(9), z=list(z)).sphere.fit_likelihood("z", **options)


@pytest.mark.parametrize("neighbors", [10, "all"])
def test_a_fit_does_not_depend_on_how_its_work_is_shared_out(monkeypatch, neighbors):
    rng = np.random.default_rng(0)
    lon, lat = uniform_lon_lat(90)
    values = rng.multivariate_normal(
        np.zeros(90), np.exp(-3 * angle_matrix(lon, lat, lon, lat)) + 0.2 * np.eye(90), 4
    )
    values[rng.random(values.shape) < 0.1] = np.nan
    data = xr.DataArray(values, {"lon": ("station", lon), "lat": ("station", lat)}, ("time", "station"), "z")
    fit = partial(xsphere.fit_likelihood, data, family="exponential", neighbors=neighbors)
    together = fit().estimation
    monkeypatch.setattr("xsphere.likelihood.scoring._FEWEST_TO_SHARE", 64)
    assert fit().estimation.parameters == pytest.approx(together.parameters, rel=1e-6)
