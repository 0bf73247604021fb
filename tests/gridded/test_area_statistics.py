import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xsphere
from tests.support import no_compute, seeds
from xsphere.gridded import cell_area, center_of_mass, integral, mean

GLOBE = xsphere.grid(10, kind="gaussian")
LON, LAT = xr.broadcast(np.radians(GLOBE.lon), np.radians(GLOBE.lat))


def test_closed_forms():
    data = xr.Dataset({"a": np.sin(LAT) ** 2, "b": 1 + np.cos(LAT) * np.sin(LON)})
    assert mean(data, "a") == pytest.approx(1 / 3)
    assert integral(data, ["a", "b"]).b == pytest.approx(xsphere.EARTH.area)
    centre = center_of_mass(data, "b")
    np.testing.assert_allclose([centre.lon, centre.lat, centre.resultant_length], [90, 0, 1 / 3], atol=1e-12)
    assert center_of_mass(data, "a").lon.isnull()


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
