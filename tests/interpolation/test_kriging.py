import numpy as np
import pytest
from hypothesis import given

import xsphere
from tests.interpolation.textbook import textbook_kriging
from tests.support import cartesian, rotated, seeds, table, uniform_lon_lat

EXPONENTIAL = xsphere.Exponential(variance=2, scale=3000)
MODELS = [
    EXPONENTIAL,
    xsphere.Exponential(variance=2, scale=800, nugget=0.3, metric="chord"),
    xsphere.Spherical(variance=1.5, scale=4000, nugget=0.1),
    xsphere.Matern(variance=3, scale=900, smoothness=1.5),
    xsphere.Matern(variance=3, scale=0.4, smoothness=0.3, sphere=xsphere.UNIT),
]
solvers = pytest.mark.parametrize("neighbors", ["all", 12])


def sample(size=200, seed=0):
    lon, lat = uniform_lon_lat(size, seed)
    return lon, lat, cartesian(lon, lat) @ [1, 2, 3] + np.random.default_rng(seed).normal(10, 0.2, size)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("neighbors", [None, 1, 5, 32])
@pytest.mark.parametrize("exact", [True, False])
def test_matches_the_textbook(model, neighbors, exact):
    lon, lat, z = sample()
    targets = uniform_lon_lat(61, seed=1)
    found = table(lon, lat, z=z).sphere.krige(
        to=table(*targets), model=model, neighbors=neighbors or "all", exact=exact
    )
    expected = textbook_kriging(lon, lat, z, *targets, model, neighbors=neighbors, exact=exact)
    np.testing.assert_allclose([found.z, found.z_variance], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("neighbors", [None, 4])
def test_max_distance_limits_the_stations(neighbors):
    lon, lat, z = sample()
    targets = uniform_lon_lat(150, seed=1)
    found = table(lon, lat, z=z.astype(int)).sphere.krige(
        to=table(*targets), model=EXPONENTIAL, neighbors=neighbors or "all", max_distance=1300
    )
    expected = textbook_kriging(
        lon, lat, z.astype(int), *targets, EXPONENTIAL, neighbors=neighbors, max_distance=1300
    )
    assert 0 < found.z.isna().sum() < 50
    np.testing.assert_allclose([found.z, found.z_variance], expected, rtol=0, atol=1e-9)


def test_real_stations_with_repeats_match_the_textbook(data_file):
    with pytest.warns(xsphere.XsphereWarning):
        stations = xsphere.read_stations(
            data_file("wmo_normals_9120_TAVG.csv"), missing=[-99.9, -876.5, -9999]
        )
    stations = stations[stations.geometry.duplicated(keep=False) | (stations.index % 4 == 0)]
    model, targets = xsphere.Exponential(variance=90, scale=4000, nugget=0.5), uniform_lon_lat(40)
    found = stations.sphere.krige("Annual", to=table(*targets), model=model, neighbors="all")
    valid = stations[~stations.is_empty].dropna(subset="Annual")
    expected = textbook_kriging(valid.geometry.x, valid.geometry.y, valid.Annual.to_numpy(), *targets, model)
    np.testing.assert_allclose([found.Annual, found.Annual_variance], expected, rtol=0, atol=1e-8)


@solvers
def test_exact_returns_the_data_and_inexact_smooths_them(neighbors):
    lon, lat, z = sample()
    stations, model = table(lon, lat, z=z), xsphere.Exponential(variance=2, scale=3000, nugget=1)
    exact = stations.sphere.krige(to=table(lon + 360, lat), model=model, neighbors=neighbors)
    np.testing.assert_array_equal([exact.z, exact.z_variance], [z, 0 * z])
    smooth = stations.sphere.krige(to=stations, model=model, neighbors=neighbors, exact=False)
    nearby = stations.sphere.krige(to=table(lon, lat + 1e-7), model=model, neighbors=neighbors)
    np.testing.assert_allclose([smooth.z, smooth.z_variance + 1], [nearby.z, nearby.z_variance], atol=1e-6)


@pytest.mark.slow
@solvers
@given(seed=seeds)
def test_rotation_and_order_change_nothing(neighbors, seed):
    lon, lat, z = sample(60, seed)
    targets, options = uniform_lon_lat(20, seed + 1), {"model": EXPONENTIAL, "neighbors": neighbors}
    before = table(lon, lat, z=z).sphere.krige(to=table(*targets), **options)
    after = table(*rotated(lon, lat, seed), z=z)[::-1].sphere.krige(
        to=table(*rotated(*targets, seed)), **options
    )
    np.testing.assert_allclose(after[["z", "z_variance"]], before[["z", "z_variance"]], atol=1e-9)


@solvers
def test_a_pole_has_one_value(neighbors):
    lon, lat, z = sample()
    found = table(lon, lat, z=z).sphere.krige(
        to=xsphere.grid(10, kind="poles"), model=EXPONENTIAL, neighbors=neighbors
    )
    assert np.ptp(found.z.sel(lat=[-90, 90]).values, axis=1).max() < 1e-12


def test_the_antimeridian_is_no_edge():
    found = table([179, -179], [0, 0], z=[0, 2]).sphere.krige(
        to=table([180, -180], [0, 0]), model=EXPONENTIAL
    )
    np.testing.assert_allclose(found.z, 1)


def test_repeats_without_a_nugget_are_averaged_with_a_warning():
    targets = table([0, 4], [0, 4])
    with pytest.warns(xsphere.XsphereWarning, match="averaged"):
        found = table([0, 0, 9], [0, 0, 9], z=[1, 3, 7]).sphere.krige(to=targets, model=EXPONENTIAL)
    assert found.equals(table([0, 9], [0, 9], z=[2, 7]).sphere.krige(to=targets, model=EXPONENTIAL))


def test_one_station_gives_its_value_with_twice_the_variogram():
    found = table([0], [0], z=[5]).sphere.krige(to=table([90], [0]), model=EXPONENTIAL)
    np.testing.assert_allclose(
        [found.z[0], found.z_variance[0]], [5, 2 * EXPONENTIAL.variogram(6371 * np.pi / 2)]
    )


def test_a_singular_system_is_refused_whole_and_bounded_locally():
    lon, lat, z = sample()
    stations, smooth = table(lon / 1e4, lat / 1e4, z=z), xsphere.Matern(variance=1, scale=5000, smoothness=4)
    with pytest.raises(xsphere.XsphereError, match="nugget"):
        stations.sphere.krige(to=stations, model=smooth, neighbors="all")
    found = stations.sphere.krige(to=table(lon / 2e4, lat / 2e4), model=smooth, neighbors=20)
    assert found.z.between(z.min() - np.ptp(z), z.max() + np.ptp(z)).all()
    assert (found.z_variance >= 0).all()


@pytest.mark.filterwarnings("ignore::xsphere.XsphereWarning")
def test_without_a_model_one_is_fitted():
    lon, lat, z = sample(600)
    targets = uniform_lon_lat(200, seed=1)
    found = table(lon, lat, z=z).sphere.krige(to=table(*targets))
    assert np.std(found.z - cartesian(*targets) @ [1, 2, 3]) < 0.15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": 3}, "covariance model"),
        ({"neighbors": 0}, "at least 1"),
        ({"neighbors": "some"}, "'auto', 'all'"),
        ({"max_distance": -1}, "above zero"),
        ({"chunks": {"x": 2}}, "'lat', 'lon'"),
        ({"to": xsphere.grid(0.0001)}, "coarser"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(xsphere.XsphereError, match=message):
        table([0], [0], z=[1]).sphere.krige(**{"to": xsphere.grid(30), "model": EXPONENTIAL} | options)
