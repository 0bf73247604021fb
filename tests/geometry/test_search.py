import numpy as np
import pytest
import xarray as xr

from tests.support import angle_matrix, table, uniform_lon_lat
from xsphere.errors import InputError
from xsphere.geometry.search import nearest, within
from xsphere.spherical.sphere import DEGREES, UNIT

A, B = uniform_lon_lat(300, 1), uniform_lon_lat(700, 2)
ANGLES = angle_matrix(*A, *B)


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr("xsphere.geometry.search._TARGETS_PER_BLOCK", 100)


def test_nearest_is_brute_force():
    found = nearest(table(*A), table(*B), k=5, sphere=UNIT)
    np.testing.assert_array_equal(found["neighbor"], ANGLES.argsort()[:, :5].ravel())
    np.testing.assert_allclose(found["distance"], np.sort(ANGLES)[:, :5].ravel())


@pytest.mark.parametrize("reach", [0, 0.1, 1.5, 4])
def test_within_is_brute_force(reach):
    found = within(table(*A), table(*B), radius=reach, sphere=UNIT)
    np.testing.assert_array_equal([found.index, found["neighbor"]], np.nonzero(reach >= ANGLES))
    np.testing.assert_allclose(found["distance"], ANGLES[reach >= ANGLES])


def test_own_set_with_repeats_and_gaps():
    points = table([np.nan, 0, 0, 0, 50], [np.nan, 0, 0, 0, 0]).set_axis(list("vwxyz"))
    assert nearest(points, max_distance=10)["neighbor"].fillna("-").tolist() == list("-xww-")
    assert nearest(points, k=9)["distance"].count() == 12
    assert nearest(points, table([], []))["neighbor"].isna().all()
    assert within(points.iloc[:0], points, radius=5).empty
    octahedron = table([0, 90, 180, -90, 0, 0], [0, 0, 0, 0, 90, -90])
    assert len(within(octahedron, radius=90, sphere=DEGREES)) == 24


def test_grids_on_either_side(tmp_path):
    grid = xr.Dataset(coords={"lat": [10.0, 0.0], "lon": [0.0, 90.0, 180.0]})
    points = table([-179, 88], [1, 9]).set_axis(["a", "b"])
    assert nearest(points, grid)[["neighbor_lon", "neighbor_lat"]].values.tolist() == [[180, 0], [90, 10]]
    assert within(grid, points, radius=300).point_lon.values.tolist() == [90, 180]
    for other, label in ((points, "a"), (points.reset_index(), 0)):
        nearest(grid, other, k=3).to_netcdf(tmp_path / "found.nc")
        assert xr.load_dataset(tmp_path / "found.nc").neighbor.sel(lon=180, lat=0, rank=1) == label


def test_too_many_pairs_are_refused(monkeypatch):
    monkeypatch.setattr("xsphere.core.checks.memory_limit", lambda: 10**6)
    with pytest.raises(InputError, match="210,000 pairs"):
        within(table(*A), table(*B), radius=30000)
