from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings

import xsphere
from tests.support import cartesian, no_compute, rotated, seeds, station_array, table, uniform_lon_lat
from xsphere.errors import InputError
from xsphere.interpolation.triangulation import Options, TriangleSolver, Triangulation, station_gradients

LINEAR, LOCAL, GLOBAL = Triangulation(), Triangulation(degree=3), Triangulation(degree=3, gradients="global")
each_method = pytest.mark.parametrize("method", [LINEAR, LOCAL, GLOBAL], ids=["linear", "local", "global"])
WAVE = np.array([1.0, 2.0, -1.5])


def smooth(lon, lat):
    return np.sin(cartesian(lon, lat) @ WAVE)


def by_date(data):
    """Lazy values, with coordinates that stay in memory."""
    return data.copy(data=data.chunk(time=1).data)


def estimate(method, places, values, targets):
    return table(*places, z=values).sphere.interpolate(to=table(*targets), method=method).z.values


@pytest.mark.parametrize("shrink", [1, 0.2])
def test_linear_matches_a_search_of_all_empty_circles(shrink):
    places, targets = shrink * np.array(uniform_lon_lat(20)), shrink * np.array(uniform_lon_lat(300, 1))
    points, values, expected = cartesian(*places), smooth(*places), np.full(300, np.nan)
    for corners in map(list, combinations(range(20), 3)):
        if (points @ np.linalg.solve(points[corners], np.ones(3)) < 1 + 1e-10).all():
            shares = np.linalg.solve(points[corners].T, cartesian(*targets).T)
            inside = (shares >= 0).all(axis=0)
            expected[inside] = (values[corners] @ shares / shares.sum(axis=0))[inside]
    assert np.isnan(expected).any() == (shrink < 1)
    np.testing.assert_allclose(estimate(LINEAR, places, values, targets), expected, atol=1e-12)


@each_method
@pytest.mark.parametrize("shrink", [1, 0.1, 1e-5])
def test_returns_the_data_at_stations(method, shrink):
    places, values = 7 * (shrink < 1) + shrink * np.array(uniform_lon_lat(200)), np.sin(np.arange(200))
    np.testing.assert_allclose(estimate(method, places, values, places), values, atol=1e-9)


@pytest.mark.parametrize(("method", "order"), [(LINEAR, 2), (LOCAL, 3), (GLOBAL, 2)])
def test_order_of_convergence(method, order):
    targets, errors = uniform_lon_lat(5000, 1), []
    for places in map(uniform_lon_lat, (1000, 16000)):
        errors.append(np.abs(estimate(method, places, smooth(*places), targets) - smooth(*targets)).mean())
    assert np.log(errors[0] / errors[1]) / np.log(4) > order - 0.15


@pytest.mark.parametrize("gradients", [None, "local", "global"])
def test_only_the_cubic_keeps_its_slope_across_edges(gradients):
    solver = TriangleSolver(cartesian(*uniform_lon_lat(40)), Options(gradients))
    nodes = solver.prepare(np.sin(np.arange(40.0))[:, None])
    a, b, _ = solver.points[solver.mesh.triangles.T]
    steps = (0.3 * a + 0.7 * b + side * 1e-7 * np.cross(a, b) for side in (-1, 0, 1))
    left, on, right = (solver.predict(nodes, p / np.linalg.norm(p, axis=1)[:, None])[0] for p in steps)
    assert (np.abs(left - 2 * on + right).max() / 1e-7 < 1e-3) == (gradients is not None)


@each_method
@settings(max_examples=5)
@given(seed=seeds)
def test_a_grid_in_any_order_gives_one_surface(method, seed):
    places = np.reshape(np.meshgrid(np.arange(0.0, 360, 30), np.arange(-60.0, 61, 30)), (2, -1))
    rng = np.random.default_rng(seed)
    values, order, targets = rng.normal(size=60), rng.permutation(60), uniform_lon_lat(200)
    shuffled = estimate(method, places[:, order], values[order], targets)
    assert np.isfinite(shuffled).all()
    np.testing.assert_array_equal(shuffled, estimate(method, places, values, targets))


@each_method
@settings(max_examples=5)
@given(seed=seeds)
def test_rotation(method, seed):
    places, targets, values = uniform_lon_lat(60, seed), uniform_lon_lat(99, 1), np.sin(np.arange(60))
    turned = estimate(method, rotated(*places, seed), values, rotated(*targets, seed))
    np.testing.assert_allclose(turned, estimate(method, places, values, targets), atol=1e-8)


