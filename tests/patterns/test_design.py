import numpy as np
import pytest

import xsphere
from tests.support import angle_matrix, table, uniform_lon_lat
from xsphere.errors import InputError
from xsphere.patterns.design import suggest_sites


def test_each_site_fills_the_gap_before_it():
    lon, lat = uniform_lon_lat(40)
    sites = suggest_sites(table(lon, lat), 6, region=xsphere.Band(0, 50), sphere=xsphere.UNIT)
    for site in sites.itertuples():
        x, y = site.geometry.x, site.geometry.y
        assert angle_matrix([x], [y], lon, lat).min() == pytest.approx(site.gap_before)
        assert -1e-9 <= y <= 50 + 1e-9
        lon, lat = np.append(lon, x), np.append(lat, y)
    assert (sites.gap_after < sites.gap_before).all()


def test_candidates_are_used_once_and_labelled():
    offered = table([1, 178, 90], [0, 0, 0]).set_axis(["near", "far", "side"])
    sites = suggest_sites(table([0], [0]), 3, candidates=offered, sphere=xsphere.DEGREES)
    assert sites.candidate.tolist() == ["far", "side", "near"]
    np.testing.assert_allclose(sites.gap_after, 91)
    assert sites.gap_before[0] == pytest.approx(180)


def test_impossible_requests():
    with pytest.raises(InputError, match="no station"):
        suggest_sites(table([], []), 1)
    with pytest.raises(InputError, match="only 0 of the 1"):
        suggest_sites(table([0], [0]), 1, region=xsphere.Band(10, 20), candidates=table([0], [0]))
