import numpy as np
import pytest
import xarray as xr
from scipy.stats import binom

import xsphere
from tests.support import angle_matrix, station_array, table, uniform_lon_lat
from xsphere.errors import InputError
from xsphere.labeled.regions import patch_of
from xsphere.patterns.neighbors import (
    clark_evans,
    empty_space_f,
    j_function,
    nearest_neighbor_g,
    neighbor_distances,
)
from xsphere.patterns.spacing import clark_evans_test
from xsphere.patterns.study import study_of

CAP = xsphere.Cap(0, 90, 4000)


def replicates(region, groups, count):
    return region.sample(groups * count, seed=1).assign(run=np.repeat(np.arange(groups), count))


def test_border_g_equals_brute_force():
    points, distances = CAP.sample(150, seed=0), np.array([100, 300, 600])
    lon, lat = points.geometry.x.values, points.geometry.y.values
    nearest = np.sort(angle_matrix(lon, lat, lon, lat))[:, 1] * 6371
    depth = 4000 - np.radians(90 - lat) * 6371
    found = nearest_neighbor_g(points, window=CAP, distances=distances).g
    np.testing.assert_allclose(found, [np.mean(nearest[depth >= r] <= r) for r in distances])


def test_cross_g_equals_brute_force():
    a, b = uniform_lon_lat(50), uniform_lon_lat(30, 1)
    found = nearest_neighbor_g(table(*a), table(*b), sphere=xsphere.UNIT)
    nearest = angle_matrix(*a, *b).min(axis=1)
    np.testing.assert_allclose(found.g, (nearest[:, None] <= found.distance.values).mean(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("window", [None, CAP])
def test_random_points_follow_their_csr_curves(window):
    points = replicates(window or xsphere.Band(-90, 90), 100, 100)
    for function, name, slack in [
        (nearest_neighbor_g, "g", 0.02),
        (empty_space_f, "f", 0.01),
    ]:
        mean = function(points, window=window, by="run", distances=8).mean("run")
        np.testing.assert_allclose(mean[name], mean[f"{name}_csr"], atol=slack)


@pytest.mark.parametrize("window", [None, CAP])
@pytest.mark.filterwarnings("ignore:All points lie within")
def test_j_is_the_ratio_of_g_and_f(window):
    points = CAP.sample(100, seed=0)
    functions = (nearest_neighbor_g, empty_space_f, j_function)
    g, f, j = (function(points, window=window, distances=[100, 300, 500]) for function in functions)
    np.testing.assert_allclose(j.j, (1 - g.g) / (1 - f.f))
    np.testing.assert_allclose(j.j_csr, (1 - g.g_csr) / (1 - f.f_csr))


def test_neighbor_distances_equal_brute_force():
    lon, lat = uniform_lon_lat(80)
    lon[1], lat[1] = lon[0], lat[0]
    expected = np.sort(angle_matrix(lon, lat, lon, lat))[:, 3] * 6371
    for points in (table(lon, lat), station_array(lon, lat, lon)):
        np.testing.assert_allclose(neighbor_distances(points, k=3)["distance"], expected)
    with pytest.raises(InputError, match="at least 81"):
        neighbor_distances(table(lon, lat), k=80)


def test_clark_evans_expectation_is_exact(tmp_path):
    result = clark_evans(table([0, 1, 2], [0, 0, 0]), sphere=xsphere.UNIT, seed=0)
    assert result.expected == pytest.approx(3 * np.pi / 8)
    assert result.z < 0
    result.to_netcdf(tmp_path / "test.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "test.nc"), result)


@pytest.mark.slow
@pytest.mark.parametrize("window", [None, CAP])
def test_clark_evans_size(window):
    points = replicates(window or xsphere.Band(-90, 90), 600, 30)
    result = clark_evans(points.iloc[:30], window=window, seed=0)
    assert abs(result.z) < 4

    patch = window and patch_of(window)
    patterns = study_of(points, by="run", window=window).patterns
    p_values = np.array([clark_evans_test(patch, 1, 19, 1000 + i, p)[3] for i, p in enumerate(patterns)])
    assert 0.025 < np.mean(p_values <= 0.05) < 0.08


def test_j_of_few_points_is_unbiased_to_its_last_default_distance():
    found = j_function(replicates(xsphere.Band(-90, 90), 400, 20), by="run").isel(distance=-1)
    assert (found.j / found.j_csr).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("statistic", [xsphere.ripley_k, nearest_neighbor_g, clark_evans])
def test_points_in_one_hectare_need_a_window(statistic):
    with pytest.warns(xsphere.XsphereWarning, match="without region=.*whole of it"):
        statistic(xsphere.Box(10, 50, 10.0014, 50.0009).sample(80, seed=0))


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 5])
def test_the_kth_neighbours_distribution(k):
    lon, lat = uniform_lon_lat(3000)
    points = table(lon, lat)
    g, f = points.sphere.nearest_neighbor_g(k=k), points.sphere.empty_space_f(k=k)
    kth = 6371 * np.sort(angle_matrix(lon, lat, lon, lat), axis=1)[:, k]
    np.testing.assert_allclose(g.g, (kth[:, None] <= g.distance.values).mean(axis=0))
    share = np.sin(g.distance.values / 6371 / 2) ** 2
    np.testing.assert_allclose(g.g_csr, binom.sf(k - 1, 2999, share), atol=1e-12)
    assert g.g_csr[-1] > 0.99
    assert max(abs(g.g - g.g_csr).max(), abs(f.f - f.f_csr).max()) < 0.03