@each_method
def test_first_three_on_a_great_circle_and_targets_on_edges(method):
    places, values = ([0, 10, 20, 10], [0, 0, 0, 10]), [0, 1, 2, 1]
    found = estimate(method, places, values, ([5, 15, 10], [0, 0, 5]))
    np.testing.assert_allclose(found, [0.5, 1.5, 1], atol=1e-12 if method is LINEAR else 0.01)


def test_outside_and_max_distance():
    job = ([0, 20, 0], [0, 0, 20]), [1, 2, 3], ([21, 40, 7], [0, 0, 7])
    assert np.isnan(estimate(LINEAR, *job)).tolist() == [True, True, False]
    assert estimate(Triangulation(outside="nearest"), *job)[:2].tolist() == [2, 2]
    limited = Triangulation(outside="nearest", max_distance=500)
    np.testing.assert_array_equal(estimate(limited, *job), [2, np.nan, np.nan])


@each_method
def test_dates_gaps_and_chunks(method):
    places, values = uniform_lon_lat(50), np.random.default_rng(0).normal(size=(3, 50))
    values[1, :9] = values[2, 2:] = np.nan
    data, grid = station_array(*places, values), xsphere.grid(20)
    with no_compute():
        lazy = by_date(data).sphere.interpolate(to=grid, method=method, chunks=5)
    alone = data[1, 9:].sphere.interpolate(to=grid, method=method)
    np.testing.assert_allclose(lazy.z[1], alone.z, atol=1e-12)
    assert lazy.z[2].isnull().all()


@pytest.mark.slow
@pytest.mark.parametrize("shrink", [1, 0.2])
@pytest.mark.parametrize(("gradients", "tolerance"), [(None, 1e-12), ("local", 1e-9), ("global", 1e-3)])
def test_leave_one_out_matches_refitting(monkeypatch, gradients, tolerance, shrink):
    places = shrink * np.array(uniform_lon_lat(300))
    points, values, options = cartesian(*places), smooth(*places)[:, None], Options(gradients, True)
    monkeypatch.setattr("xsphere.interpolation.triangulation._STATIONS_PER_TASK", 100)
    method = xsphere.Triangulation(
        degree=3 if gradients else 1, gradients=gradients or "local", outside="nearest"
    )
    found = station_array(*places, values[:, 0]).sphere.cross_validate(method=method).predicted.values
    for i in range(0, 300, 3):
        rest = TriangleSolver(np.delete(points, i, 0), options)
        expected = rest.predict(rest.prepare(np.delete(values, i, 0)), points[[i]])[0]
        assert found[i] == pytest.approx(expected.item(), abs=tolerance)


@pytest.mark.parametrize(("gradients", "tolerance"), [("local", 0.01), ("global", 0.03)])
def test_gradients_match_the_closed_form(gradients, tolerance):
    lon, lat = uniform_lon_lat(5000)
    values = np.stack([smooth(lon, lat)] * 2)
    values[1, 0] = np.nan
    data = by_date(station_array(lon, lat, values).assign_attrs(units="K"))
    with no_compute():
        found = station_gradients(data, gradients=gradients)
    for way, axis in (("east", cartesian(lon + 90, 0)), ("north", cartesian(lon, lat + 90))):
        slopes = found[f"z_gradient_{way}"].compute()
        assert np.abs(slopes * 6371e3 - np.cos(cartesian(lon, lat) @ WAVE) * (axis @ WAVE)).mean() < tolerance
        assert slopes.units == "K m-1"
        assert np.argwhere(slopes.isnull().values).tolist() == [[1, 0]]


@pytest.mark.parametrize("lon", [[0], [0, 1], [0, 1, 2, 3]])
def test_refuses_stations_without_a_triangle(lon):
    with pytest.raises(InputError, match="riangle"):
        estimate(LINEAR, (lon, np.zeros(len(lon))), lon, ([0], [0]))


@pytest.mark.parametrize(
    "options", [{"degree": 2}, {"gradients": "global"}, {"outside": "zero"}, {"max_distance": 0}]
)
def test_refuses_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Triangulation(**options)


@pytest.mark.slow
@each_method
@pytest.mark.filterwarnings("ignore::xsphere.XsphereWarning")
def test_cross_validation_of_temperature_normals(method, data_file):
    stations = xsphere.read_stations(data_file("wmo_normals_9120_TAVG.csv"), missing=[-99.9, -876.5, -9999])
    errors = stations.sphere.cross_validate("Annual", method=method)["error"]
    assert np.nanmedian(np.abs(errors)) < 1
