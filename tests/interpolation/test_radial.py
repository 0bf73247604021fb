import numpy as np
import pytest
from hypothesis import given, settings

import xsphere
from tests.support import angle_matrix, cartesian, rotated, seeds, station_array, table, uniform_lon_lat
from xsphere.interpolation.splines import Multiquadric, Spline


def log(x):
    return np.log(np.maximum(x, 1e-300))


def plate(d):
    return (2 * np.sin(d / 2)) ** 2 * (log(2 * np.sin(d / 2)) - 1)


KERNELS = [
    (Multiquadric, {}, lambda d: -2 * np.sin(d / 2)),
    (Multiquadric, {"tension": 0.9}, lambda d: -np.sqrt(1.81 - 1.8 * np.cos(d))),
    (Multiquadric, {"tension": 0.8, "reciprocal": True}, lambda d: (1.64 - 1.6 * np.cos(d)) ** -0.5),
    (Spline, {}, plate),
    (Spline, {"form": "arc_log"}, lambda d: d**2 * log(d)),
    (Spline, {"form": "arc_log_square"}, lambda d: d**2 * log(d**2)),
    (Spline, {"form": "arc_log_minus_one"}, lambda d: d**2 * (log(d) - 1)),
]
DEFAULTS = [Multiquadric(), Multiquadric(reciprocal=True), Spline()]


def weights(kernel, lon, lat, to, smoothing):
    matrix = kernel(angle_matrix(lon, lat, lon, lat)) + smoothing * np.eye(len(lon))
    matrix = np.pad(matrix, (0, 1), constant_values=1)
    matrix[-1, -1] = 0
    sides = np.pad(kernel(angle_matrix(lon, lat, *to)), ((0, 1), (0, 0)), constant_values=1)
    return np.linalg.solve(matrix, sides)[:-1].T


def field(lon, lat):
    x, y, z = cartesian(lon, lat).T
    return np.sin(3 * x) + y * z


def estimate(lon, lat, z, to, method):
    return table(lon, lat, z=z).sphere.interpolate("z", to=table(*to), method=method)


# Smoothing can cancel a negative eigenvalue of an arc form, and the true solution is then wild.
@pytest.mark.filterwarnings("ignore:Some estimates lie outside")
@pytest.mark.parametrize("smoothing", [0, 0.01])
@pytest.mark.parametrize("count", [12, 50])
@pytest.mark.parametrize(("kind", "options", "kernel"), KERNELS)
def test_equals_a_dense_solve(kind, options, kernel, count, smoothing):
    (lon, lat), to = uniform_lon_lat(50), np.hstack([uniform_lon_lat(9, 1), uniform_lon_lat(50)])
    z, method = field(lon, lat), kind(**options, neighbors=count, smoothing=smoothing)
    order = angle_matrix(*to, lon, lat).argsort(axis=1)

    def solved(rows, target):
        return (weights(kernel, lon[rows], lat[rows], to[:, [target]], smoothing) @ z[rows])[0]

    found = estimate(lon, lat, z, to, method).z
    np.testing.assert_allclose(found, [solved(rows[:count], i) for i, rows in enumerate(order)], atol=1e-8)
    assert np.allclose(found[9:], z, atol=1e-8) == (smoothing == 0)
    withheld = table(lon, lat, z=z).sphere.cross_validate("z", method=method).predicted
    expected = [solved(order[i, 1 : count + 1], i) for i in range(9, 59)]
    np.testing.assert_allclose(withheld, expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("count", [20, 80])
def test_gcv_equals_brute_force(count):
    lon, lat = uniform_lon_lat(80)
    z = field(lon, lat) + np.random.default_rng(2).normal(0, 0.3, 80)

    def score(smoothing):
        hat = np.zeros((80, 80))
        for i, rows in enumerate(angle_matrix(lon, lat, lon, lat).argsort(axis=1)[:, :count]):
            hat[i, rows] = weights(plate, lon[rows], lat[rows], (lon[[i]], lat[[i]]), smoothing)
        return np.mean((z - hat @ z) ** 2) / (1 - hat.trace() / 80) ** 2

    chosen = estimate(lon, lat, z, ([0], [0]), Spline(neighbors=count, smoothing="gcv")).attrs["smoothing"]
    assert score(chosen) <= 1.0001 * min(map(score, np.geomspace(1e-4, 10, 21)))


@pytest.mark.slow
@pytest.mark.parametrize("count", [400, 1200])
@pytest.mark.parametrize("degrees", [0.03, 10])
@pytest.mark.parametrize("method", [Spline(), Multiquadric(smoothing="gcv"), Multiquadric(reciprocal=True)])
def test_recovers_a_field_from_noise_in_a_town_and_a_region(method, degrees, count):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, (2, count))
    x[:20], y[:20] = x[20:40] + 1e-5, y[20:40]
    truth, places = np.sin(3 * x) + y**2, (180 + degrees * x, 50 + degrees * y)
    found = estimate(*places, truth + rng.normal(0, 0.2, count), places, method).z
    assert np.sqrt(np.mean((found - truth) ** 2)) < 0.1


