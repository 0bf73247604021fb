import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import SphericalVoronoi

import xsphere
from tests.support import cartesian, no_compute, seeds, uniform_lon_lat
from xsphere.fields.areas import cell_area
from xsphere.fields.means import center_of_mass, integral, mean
from xsphere.labeled.coordinates import MASK

GLOBE = xsphere.grid(10, kind="gaussian")
LON, LAT = xr.broadcast(np.radians(GLOBE.lon), np.radians(GLOBE.lat))


def test_closed_forms():
    data = xr.Dataset({"a": np.sin(LAT) ** 2, "b": 1 + np.cos(LAT) * np.sin(LON)})
    assert mean(data, "a") == pytest.approx(1 / 3)
    assert integral(data, ["a", "b"]).b == pytest.approx(xsphere.EARTH.area)
    centre = center_of_mass(data, "b")
    np.testing.assert_allclose([centre.lon, centre.lat, centre.resultant_length], [90, 0, 1 / 3], atol=1e-12)
    assert center_of_mass(data, "a").lon.isnull()


@pytest.mark.slow
@given(seeds, st.integers(5, 36), st.integers(5, 18))
def test_lazy_with_gaps_equals_xarray(seed, columns, rows):
    values = np.random.default_rng(seed).random((36, 3, 18))
    values[values < 0.2] = values[:, 1] = np.nan
    data = xr.DataArray(values, GLOBE.coords, ("lon", "time", "lat")).assign_coords(time=[4, 5, 6])
    with no_compute():
        lazy = [f(data.chunk(lon=columns, lat=rows, time=2)) for f in (mean, integral, center_of_mass)]
    xr.testing.assert_allclose(lazy[0], data.weighted(cell_area(data)).mean(["lon", "lat"]))
    xr.testing.assert_allclose(lazy[1], (data * cell_area(data)).sum(["lon", "lat"], min_count=1))
    xr.testing.assert_allclose(lazy[2], center_of_mass(data))


def test_region():
    globe = xsphere.grid(1)
    ones = xr.ones_like(globe.lat * globe.lon)
    octant = shapely.Polygon([(0, 0), (90, 0), (45, 90)])
    assert integral(ones, region=octant, sphere=xsphere.UNIT) == pytest.approx(np.pi / 2)
    with pytest.raises(xsphere.XsphereError, match="lies in the region"):
        mean(ones, region=shapely.box(0, 0, 0.1, 0.1))


def test_bad_values():
    with pytest.raises(xsphere.XsphereError, match="negative"):
        center_of_mass(LAT.rename("z"))
    with pytest.raises(xsphere.XsphereError, match="infinite"):
        mean(LAT.rename("z") * np.inf)


def test_results_survive_netcdf(tmp_path):
    result = integral(np.cos(LAT).rename("rain").drop_attrs(deep=False).assign_attrs(units="mm"))
    result.to_netcdf(tmp_path / "total.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "total.nc"), result)
    assert result.units == "mm km^2"


def network_with_gaps():
    lon, lat = uniform_lon_lat(40)
    values = np.random.default_rng(0).random((5, 40))
    values[[0, 3], :9] = values[1, 25:] = values[2] = np.nan
    return xr.DataArray(values, {"lon": ("station", lon), "lat": ("station", lat)}, ("time", "station"), "z")


@pytest.mark.parametrize("region", [None, xsphere.Band(-20, 90)])
@pytest.mark.parametrize("statistic", [mean, integral, center_of_mass])
def test_gaps_give_the_result_of_the_remaining_stations(statistic, region):
    data = network_with_gaps()
    with no_compute():
        lazy = statistic(data.T.chunk(time=2, station=7), region=region)
    found = statistic(data, region=region)
    xr.testing.assert_allclose(lazy, found)
    for time in (0, 1, 3, 4):
        xr.testing.assert_allclose(
            found.isel(time=time), statistic(data[time].dropna("station"), region=region)
        )
    assert (found.lon if statistic is center_of_mass else found)[2].isnull()


def test_the_remaining_stations_get_scipys_cells():
    date = network_with_gaps()[0]
    left = date.dropna("station")
    areas = SphericalVoronoi(cartesian(left.lon.values, left.lat.values)).calculate_areas()
    assert mean(date) == pytest.approx(np.average(left, weights=areas))
    with pytest.warns(xsphere.XsphereWarning, match="that have values lie within one hemisphere"):
        mean(date.where(date.lat > 30))


def test_a_masked_station_keeps_its_cell():
    date = network_with_gaps()[4]
    kept = date.lat > 0
    masked = date.where(kept).assign_coords(mask=("station", kept.values, {MASK: 1}))
    masked[kept.argmax("station")] = np.nan
    left = date[masked.notnull().values | ~kept.values]
    assert integral(masked) == pytest.approx(float((left * cell_area(left))[left.lat > 0].sum()))
