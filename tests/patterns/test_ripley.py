import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given

import xsphere
from tests.support import no_compute, rotated, seeds, station_array, table, uniform_lon_lat


def excess(points, distances, sphere):
    k = points.sphere.ripley_k(distances=distances, sphere=sphere)
    return (k.k - k.k_csr).values / sphere.radius**2


def points_in(path):
    frame = pd.read_csv(path).rename(columns=lambda name: name.lower()[:3])
    return table(frame.lon, frame.lat)


def test_robeson_table_2():
    k = table([0, 1], [0, 0]).sphere.ripley_k(distances=[1000, 3000, 5000, 10000])
    np.testing.assert_allclose(k.k_csr / 6371**2, [0.0772, 0.6838, 1.8377, 6.2757], atol=5e-5)


def test_robeson_ten_degree_grid():
    found = excess(xsphere.grid(10), [0.2, 0.6, 1.0], xsphere.UNIT)
    np.testing.assert_allclose(found, [0.0862, 0.2837, 0.2753], atol=5e-5)


def test_robeson_hexagonal_grid(data_file):
    found = excess(points_in(data_file("isea3h_272.csv")), [0.2, 0.6, 1.0], xsphere.UNIT)
    np.testing.assert_allclose(found, [-0.1252, -0.1359, -0.0959], atol=5e-5)


def test_robeson_upper_air_network(data_file):
    found = excess(points_in(data_file("guan_172.csv")), [750, 3000, 5000], xsphere.EARTH)
    np.testing.assert_allclose(found, [-0.0247, 0.1023, 0.1149], atol=5e-5)


def test_octahedron():
    vertices = table([0, 90, 180, 270, 0, 0], [0, 0, 0, 0, 90, -90])
    k = vertices.sphere.ripley_k(distances=np.radians([89, 90, 100, 180]), sphere=xsphere.UNIT)
    assert k.pairs.values.tolist() == [0, 12, 12, 15]
    assert k.k[2] == pytest.approx(3.2 * np.pi)
    np.testing.assert_allclose(k.l, np.arccos(1 - k.k / (2 * np.pi)))


def test_counts_do_not_depend_on_units():
    grid, degrees = xsphere.grid(10, kind="poles"), np.arange(10, 181, 10)
    counts = [
        grid.sphere.ripley_k(distances=np.radians(degrees) * sphere.radius, sphere=sphere).pairs.values
        for sphere in (xsphere.EARTH, xsphere.DEGREES, xsphere.UNIT)
    ]
    assert len(np.unique(counts, axis=0)) == 1


@pytest.mark.slow
@given(seeds)
def test_rotation_and_order_change_nothing(seed):
    lon, lat = uniform_lon_lat(300, seed)
    options = {"distances": np.linspace(100, 20000, 30)}
    moved = table(*rotated(lon, lat, seed)).sample(frac=1, random_state=0)
    xr.testing.assert_identical(moved.sphere.ripley_k(**options), table(lon, lat).sphere.ripley_k(**options))


def test_lazy_input_gives_a_lazy_result():
    stations = station_array(*uniform_lon_lat(50), np.zeros(50))
    with no_compute():
        lazy = stations.chunk().sphere.ripley_k()
    assert lazy.k.chunks
    xr.testing.assert_identical(lazy.compute(), stations.sphere.ripley_k())


@pytest.mark.parametrize("distances", [[], [3, 2], [-1, 2], [1, np.nan], [[1, 2]], "far"])
def test_bad_distances(distances):
    with pytest.raises(xsphere.XsphereError, match="distances"):
        table([0, 1], [0, 0]).sphere.ripley_k(distances=distances)


@pytest.mark.parametrize("count", [0, 1])
def test_too_few_points(count):
    with pytest.raises(xsphere.XsphereError, match="at least two"):
        table([0] * count, [0] * count).sphere.ripley_k()
