"""neighbors="auto" on large networks, against the dense solve."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings

import xsphere
from tests.interpolation.textbook import textbook_kriging
from tests.support import rotated, seeds, station_array, table, uniform_lon_lat
from xsphere import Exponential, Gaussian, Matern
from xsphere.interpolation.kriging import iterative

LONG = Exponential(variance=200, scale=8000, nugget=1)
CASES = {
    "exponential": (LONG, {}),
    "no nugget": (Exponential(variance=20, scale=500), {}),
    "smooth": (Matern(variance=200, scale=1500, smoothness=2.5, nugget=1), {"exact": False}),
    "too smooth for the data": (Matern(variance=200, scale=500, smoothness=1.5, nugget=1e-2), {}),
    "wrong units": (Exponential(variance=1e-8, scale=1000, nugget=1e-10), {}),
    "gaussian": (Gaussian(variance=200, scale=2000, nugget=1), {"exact": False}),
    "compact": (xsphere.Spherical(variance=50, scale=3000, nugget=0.5), {"trend": 2}),
    "noisy": (Exponential(variance=1, scale=3000, nugget=10), {"exact": False, "mean": 10}),
    "linear": (xsphere.Linear(variance=1, scale=100, nugget=0.1), {"drift": "height"}),
    "anisotropic": (
        Matern(variance=200, scale=3000, smoothness=1.5, nugget=1).anisotropic(angle=70, factor=6),
        {},
    ),
    "varying": (
        LONG + Exponential(variance=2.5e-5, scale=4000).times("height", origin=260),
        {"exact": False, "drift": "height"},
    ),
    "measurement errors": (LONG, {"measurement_error": "error"}),
    "spectral": (xsphere.Spectral(1 / (1 + np.arange(60.0)) ** 2, nugget=0.1), {}),
    "axial": (xsphere.AxiallySymmetric(amplitude=1, decay=1, persistence=0.5, shear=0.5, nugget=0.1), {}),
}


def clustered(count, seed=0):
    """Twelve clusters from 30 to 1,300 km wide, a few stations between them, and an empty south."""
    rng = np.random.default_rng(seed)
    centres, cluster = rng.normal([0, 0, 0.8], size=(12, 3)), rng.integers(12, size=count)
    points = (centres / np.linalg.norm(centres, axis=1, keepdims=True))[cluster]
    points += rng.normal(size=(count, 3)) * np.geomspace(0.005, 0.2, 12)[cluster, None]
    points[: count // 50] = rng.normal([0, 0, 2], size=(count // 50, 3))
    x, y, z = points.T
    return with_values(np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y))), rng)


def with_values(lon, lat, rng):
    height, noise = rng.gamma(1, 400, len(lon)), rng.normal(size=len(lon))
    z = 30 * np.cos(np.radians(lat)) + 8 * np.sin(np.radians(3 * lon)) - 0.006 * height + noise
    return table(lon, lat, z=z, height=height, error=rng.choice([0, 0.5, 3], len(lon)))


def targets_for(data, count=300):
    """Anywhere, near stations, and on them."""
    rng, (lon, lat), near = np.random.default_rng(1), uniform_lon_lat(count, 3), data[-count:]
    shifts = rng.normal(0, 0.3, (2, count)) * (np.arange(count) >= 20)
    heights = np.where(shifts[0] == 0, near.height, rng.gamma(1, 400, count))
    return table(
        [*lon, *near.geometry.x + shifts[0]],
        [*lat, *np.clip(near.geometry.y + shifts[1], -90, 90)],
        height=[*rng.gamma(1, 400, count), *heights],
    )


def assert_as_all(found, exact, name="z"):
    variance = np.asarray(exact[f"{name}_variance"])
    assert (np.abs(np.asarray(found[name] - exact[name])) <= 0.1 * np.sqrt(variance) + 1e-12).all()
    np.testing.assert_allclose(found[f"{name}_variance"], variance, rtol=0.1, atol=1e-12)


def sizes(*quick, slow):
    return pytest.mark.parametrize(
        "count", [*quick, *(pytest.param(n, marks=pytest.mark.slow) for n in slow)]
    )


@pytest.mark.slow
@sizes(1200, slow=[6000])
@pytest.mark.parametrize("case", CASES)
def test_any_model(case, count):
    data, (model, options) = clustered(count), CASES[case]
    options = options | {"to": targets_for(data), "model": model}
    assert_as_all(data.sphere.krige("z", **options), data.sphere.krige("z", neighbors="all", **options))


@sizes(1000, 1001, slow=[4000, 4001, 20_000])
def test_any_size(count):
    data = clustered(count, seed=count)
    options = {"to": targets_for(data), "model": LONG, "drift": "height"}
    assert_as_all(data.sphere.krige("z", **options), data.sphere.krige("z", neighbors="all", **options))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["exponential", "no nugget", "noisy"])
def test_an_even_network_with_a_hole(case):
    lon, lat = uniform_lon_lat(2600)
    kept = (abs(lon) > 25) | (abs(lat) > 20)
    data, (model, options) = with_values(lon[kept], lat[kept], np.random.default_rng(0)), CASES[case]
    options = options | {"to": targets_for(data, 1000), "model": model}
    assert_as_all(data.sphere.krige("z", **options), data.sphere.krige("z", neighbors="all", **options))


def test_a_void_equals_the_textbook():
    steps = np.arange(1001)
    lon, lat = 137.50776405 * steps % 360, np.degrees(np.arcsin(0.1 + 0.85 * (steps + 0.5) / 1001))
    z = 30 * np.cos(np.radians(lat)) + 8 * np.sin(np.radians(3 * lon))
    found = table(lon, lat, z=z).sphere.krige(to=table([145], [-75]), model=LONG)
    expected = textbook_kriging(lon, lat, z, np.array([145]), np.array([-75]), LONG)
    assert found.z[0] == pytest.approx(expected[0][0], abs=0.01)
    assert found.z_variance[0] == pytest.approx(expected[1][0], rel=0.02)


@pytest.mark.parametrize(
    "grid", [xsphere.grid(30), xsphere.grid(1, bounds=(0, 40, 12, 50))], ids=["wide", "small"]
)
def test_cell_averages(grid):
    data, options = clustered(1200), {"to": grid, "model": LONG, "block": True}
    assert_as_all(data.sphere.krige("z", **options), data.sphere.krige("z", neighbors="all", **options))


@pytest.mark.slow
def test_dates_with_gaps_in_any_chunks():
    data, rng = clustered(1300), np.random.default_rng(0)
    values = data.z.values + rng.normal(size=(6, 1300)) * np.array([[0], [1], [30], [1], [1], [1e-3]])
    values[3, :100] = values[4, 600:] = np.nan
    values[5] *= 1e-6
    array, options = (
        station_array(data.geometry.x, data.geometry.y, values),
        {"to": xsphere.grid(20), "model": LONG},
    )
    found, exact = array.sphere.krige(**options), array.sphere.krige(neighbors="all", **options)
    assert_as_all(found, exact)
    np.testing.assert_allclose(found.z[5], exact.z[5], atol=1e-6 * 0.1)
    chunked = array.chunk(time=2).sphere.krige(chunks=5, **options)
    xr.testing.assert_allclose(chunked.compute(), found, rtol=1e-7, atol=1e-7)


@pytest.mark.slow
@settings(max_examples=3)
@given(seeds)
def test_rotation_and_order_do_not_matter(seed):
    data, to = clustered(1100), table(*uniform_lon_lat(40, 3))
    turned = table(*rotated(data.geometry.x, data.geometry.y, seed), z=data.z).sample(frac=1, random_state=1)
    found = turned.sphere.krige("z", to=table(*rotated(to.geometry.x, to.geometry.y, seed)), model=LONG)
    expected = data.sphere.krige("z", to=to, model=LONG)
    np.testing.assert_allclose(found[["z", "z_variance"]], expected[["z", "z_variance"]], rtol=1e-6)


@sizes(1500, slow=[4500])
def test_the_maps_mean_is_the_kriged_mean(count):
    data, grid = clustered(count), xsphere.grid(5)
    mean = data.sphere.krige_mean("z", over=grid, model=LONG)
    exact = data.sphere.krige_mean("z", over=grid, model=LONG, neighbors="all")
    of_map = data.sphere.krige("z", to=grid, model=LONG, variance=False).z.sphere.mean()
    np.testing.assert_allclose([mean.z, of_map], float(exact.z), atol=0.01 * float(exact.z_standard_error))
    np.testing.assert_allclose(mean.z_standard_error, exact.z_standard_error, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("most_dense", [6000, 0])
def test_leaving_one_out(most_dense, monkeypatch):
    monkeypatch.setattr(iterative, "_MOST_LEFT_OUT_DENSELY", most_dense)
    found, exact = (
        clustered(1200).sphere.cross_validate(
            "z", method=xsphere.Kriging(model=LONG, drift="height", neighbors=n)
        )
        for n in ("auto", "all")
    )
    assert abs(found.standardized_error - exact.standardized_error).max() < (1e-8 if most_dense else 0.05)
    np.testing.assert_allclose(found.variance, exact.variance, rtol=0.03)


def test_a_singular_system_falls_back_on_neighbours():
    lon, lat = uniform_lon_lat(1500)
    data, model = station_array(lon, lat, np.sin(np.radians(lat))), Gaussian(variance=1, scale=8000)
    with pytest.warns(xsphere.XsphereWarning, match="too smooth to solve with all.*nugget"):
        found = data.sphere.krige(to=xsphere.grid(20), model=model)
    assert abs(found.z - np.sin(np.radians(found.lat))).max() < 1e-3


@pytest.mark.slow
def test_the_unbiased_inverse_equals_the_dense_one():
    data, model = clustered(1200), Exponential(variance=1, scale=2000, nugget=0.1)
    options = {"to": targets_for(data, 60), "model": model, "drift": "height", "measurement_error": "error"}
    options |= {"transform": xsphere.transforms.Log(offset=50), "inverse": "unbiased"}
    found, exact = (data.sphere.krige("z", neighbors=n, **options).z + 50 for n in ("auto", "all"))
    np.testing.assert_allclose(found, exact, rtol=0.01)
