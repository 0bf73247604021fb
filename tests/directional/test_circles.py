import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from tests.support import angle_matrix, rotated, seeds, station_array, table, uniform_lon_lat
from xsphere import UNIT
from xsphere.errors import InputError


@settings(max_examples=10)
@given(seeds)
@pytest.mark.parametrize(("kind", "lat"), [("great", 0), ("small", 35), ("small", 89.999)])
def test_an_arc_gives_back_its_circle_anywhere(kind, lat, seed):
    points = table(*rotated(np.linspace(0, 70, 9), lat, seed))
    circle = points.sphere.fit_circle(kind=kind)
    assert circle.radius[0] == pytest.approx(6371 * np.radians(90 - lat), rel=1e-5)
    assert points.sphere.distance_to_circle(circle).max() < 1e-7


@pytest.mark.parametrize("kind", ["great", "small"])
def test_no_pole_of_a_dense_search_fits_laterite_better(kind, data_file):
    poles = pd.read_csv(data_file("laterite_poles.csv"))
    angles = angle_matrix(*uniform_lon_lat(20000), poles.long, poles.lat)
    radii = np.pi / 2 if kind == "great" else angles.mean(axis=1, keepdims=True)
    searched = np.sqrt(((angles - radii) ** 2).mean(axis=1).min())
    fit = table(poles.long, poles.lat).sphere.fit_circle(kind=kind, sphere=UNIT)
    assert 0.99 * searched < fit.rms_distance[0] <= searched


def test_weights_count_as_repeats():
    lon, lat, counts = [0, 30, 70, 120], [40, 45, 38, 44], [1, 3, 2, 1]
    weighted = station_array(lon, lat, counts).sphere.fit_circle(kind="small", weights=counts)
    repeated = table(np.repeat(lon, counts), np.repeat(lat, counts)).sphere.fit_circle(kind="small")
    assert float(weighted.radius) == pytest.approx(repeated.radius[0])


def test_groups_that_define_no_circle_have_no_location():
    points = table([0, 40, 5, 5, 9], [0, 0, 5, 5, 9], arc=list("aabbc"))
    circles = points.sphere.fit_circle(by="arc")
    assert circles.geometry["a"].y == pytest.approx(90)
    assert circles.radius.isna().tolist() == [False, True, True]
    with pytest.raises(InputError, match="at least 3"):
        points.sphere.fit_circle(by="arc", kind="small")
