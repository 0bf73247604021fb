"""The weighted averages: inverse distance, the kernel smoother and the nearest neighbour."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings

import xsphere
from tests.support import angle_matrix, cartesian, rotated, seeds, station_array, table, uniform_lon_lat
from xsphere import InverseDistance, KernelSmoother, Nearest, Neighborhood
from xsphere.errors import InputError, XsphereWarning

LON, LAT = uniform_lon_lat(60)
Z = cartesian(LON, LAT) @ [1, 2, 3] + np.random.default_rng(1).normal(size=60)
TARGETS = uniform_lon_lat(40, seed=2)
SEAMLESS = Neighborhood(count=6, seamless=True)
EXACT = [
    InverseDistance(),
    InverseDistance(power=0.3, neighbors="all", angular=0.5, gradient=0.3),
    InverseDistance(weights="shepard", angular=1, gradient=0.1, neighbors=7),
    InverseDistance(gradient=1, angular=1, max_distance=25),
    Nearest(),
]
METHODS = [*EXACT, InverseDistance(weights="cressman", neighbors="all", max_distance=30, gradient=0.1)]
METHODS += [KernelSmoother(bandwidth=3), KernelSmoother(bandwidth=20, neighbors=5)]


def at(method, lon=LON, lat=LAT, z=Z, targets=TARGETS, chunks=None):
    to, data = station_array(*targets, np.zeros(len(targets[0]))), station_array(lon, lat, z)
    return xsphere.interpolate(data, to=to, method=method, sphere=xsphere.DEGREES, chunks=chunks).z.values


def towards(origin, points):
    tangents = points - np.outer(points @ origin, origin)
    return tangents / np.linalg.norm(tangents, axis=1, keepdims=True)


def spherekit_weights(method, origin, points, count):
    """Section 5.2 of Spherekit's manual, pair by pair."""
    distances = np.arccos(points @ origin)
    order = np.argsort(distances)
    rows, r = order[:count], distances[order[count]] if count < len(points) else np.pi
    d = distances[rows]
    w = {
        "power": d**-method.power,
        "shepard": np.where(d <= r / 3, 1 / d, 27 / (4 * r) * (d / r - 1) ** 2) ** 2,
        "cressman": (r**2 - d**2) / (r**2 + d**2),
    }[method.weights]
    directions = towards(origin, points[rows])
    w = w * (1 + method.angular * (1 - directions @ directions.T) @ w / w.sum())
    return rows, d, w / w.sum()


@pytest.mark.parametrize("count", [7, 60])
@pytest.mark.parametrize(("angular", "gradient"), [(0, 0), (0.6, 0), (1, 0.1)])
@pytest.mark.parametrize(("weights", "power"), [("power", 1.5), ("shepard", 2), ("cressman", 2)])
def test_spherekits_formulas(weights, power, angular, gradient, count):
    method = InverseDistance(
        weights=weights, power=power, angular=angular, gradient=gradient, neighbors=count
    )
    points, slopes, expected = cartesian(LON, LAT), np.empty((60, 3)), []
    for i, point in enumerate(points):
        others, values = np.delete(points, i, axis=0), np.delete(Z, i)
        rows, d, w = spherekit_weights(method, point, others, 10)
        slopes[i] = (w * (values[rows] - Z[i]) / d) @ towards(point, others[rows])
    v = gradient * np.ptp(Z) / np.linalg.norm(slopes, axis=1).max()
    for target in cartesian(*TARGETS):
        rows, d, w = spherekit_weights(method, target, points, count)
        rises = d * [slopes[i] @ towards(points[i], target[None])[0] for i in rows]
        expected.append(w @ (Z[rows] + rises * v / (v + d)))
    np.testing.assert_allclose(at(method), expected, atol=1e-9)


@pytest.mark.parametrize("bandwidth", [0.01, 2, 30, None])
def test_fisher_kernel(bandwidth):
    rule = np.median(np.sort(angle_matrix(LON, LAT, LON, LAT))[:, 6]) / 2
    exponents = np.cos(angle_matrix(*TARGETS, LON, LAT)) / (np.radians(bandwidth) if bandwidth else rule) ** 2
    w = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    np.testing.assert_allclose(at(KernelSmoother(bandwidth=bandwidth)), w @ Z / w.sum(axis=1), atol=1e-9)


def test_nearest():
    np.testing.assert_array_equal(at(Nearest()), Z[angle_matrix(*TARGETS, LON, LAT).argmin(axis=1)])


@pytest.mark.parametrize("method", [*EXACT, InverseDistance(neighbors=SEAMLESS, power=500)])
def test_data_are_returned_at_stations(method):
    np.testing.assert_allclose(at(method, targets=(LON + 360, LAT)), Z, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 12, 30])
@pytest.mark.parametrize("method", METHODS)
def test_leave_one_out_equals_refitting(method, count):
    data = station_array(LON, LAT, [Z, Z**2])[:, :count]
    quick, slow = (
        xsphere.cross_validate(data, method=method, folds=folds, sphere=xsphere.DEGREES).predicted
        for folds in (None, count)
    )
    np.testing.assert_allclose(quick, slow, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=3)
