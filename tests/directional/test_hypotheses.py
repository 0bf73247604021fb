from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

import xsphere
from tests.support import angle_matrix, cartesian, rotated, seeds, table, uniform_lon_lat
from xsphere import XsphereError
from xsphere.spherical.vectors import lon_lat


def assert_size(p_values):
    size = np.mean(np.asarray(p_values) <= 0.05)
    print("size", size)
    assert abs(size - 0.05) < 3 * np.sqrt(0.05 * 0.95 / len(p_values))


def two_samples(seed, kappas, lon=0):
    rng = np.random.default_rng(seed)
    parts = [
        stats.vonmises_fisher(cartesian(x, 0), k).rvs(25, rng) for x, k in zip((0, lon), kappas, strict=True)
    ]
    return table(*lon_lat(np.vstack(parts)), g=np.arange(50) // 25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "axial"), [("rayleigh", False), ("eigenvalue", False), ("gine", False), ("gine", True)]
)
def test_size_of_uniformity_tests(method, axial):
    points = table(*uniform_lon_lat(60_000), trial=np.arange(60_000) // 30)
    assert_size(points.sphere.uniformity_test(method, axial=axial, by="trial").p_value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "kappas", "axial"),
    [("watson", (20, 20), False), ("bootstrap", (10, 80), False), ("bootstrap", (10, 80), True)],
)
def test_size_of_common_mean_tests(method, kappas, axial):
    options = {"method": method, "axial": axial, "resamples": 99}
    assert_size(
        [two_samples(s, kappas).sphere.common_mean_test("g", seed=s, **options).p_value for s in range(300)]
    )


@settings(max_examples=3, deadline=None, derandomize=True)
@given(seeds)
def test_gine_is_the_textbook_sum_in_any_frame(seed):
    lon, lat = uniform_lon_lat(600, seed)
    angles = angle_matrix(lon, lat, lon, lat)[np.triu_indices(600, 1)]
    with patch("xsphere.pairs.engine._PAIRS_PER_PART", 64 * 4000 * (1 + seed % 60)):
        found = table(*rotated(lon[::-1], lat[::-1], seed)).sphere.uniformity_test()
    np.testing.assert_allclose(found.statistic, 900 - 4 / (600 * np.pi) * (angles + np.sin(angles)).sum())


@pytest.mark.parametrize("method", ["watson", "bootstrap"])
def test_different_means_are_found(method):
    for lon, axial, differ in [(25, False, True), (180, False, True), (25, True, True), (180, True, False)]:
        found = two_samples(0, (30, 30), lon).sphere.common_mean_test("g", method=method, axial=axial, seed=0)
        assert (found.p_value < 0.01) == differ


def test_refusals():
    points = table(range(6), range(6), one=[0] * 6, small=[0] * 5 + [1])
    with pytest.raises(XsphereError, match="needs directions"):
        points.sphere.uniformity_test("rayleigh", axial=True)
    with pytest.raises(XsphereError, match="one group"):
        points.sphere.common_mean_test("one")
    with pytest.raises(XsphereError, match="Group 1 has 1 point"):
        points.sphere.common_mean_test("small")


def test_watsons_test_names_the_bootstrap_for_unequal_concentrations():
    for seed in range(10):
        with pytest.warns(xsphere.XsphereWarning, match="concentrations differ.*bootstrap"):
            two_samples(seed, (10, 80)).sphere.common_mean_test("g", method="watson")
