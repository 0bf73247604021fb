"""Intervals, tests and estimates for locations, by their coverage and against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from scipy.spatial.transform import Rotation

import xsphere
from tests.support import angle_matrix, cartesian, rotated, seeds, table, uniform_lon_lat
from xsphere import UNIT, InputError
from xsphere.distributions import BivariateFisher, Fisher, Kent


def test_a_small_circles_intervals_cover():
    rng, trials, count = np.random.default_rng(0), 400, 12
    arcs = table(
        rng.uniform(0, 200, trials * count),
        rng.normal(50, 1, trials * count),
        trial=np.arange(trials).repeat(count),
    )
    fits = arcs.sphere.fit_circle(kind="small", by="trial", level=0.9, sphere=xsphere.DEGREES)
    assert (abs(fits.radius - 40) < fits.radius_margin).mean() == pytest.approx(0.9, abs=0.04)
    # The true pole lies due north of each fitted one.
    miss, turn = 90 - fits.geometry.y, np.radians(fits.bearing)
    inside = np.hypot(miss * np.cos(turn) / fits.semi_major, miss * np.sin(turn) / fits.semi_minor) < 1
    assert inside.mean() == pytest.approx(0.9, abs=0.04)
    assert np.isnan(arcs[:3].sphere.fit_circle(kind="small").radius_margin.item())


@given(seeds)
def test_a_reflection_is_recovered(seed):
    lon, lat = uniform_lon_lat(8, seed)
    before, after = table(lon, lat), table(*rotated(lon, -lat, seed))
    fit = before.sphere.fit_rotation(after, reflection=True)
    assert fit.reflected
    np.testing.assert_allclose(fit.matrix, Rotation.random(None, seed).as_matrix() * [1, 1, -1], atol=1e-9)
    assert before.sphere.apply_rotation(fit).sphere.distance(after).max() < 1e-6
    assert after.sphere.apply_rotation(fit, inverse=True).sphere.distance(before).max() < 1e-6
    assert not before.sphere.fit_rotation(table(*rotated(lon, lat, seed)), reflection=True).reflected


@pytest.mark.slow
def test_goodness_of_fit_holds_its_level():
    points = Fisher(lon=10, lat=40, kappa=8).sample(150 * 30, seed=0).assign(trial=np.arange(150).repeat(30))
    p_values = np.array(
        [
            group.sphere.goodness_of_fit("fisher", simulations=9, seed=n).p_value
            for n, group in points.groupby("trial")
        ]
    )
    assert (p_values <= 0.2).mean() == pytest.approx(0.2, abs=0.08)
    assert p_values.mean() == pytest.approx(0.55, abs=0.06)


def test_goodness_of_fit_tells_families_apart():
    truth = Kent(lon=0, lat=80, kappa=400, beta=130, azimuth=20)
    points = truth.sample(300, seed=1)
    p_values = [
        points.sphere.goodness_of_fit(one, simulations=19, seed=0).p_value
        for one in ("fisher", "uniform", truth)
    ]
    assert p_values[0] == p_values[1] == 0.05 < p_values[2]
    with pytest.raises(InputError, match="simpler family"):
        points[:2].sphere.goodness_of_fit("kent")


def test_the_series_is_a_sum_of_legendre_kernels():
    (lon, lat), (east, north) = uniform_lon_lat(40), uniform_lon_lat(9, 1)
    weights = np.arange(1.0, 41)
    found = (
        table(lon, lat)
        .sphere.harmonic_density(lmax=6, weights=weights, sphere=UNIT)
        .sphere.from_harmonics(to=table(east, north))
    )
    kernel = np.polynomial.legendre.legval(
        np.cos(angle_matrix(east, north, lon, lat)), np.arange(1, 14, 2) / 4 / np.pi
    )
    np.testing.assert_allclose(found.density, kernel @ weights / weights.sum(), atol=1e-11)


def test_the_chosen_degree_is_near_the_best():
    truth, grid = Fisher(lon=30, lat=-20, kappa=30), xsphere.grid(3, kind="gaussian")
    points = truth.sample(1000, seed=0)

    def error(lmax):
        found = points.sphere.harmonic_density(lmax=lmax, sphere=UNIT).sphere.from_harmonics(to=grid)
        return ((found - truth.density(grid)) ** 2).sphere.mean().item()

    assert error(None) < 1.5 * min(map(error, range(8, 26)))
    both = points.assign(half=points.index % 2).sphere.harmonic_density(by="half")
    np.testing.assert_allclose(both.sel(degree=0, order=0) * xsphere.EARTH.area, 1)


@pytest.mark.slow
@pytest.mark.parametrize("kappa", [2, 60])
def test_the_bivariate_fit_is_the_likeliest(kappa):
    coupling = kappa * Rotation.random(None, 0).as_matrix()
    truth = BivariateFisher(lon1=10, lat1=20, kappa1=kappa, lon2=-50, lat2=0, kappa2=1, coupling=coupling)
    pairs = truth.sample(1500, seed=0)
    fit = BivariateFisher.fit(*pairs)
    # Twice the gain over the truth is chi-square with 15 degrees of freedom.
    assert 3 < 2 * (fit.log_likelihood(*pairs) - truth.log_likelihood(*pairs)) < 38
    means = [
        np.einsum("ni,nj->ij", *(cartesian(one.geometry.x, one.geometry.y) for one in both)) / len(both[0])
        for both in (pairs, fit.sample(100_000, seed=1))
    ]
    np.testing.assert_allclose(*means, atol=0.006)
    with pytest.raises(InputError, match="fit_rotation"):
        BivariateFisher.fit(pairs[0], pairs[0])


def test_depth_is_greatest_at_the_median():
    points, (lon, lat) = Fisher(lon=170, lat=60, kappa=3).sample(60, seed=0), uniform_lon_lat(500)
    found = points.sphere.depth(to=table(lon, lat))["depth"]
    np.testing.assert_allclose(
        found, 1 - angle_matrix(lon, lat, points.geometry.x, points.geometry.y).mean(axis=1) / np.pi
    )
    summary = points.sphere.describe()
    assert (
        points.sphere.depth(to=table([summary.median_lon], [summary.median_lat]))["depth"].item()
        > found.max()
    )
    assert points.assign(k=points.index % 3).sphere.depth(to=xsphere.grid(30), by="k")["depth"].shape == (
        3,
        6,
        12,
    )