@given(seed=seeds)
def test_rotation_permutation_and_chunking(method, seed):
    order = np.random.default_rng(seed).permutation(60)
    moved = at(method, *rotated(LON[order], LAT[order], seed), Z[order], rotated(*TARGETS, seed), chunks=17)
    np.testing.assert_allclose(moved, at(method), atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_gaps_constants_and_one_station(method):
    z = np.array([Z, np.where(LON > 0, Z, np.nan), Z * np.nan, Z * 0 + 3, np.where(Z[0] == Z, 5, np.nan)])
    found = at(method, z=z)
    np.testing.assert_allclose(found[1], at(method, LON[LON > 0], LAT[LON > 0], Z[LON > 0]), atol=1e-12)
    assert np.isnan(found[2]).all()
    np.testing.assert_allclose([np.nanmin(found[3:], axis=1), np.nanmax(found[3:], axis=1)], [[3, 5]] * 2)


@pytest.mark.parametrize("method", [m for m in METHODS if not isinstance(m, Nearest)])
def test_antimeridian_and_poles(method):
    np.testing.assert_allclose(at(method, [179, -179], [0, 0], [0, 2], ([180, -180], [0, 0])), 1)
    pole = at(method, targets=([0, 77, 180], [90] * 3))
    np.testing.assert_array_equal(pole, pole[0])


@pytest.mark.parametrize("weights", ["power", "shepard", "cressman"])
def test_neighbours_that_all_tie_with_the_edge(weights):
    method = InverseDistance(weights=weights, neighbors=3)
    assert at(method, np.arange(0, 360, 45), [80] * 8, [2] * 8, ([0], [90])) == pytest.approx(2)


@pytest.mark.parametrize("kind", [InverseDistance, KernelSmoother, Nearest])
def test_max_distance_and_repeats(kind):
    far = angle_matrix(*TARGETS, LON, LAT).min(axis=1) > np.radians(12)
    np.testing.assert_array_equal(np.isnan(at(kind(max_distance=12), z=Z.astype(int))), far)
    with pytest.warns(XsphereWarning, match="repeat"):
        np.testing.assert_allclose(at(kind(), [5, 5], [1, 1], [1, 3]), 2)


@pytest.mark.parametrize(
    "method",
    [
        InverseDistance(neighbors=SEAMLESS, angular=1, gradient=0.1),
        InverseDistance(weights="shepard", neighbors=6, angular=1, gradient=0.1),
        KernelSmoother(bandwidth=20, neighbors=SEAMLESS),
    ],
)
def test_continuity(method):
    coarse, fine = (
        np.abs(np.diff(at(method, targets=(np.linspace(0, 90, n), np.zeros(n))))).max() for n in (2000, 20000)
    )
    assert fine < coarse / 5


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "gauss"},
        {"power": 0},
        {"angular": 2},
        {"gradient": -1},
        {"weights": "cressman", "power": 3},
        {"weights": "shepard", "neighbors": SEAMLESS},
    ],
)
def test_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        InverseDistance(**options)


def test_temperature_normals(data_file, tmp_path):
    rows = pd.read_csv(data_file("wmo_normals_9120_TAVG.csv")).rename(columns=str.strip)
    rows = rows[(rows.Annual > -90) & (rows.Latitude.abs() < 90) & (rows.Longitude.abs() < 180)]
    rows = rows.drop_duplicates(["Longitude", "Latitude"])
    stations = table(rows.Longitude, rows.Latitude, z=rows.Annual.to_numpy())
    shepard = InverseDistance(weights="shepard", angular=1, gradient=0.1)
    errors = [xsphere.cross_validate(stations, method=m).rmse.item() for m in (shepard, Nearest())]
    assert errors[0] < errors[1] < stations.z.std() / 2
    field = stations.sphere.interpolate("z", to=xsphere.grid(10.0), method=KernelSmoother())
    field.to_netcdf(tmp_path / "field.nc")
    assert xr.load_dataset(tmp_path / "field.nc").z.bandwidth == field.z.bandwidth


def test_the_cross_validated_bandwidth_is_the_best():
    lon, lat = uniform_lon_lat(300)
    values = np.sin(np.radians(2 * lat)) + np.random.default_rng(0).normal(0, 0.7, 300)
    others = np.cos(angle_matrix(lon, lat, lon, lat)) - 1e9 * np.eye(300)

    def error(bandwidth):
        weights = np.exp((others - 1) * (6371 / bandwidth) ** 2)
        return np.sqrt(np.mean((weights @ values / weights.sum(axis=1) - values) ** 2))

    found = table(lon, lat, z=values).sphere.cross_validate(
        method=xsphere.KernelSmoother(bandwidth="cross_validation")
    )
    assert found.rmse == pytest.approx(min(map(error, np.geomspace(300, 5000, 200))), rel=1e-4)
    assert found.rmse == pytest.approx(error(found.attrs["bandwidth"]))
