import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xsphere
from tests.support import angle_matrix, no_compute, rotated, seeds, station_array, table, uniform_lon_lat

EDGES = np.linspace(0, 9000, 10)


def series(dates=5, size=120, seed=0):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((dates, size)) < 0.2, np.nan, rng.normal(size=(dates, size)))
    return station_array(*uniform_lon_lat(size, seed), values)


def test_equals_brute_force_on_real_stations(data_file):
    with pytest.warns(xsphere.XsphereWarning):
        stations = xsphere.read_stations(
            data_file("wmo_normals_9120_TAVG.csv"), missing=[-99.9, -876.5, -9999]
        )
    stations = stations[::3]
    found = stations.sphere.variogram("Annual", bins=EDGES)

    valid = stations[~stations.is_empty].dropna(subset="Annual")
    lon, lat, z = valid.geometry.x, valid.geometry.y, valid.Annual.to_numpy()
    i, j = np.triu_indices(len(z), 1)
    distances = 6371 * angle_matrix(lon, lat, lon, lat)[i, j]
    pairs, lengths, squares = (
        np.histogram(distances, EDGES, weights=w)[0] for w in (None, distances, (z[i] - z[j]) ** 2)
    )
    np.testing.assert_array_equal(found.pairs, pairs)
    np.testing.assert_allclose(found.distance, lengths / pairs, rtol=1e-10)
    np.testing.assert_allclose(found.gamma, squares / pairs / 2, rtol=1e-10)


def test_bins_are_closed_above_and_the_first_below_too():
    stations = table([0, 1, 2], [0, 0, 0], z=[1, 2, 4])
    found = stations.sphere.variogram(bins=[1, 1.5, 1.7, 2], sphere=xsphere.DEGREES)
    assert found.pairs.values.tolist() == [2, 0, 1]
    np.testing.assert_allclose(found.gamma, [1.25, np.nan, 4.5])
    assert table([5, 5], [5, 5], z=[1, 3]).sphere.variogram(bins=[0, 1]).gamma == 2


def test_dates_equal_a_loop():
    data = series()
    data[2] = np.nan
    together = data.sphere.variogram(bins=EDGES)
    for date in (0, 1, 3, 4):
        alone = data[date].dropna("station").sphere.variogram(bins=EDGES)
        xr.testing.assert_allclose(together.isel(time=date), alone)
    assert together.pairs[2].sum() == 0


@pytest.mark.slow
@given(st.integers(1, 5), st.integers(7, 120))
def test_chunks_change_nothing(dates, stations):
    data = series()
    with no_compute():
        lazy = data.chunk(time=dates, station=stations).sphere.variogram()
    assert lazy.gamma.chunks
    xr.testing.assert_allclose(lazy.compute(), data.sphere.variogram(), rtol=1e-13)


@pytest.mark.slow
@given(seeds)
def test_rotation_changes_nothing(seed):
    data = series(seed=seed)
    moved = station_array(*rotated(data.lon.values, data.lat.values, seed), data.values)
    xr.testing.assert_allclose(moved.sphere.variogram(bins=EDGES), data.sphere.variogram(bins=EDGES))


def test_dimension_order_changes_nothing():
    values = np.random.default_rng(0).normal(size=(2, 9, 18))
    cube = xr.DataArray(values, {"level": [850, 500], **xsphere.grid(20).coords}, ("level", "lat", "lon"))
    for order in itertools.permutations(cube.dims):
        xr.testing.assert_allclose(cube.transpose(*order).sphere.variogram(), cube.sphere.variogram())


def test_survives_netcdf(tmp_path):
    found = series().assign_attrs(units="m s-1").sphere.variogram()
    found.to_netcdf(tmp_path / "variogram.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "variogram.nc"), found)
    assert (found.gamma.units, found.sphere_radius, found.lag.units) == ("(m s-1)^2", 6371, "km")


@pytest.mark.parametrize(
    ("stations", "options", "message"),
    [
        (table([0], [0], z=[1]), {}, "at least two"),
        (table([3, 3], [7, 7], z=[1, 2]), {}, "one place"),
        (table([0, 1], [0, 0], z=[1, np.inf]), {}, "infinite"),
        (table([0, 1], [0, 0], z=[1, 2]), {"bins": 0}, "at least 1"),
        (table([0, 1], [0, 0], z=[1, 2]), {"bins": 2.5}, "whole number"),
        (table([0, 1], [0, 0], z=[1, 2]), {"bins": [0, 5], "max_distance": 9}, "edges"),
    ],
)
def test_bad_input(stations, options, message):
    with pytest.raises(xsphere.XsphereError, match=message):
        stations.sphere.variogram(**options)


def test_a_large_chunk_of_dates_is_cut_into_small_blocks(monkeypatch):
    grid = {"lat": np.arange(-60, 61, 30), "lon": np.arange(0, 360, 20)}
    z = xr.DataArray(np.random.default_rng(0).normal(size=(11, 5, 18)), grid, ("time", *grid))
    expected = z.sphere.variogram()
    monkeypatch.setattr("xsphere.variograms.empirical._VALUES_PER_BLOCK", 3 * 90)
    lazy = z.chunk(time=(9, 2)).sphere.variogram()
    assert lazy.chunksizes["time"] == (3, 3, 3, 2)
    xr.testing.assert_allclose(lazy.compute(), expected)
