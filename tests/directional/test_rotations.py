import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from scipy.spatial.transform import Rotation
from scipy.stats import f

from tests.support import cartesian, rotated, seeds, station_array, table, uniform_lon_lat
from xsphere import UNIT
from xsphere.errors import InputError


def located(vectors, **columns):
    x, y, z = vectors.T
    return table(np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y))), **columns)


@settings(max_examples=10)
@given(seeds)
def test_matches_scipy_whatever_the_order_of_rows(seed):
    start, end = uniform_lon_lat(12, seed), uniform_lon_lat(12, seed + 1)
    weights = np.arange(1, 13)
    fit = table(*start).sphere.fit_rotation(table(*end).sample(frac=1, random_state=0), weights=weights)
    expected, _ = Rotation.align_vectors(cartesian(*end), cartesian(*start), weights)
    np.testing.assert_allclose(
        cartesian(fit.lon.item(), fit.lat.item()) * fit.angle.item(),
        expected.as_rotvec(degrees=True),
        atol=1e-7,
    )
    moved = table(*start).sphere.apply_rotation(fit).geometry
    np.testing.assert_allclose(cartesian(moved.x, moved.y), expected.apply(cartesian(*start)), atol=1e-9)


def test_a_stored_rotation_moves_real_points_back(data_file, tmp_path):
    poles = pd.read_csv(data_file("laterite_poles.csv"))
    before = station_array(poles.long, poles.lat, poles.lat)
    after = station_array(*rotated(poles.long.values, poles.lat.values, 3), poles.lat)
    before.sphere.fit_rotation(after).to_netcdf(tmp_path / "fit.nc")
    back = after.sphere.apply_rotation(xr.load_dataset(tmp_path / "fit.nc"), inverse=True)
    np.testing.assert_allclose(back.lat, poles.lat, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "noise"), [(5, 0.002), (40, 0.02)])
def test_confidence_regions_cover_the_truth(count, noise):
    rng, trials, pole = np.random.default_rng(0), 1000, cartesian(-40, 55)
    truth = Rotation.from_rotvec(50 * pole, degrees=True)
    start = cartesian(rng.uniform(0, 70, count * trials), rng.uniform(-10, 20, count * trials))
    weights = rng.uniform(1, 9, len(start))
    end = truth.apply(start) + noise * rng.normal(size=start.shape) / np.sqrt(weights)[:, None]
    points = located(start, trial=np.repeat(np.arange(trials), count))
    fit = points.sphere.fit_rotation(located(end), weights=weights, by="trial", sphere=UNIT)
    away = fit.sphere.distance((-40, 55), sphere=UNIT)
    turn = np.radians(fit.sphere.bearing((-40, 55)) - fit["bearing"])
    error = (truth * Rotation.from_matrix(fit.matrix.values).inv()).as_rotvec()
    size = np.einsum("ni,nij,nj->n", error, np.linalg.inv(fit.covariance.values), error)
    covered = [
        abs(fit.angle - 50) < fit.angle_margin,
        np.hypot(away * np.cos(turn) / fit.semi_major, away * np.sin(turn) / fit.semi_minor) < 1,
        size < 3 * f.ppf(0.95, 3, 2 * count - 3),
    ]
    np.testing.assert_allclose(np.mean(covered, axis=1), 0.95, atol=0.021)


def test_correlation_is_the_ratio_of_determinants():
    first, second = uniform_lon_lat(20, 1), uniform_lon_lat(20, 2)
    x, y, det = cartesian(*first), cartesian(*second), np.linalg.det
    found = table(*first).sphere.spherical_correlation(table(*second), seed=1)
    assert found.correlation.item() == pytest.approx(det(x.T @ y) / np.sqrt(det(x.T @ x) * det(y.T @ y)))
    assert found.identical(table(*first).sphere.spherical_correlation(table(*second), seed=1))


@pytest.mark.parametrize("scale", [1, 1e-6])
def test_a_mirror_image_has_correlation_minus_one(scale):
    lon, lat = np.multiply(uniform_lon_lat(20), scale)
    found = table(*rotated(lon, lat, 1)).sphere.spherical_correlation(table(*rotated(-lon, lat, 2)), seed=0)
    assert (found.correlation.item(), found.p_value.item()) == pytest.approx((-1, 0.001))


def test_the_permutation_test_has_its_size():
    rng = np.random.default_rng(0)
    first, second = rng.normal([0, 0, 1], 0.5, (2, 15000, 3))
    points = located(first, trial=np.arange(15000) % 1000, w=rng.uniform(1, 5, 15000))
    tests = points.sphere.spherical_correlation(
        located(second), by="trial", weights="w", permutations=99, seed=0
    )
    assert (tests.p_value <= 0.05).mean().item() == pytest.approx(0.05, abs=0.021)


def test_degenerate_and_unmatched_points():
    points = table([0, 20, 50, 7], [0, 0, 0, 0], plate=list("aaab"))
    assert points.sphere.spherical_correlation(points).correlation.isnull()
    fits = points.sphere.fit_rotation(points, by="plate")
    np.testing.assert_allclose(fits.angle, [0, np.nan], atol=1e-12)
    with pytest.raises(InputError, match="Choose one"):
        points.sphere.apply_rotation(fits)
    with pytest.raises(InputError, match="undefined"):
        points.sphere.apply_rotation(fits.sel(plate="b"))
    with pytest.raises(InputError, match="one to one"):
        points.sphere.fit_rotation(points[:1])
