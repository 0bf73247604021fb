"""G, F and J from one kind of point to another."""

import numpy as np
import pytest
import xarray as xr

import xsphere
from tests.support import angle_matrix, table, uniform_lon_lat

LON, LAT = uniform_lon_lat(90)
FIRST = LAT > 20
POINTS = table(LON, LAT, kind=np.where(FIRST, "a", "b"))
TYPES = {"kind": ("a", "b")}
ANGLES = np.array([0.1, 0.2, 0.4])
OPTIONS = {"distances": ANGLES, "sphere": xsphere.UNIT}


def share_near_second(lon, lat):
    nearest = angle_matrix(lon, lat, LON[~FIRST], LAT[~FIRST]).min(axis=1)
    return (nearest[:, None] <= ANGLES).mean(axis=0)


G, F = share_near_second(LON[FIRST], LAT[FIRST]), share_near_second(*uniform_lon_lat(20_000, 1))
CSR = 1 - ((1 + np.cos(ANGLES)) / 2) ** np.sum(~FIRST)


def test_g_between_types_is_that_of_brute_force():
    found = xsphere.nearest_neighbor_g(POINTS, types=TYPES, **OPTIONS)
    np.testing.assert_allclose(found.g, G)
    np.testing.assert_allclose(found.g_csr, CSR)
    xr.testing.assert_equal(found, xsphere.nearest_neighbor_g(POINTS[FIRST], POINTS[~FIRST], **OPTIONS))


@pytest.mark.parametrize(
    ("statistic", "expected", "tolerance"), [("g", G, 1e-12), ("f", F, 0.015), ("j", (1 - G) / (1 - F), 0.1)]
)
def test_cross_envelopes_find_kinds_that_keep_apart(statistic, expected, tolerance):
    options = {"null": "labels", "simulations": 39, "seed": 0, **OPTIONS}
    found = xsphere.envelope(POINTS, statistic, types=TYPES, **options)
    np.testing.assert_allclose(found.observed, expected, atol=tolerance)
    assert found.p_value <= 0.05
    xr.testing.assert_equal(
        found, xsphere.envelope(POINTS[FIRST], statistic, other=POINTS[~FIRST], **options)
    )


def test_cross_f_needs_a_null_that_moves_the_second_points():
    with pytest.raises(xsphere.XsphereError, match="labels"):
        xsphere.envelope(POINTS, "f", types=TYPES)
