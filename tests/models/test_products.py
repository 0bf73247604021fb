"""Products of models, and the Matérn that varies with latitude."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given

import xsphere
from tests.support import angle_matrix, cartesian, seeds, table, uniform_lon_lat
from xsphere import Exponential, InputError, LatitudeMatern, Matern, Spherical
from xsphere.models.model import covariances_of

FIRST, SECOND = Matern(variance=2, scale=900, nugget=0.5), Spherical(variance=3, scale=4000, nugget=1)
VARYING = LatitudeMatern(
    lat=[-60, 0, 50], variances=[4, 1, 9], scales=[300, 6000, 900], smoothness=[0.5, 3, 1], nugget=0.1
)
STRETCHED = FIRST.anisotropic(angle=30, factor=2)

NAMES = {name: getattr(xsphere.models, name) for name in xsphere.models.__all__}


def matrix(model, lon, lat):
    return covariances_of(model).between(cartesian(lon, lat), cartesian(lon, lat))


def test_a_product_multiplies_covariances():
    distances, places = np.linspace(0, 5000, 11), uniform_lon_lat(50)
    np.testing.assert_allclose(
        (FIRST * SECOND).covariance(distances), FIRST.covariance(distances) * SECOND.covariance(distances)
    )
    for one in (FIRST, STRETCHED, VARYING):
        np.testing.assert_allclose(
            matrix(one * SECOND, *places), matrix(one, *places) * matrix(SECOND, *places), atol=1e-10
        )
    with pytest.raises(InputError, match="sill"):
        FIRST * xsphere.Linear(variance=1)


def test_two_exponentials_krige_as_one():
    stations, grid = table(*uniform_lon_lat(40), z=np.arange(40.0)), xsphere.grid(30)
    models = (
        Exponential(variance=2, scale=3000) * Exponential(variance=3, scale=6000),
        Exponential(variance=6, scale=2000),
    )
    np.testing.assert_allclose(
        *(stations.sphere.krige(to=grid, model=one).to_array() for one in models), rtol=1e-9
    )


@pytest.mark.parametrize(
    "model",
    [FIRST * SECOND, (FIRST + SECOND) * STRETCHED + FIRST, VARYING, xsphere.Helmholtz(rotational=FIRST)],
    ids=lambda one: one.family,
)
def test_they_are_stored_whole(model):
    assert (
        xsphere.model_from_dict(json.loads(json.dumps(model.to_dict())))
        == pickle.loads(pickle.dumps(model))
        == model
    )
    assert eval(repr(model), NAMES) == model


@given(seeds)
def test_the_varying_matern_is_positive_definite(seed):
    assert np.linalg.eigvalsh(matrix(VARYING, *uniform_lon_lat(80, seed))).min() > -1e-12


@pytest.mark.parametrize(("lat", "own"), [(-60, (4, 300, 0.5)), (0, (1, 6000, 3)), (80, (9, 900, 1))])
def test_along_a_parallel_it_is_the_plain_matern(lat, own):
    lags = np.array([0, 1, 10, 90])
    plain = Matern(variance=own[0], scale=own[1], smoothness=own[2], nugget=0.1, metric="chord")
    expected = plain.covariance(6371 * angle_matrix([0], [lat], lags, lat + 0 * lags)[0].round(14))
    np.testing.assert_allclose(VARYING.covariance_by_latitude(lat, lat, lags), expected, rtol=1e-9)


def test_its_fields_and_error_bars_agree():
    fields = xsphere.simulate(VARYING, to=xsphere.grid(15, kind="poles"), realizations=60, seed=0)
    np.testing.assert_allclose(
        (fields**2).mean(["realization", "lon"]).sel(lat=[-60, 60]), [4.1, 9.1], rtol=0.15
    )
    for neighbors in ("all", 20):
        found = fields.isel(lat=slice(1, -1)).sphere.cross_validate(
            method=xsphere.Kriging(model=VARYING, neighbors=neighbors)
        )
        assert found.standardized_error.std() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "model",
    [
        SECOND,
        xsphere.Linear(variance=2, scale=100),
        xsphere.Power(variance=2, scale=100, exponent=0.5),
        xsphere.Wendland(variance=1, scale=900),
    ],
    ids=lambda one: one.family,
)
def test_refused_anisotropy_names_a_near_model(model):
    with pytest.raises(InputError, match="The nearest is") as refusal:
        model.anisotropic(angle=0, factor=2)
    nearest = eval(str(refusal.value).split("The nearest is ")[1][:-1], NAMES)
    distances = np.linspace(0, min(model.practical_range, 1000), 9)
    difference = nearest.anisotropic(angle=0, factor=2).variogram(distances) - model.variogram(distances)
    assert np.abs(difference).max() < 0.25 * model.variogram(distances[-1])