@pytest.mark.parametrize("method", DEFAULTS)
@pytest.mark.parametrize("count", [1, 2, 3, 30])
def test_a_constant_along_a_line(method, count):
    found = estimate(np.arange(count), np.zeros(count), np.full(count, 7), ([0.5], [1]), method)
    assert found.z[0] == pytest.approx(7)


@pytest.mark.parametrize("form", ["chord", "arc_log"])
def test_nothing_beyond_max_distance(form):
    found = estimate(
        [0, 1, 40], [0, 0, 0], [1, 3, 9], ([0.5, 41, 90], [0] * 3), Spline(form=form, max_distance=500)
    )
    np.testing.assert_allclose(found.z, [2, 9, np.nan])


@settings(max_examples=5)
@given(seeds)
def test_rotation_permutation_and_chunking(seed):
    (lon, lat), to, rng = uniform_lon_lat(40), uniform_lon_lat(9, 1), np.random.default_rng(seed)
    z, order = field(lon, lat) + rng.normal(0, 0.3, (3, 40)), rng.permutation(40)
    z[1, :5] = np.nan
    moved = station_array(*rotated(lon[order], lat[order], seed), z[:, order]).chunk(time=1)
    targets = [station_array(*places, np.zeros(9)) for places in (to, rotated(*to, seed))]
    for method in DEFAULTS:
        plain = station_array(lon, lat, z).sphere.interpolate(to=targets[0], method=method)
        np.testing.assert_allclose(
            moved.sphere.interpolate(to=targets[1], method=method).z, plain.z, atol=1e-5
        )


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (Spline(smoothing=0), "outside the range"),
        (Spline(form="arc_log"), "ill-conditioned"),
        (Spline(form="arc_log", neighbors=10), "ill-conditioned"),
    ],
)
def test_wild_results_are_reported(method, message):
    lon, lat = uniform_lon_lat(100)
    lon[0], lat[0] = lon[1], lat[1] + (1e-3 if method.form == "chord" else 1e-5)
    with pytest.warns(xsphere.XsphereWarning) as caught:
        estimate(lon, lat, np.arange(100) % 2, uniform_lon_lat(500, 1), method)
    assert any(message in str(warning.message) for warning in caught)


def test_a_flat_kernel_is_reported():
    lon, lat = np.random.default_rng(0).uniform(0, 0.1, (2, 50))
    with pytest.warns(xsphere.XsphereWarning, match="Raise it"), pytest.raises(ValueError, match="singular"):
        estimate(lon, lat, lon, ([0], [0]), Multiquadric(tension=0.9))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Spline, {"form": "cubic"}),
        (Spline, {"smoothing": -1}),
        (Spline, {"smoothing": "auto"}),
        (Spline, {"form": "arc_log", "smoothing": "gcv"}),
        (Multiquadric, {"tension": 1.1}),
        (Multiquadric, {"tension": 1, "reciprocal": True}),
    ],
)
def test_bad_options(kind, options):
    with pytest.raises(
        xsphere.XsphereError, match=next(iter(options.values())) if "form" in options else "must"
    ):
        kind(**options)


@pytest.mark.slow
@pytest.mark.parametrize("method", DEFAULTS)
def test_defaults_on_the_normals(data_file, method):
    with pytest.warns(xsphere.XsphereWarning):
        stations = xsphere.read_stations(data_file("wmo_normals_9120_TAVG.csv"), missing=[-99.9])
    stations = stations[~stations.is_empty].dropna(subset="Annual").drop_duplicates("geometry")
    assert stations.sphere.cross_validate("Annual", method=method).rmse < 2.5
    found = stations.sphere.interpolate("Annual", to=table(*uniform_lon_lat(5000)), method=method).Annual
    assert found.between(-60, 45).all()


def test_near_repeats_of_rainfall_make_no_spikes(data_file):
    with pytest.warns(xsphere.XsphereWarning):
        stations = xsphere.read_stations(data_file("wmo_normals_9120_PRCP.csv"), missing=[-99.9])
    found = stations[~stations.is_empty].sphere.interpolate("Annual", to=xsphere.grid(2), method=Spline())
    assert found.Annual.min() > -0.25 * stations.Annual.max()
