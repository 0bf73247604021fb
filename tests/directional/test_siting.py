import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import xsphere
from tests.support import angle_matrix, cartesian, rotated, seeds, table, uniform_lon_lat
from xsphere.directional.centres import sums_and_bounds

DENSE = uniform_lon_lat(20_000, 99)
OPERATIONS = ["weber_point", "minimax_site", "maximin_site"]


def angles_from(site, lon, lat):
    return angle_matrix(site.geometry.x.values, site.geometry.y.values, lon, lat)[0]


@pytest.mark.parametrize("count", [2, 3, 10, 100])
def test_no_place_beats_the_weber_point(count):
    lon, lat = uniform_lon_lat(count, count)
    weights = np.random.default_rng(0).uniform(1, 2, count)
    site = table(lon, lat).sphere.weber_point(weights=weights, sphere=xsphere.UNIT)
    found = site.mean_distance[0]
    assert found == pytest.approx(np.average(angles_from(site, lon, lat), weights=weights))
    for places in (DENSE, (lon, lat)):
        assert found <= np.average(angle_matrix(*places, lon, lat), 1, weights).min() + 1e-11


@pytest.mark.parametrize("radius", [0.6, 0.2, 0.01])
def test_the_lower_bound_holds_all_over_a_cap(radius):
    lon, lat = DENSE[0][:500], 90 - np.degrees(radius) * np.linspace(0, 1, 500) ** 0.2
    for seed in range(100):
        points = uniform_lon_lat(1 + seed % 4, seed)
        _, bound = sums_and_bounds(
            cartesian(*points), np.ones(len(points[0])), np.eye(3)[None], np.array([radius])
        )
        assert bound[0] <= angle_matrix(lon, lat, *points).sum(axis=1).min() + 1e-14


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2, 3, 50])
@pytest.mark.parametrize("boxed", [False, True])
def test_no_place_beats_the_extreme_sites(count, boxed):
    lon, lat = uniform_lon_lat(count, count)
    options = {"region": xsphere.Band(20, 50) if boxed else None, "sphere": xsphere.UNIT}
    angles = angle_matrix(*DENSE, lon, lat)[(np.abs(DENSE[1] - 35) <= 15) | (not boxed)]
    near, far = table(lon, lat).sphere.minimax_site(**options), table(lon, lat).sphere.maximin_site(**options)
    assert near.max_distance[0] == pytest.approx(angles_from(near, lon, lat).max())
    assert far.min_distance[0] == pytest.approx(angles_from(far, lon, lat).min())
    assert 0 <= angles.max(axis=1).min() - near.max_distance[0] < 0.04
    assert 0 <= far.min_distance[0] - angles.min(axis=1).max() < 0.04


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lon", "lat", "mean"),
    [
        ([7], [8], 0),
        ([7, 7], [8, 8], 0),
        ([0, 180], [30, -30], 90),
        ([0, 50], [0, 0], 25),
        ([0, 120, 240], [0] * 3, 80),
    ],
)
def test_ties_and_single_places(lon, lat, mean):
    assert table(lon, lat).sphere.weber_point(sphere=xsphere.DEGREES).mean_distance[0] == pytest.approx(mean)


@pytest.mark.parametrize("name", OPERATIONS)
@settings(max_examples=5)
@given(seeds)
def test_rotation_and_order_change_no_distance(name, seed):
    points = uniform_lon_lat(25, seed)
    turned = table(*rotated(*points, seed)).sample(frac=1, random_state=seed)
    found, expected = (getattr(data.sphere, name)().iloc[0, 0] for data in (turned, table(*points)))
    assert found == pytest.approx(expected, rel=1e-10)


def test_a_group_without_weight_has_no_site():
    sites = table([0, 9], [0, 9], side=[0, 1]).sphere.weber_point(by="side", weights="side")
    assert sites.geometry[0] is None
    assert sites.geometry[1].x == pytest.approx(9)


def test_earthquakes(data_file):
    rows = pd.read_csv(data_file("usgs_earthquakes_1965-2016_m5.5.csv")).rename(columns=str.lower)
    points = cartesian(rows.longitude.values, rows.latitude.values)
    dense = np.arccos(cartesian(*DENSE)[:500] @ points.T).mean(axis=1).min()
    found = table(rows.longitude, rows.latitude).sphere.weber_point(sphere=xsphere.UNIT)
    assert 0 <= dense - found.mean_distance[0] < 0.02
