"""Places that repeat along time, and places that move."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsphere
from tests.support import no_compute, table, uniform_lon_lat
from xsphere.labeled.locating import locate

MODEL = xsphere.Exponential(variance=1, scale=3000, nugget=0.1)
INSIDE = table([11.0], [41.0])


def wrf(shift=0.0, dim="Time"):
    """280 K and then 300 K, on a grid that moves `shift` degrees north."""
    y, x = np.mgrid[:6, :7]
    lon, lat = 8 + x + 0.1 * y, 38 + y + 0.1 * x
    dims = (dim, "south_north", "west_east")
    coords = {"XLONG": (dims, [lon, lon]), "XLAT": (dims, [lat, lat + shift])}
    return xr.Dataset({"T2": (dims, np.ones((2, 6, 7)) * [[[280]], [[300]]])}, coords)


@pytest.mark.slow
@pytest.mark.parametrize("var", [None, "T2"])
@pytest.mark.parametrize(
    ("shift", "dim"), [(0, "Time"), (0, "member"), (1, "Time"), (1, "ocean_time"), (1, "level")]
)
def test_dates_stay_apart(shift, dim, var):
    ds = wrf(shift, dim)
    for found in (
        ds.sphere.mean(var),
        ds.sphere.sample(var, to=INSIDE).T2,
        ds.sphere.krige(var, to=INSIDE, model=MODEL).T2,
        ds.sphere.interpolate(var, to=INSIDE, method="nearest").T2,
    ):
        assert found.dims[0] == dim
        np.testing.assert_allclose(found.squeeze(), [280, 300])
    assert ds.sphere.variogram(var).gamma.max() == 0
    each = [ds.isel({dim: step}).sphere.integral(var) for step in range(2)]
    np.testing.assert_allclose(ds.sphere.integral(var), each)


def test_a_repeated_grid_is_one_target_and_a_moving_one_has_areas_for_each_date():
    assert wrf().sphere.cell_area().dims == ("south_north", "west_east")
    assert wrf().sphere.sample(to=wrf(), method="nearest").T2.shape == (2, 6, 7)
    np.testing.assert_allclose(wrf(9).sphere.cell_area()[1], wrf(9).isel(Time=1).sphere.cell_area())
    with pytest.raises(xsphere.XsphereError, match=r"move along 'Time'.*isel\(Time=0\)"):
        wrf().T2[0].sphere.krige_mean(model=MODEL, over=wrf(1))


def test_lazy_values_stay_lazy():
    for ds in (wrf(), wrf(1)):
        with no_compute():
            lazy = ds.assign(T2=ds.T2.variable.chunk({"Time": 1})).sphere.mean()
        np.testing.assert_allclose(lazy, [280, 300])


def drifters():
    lon, lat = (np.reshape(values, (3, 20)) for values in uniform_lon_lat(60))
    dims = ("time", "buoy")
    return xr.Dataset(
        {"z": (dims, np.arange(3.0)[:, None] + lat / 90), "h": ("buoy", np.arange(20.0))},
        {"lon": (dims, lon), "lat": (dims, lat), "time": pd.date_range("2000", periods=3)},
    )


@pytest.mark.parametrize("spelling", ["dimension", "shared coordinate"])
def test_drifters_are_located_date_by_date(spelling):
    ds, options = drifters(), {"to": INSIDE.assign(h=3.0), "model": MODEL, "drift": "h"}
    expected = [ds.isel(time=step).sphere.krige("z", **options).z.item() for step in range(3)]
    if spelling == "shared coordinate":
        ds = (
            ds.rename(time="obs")
            .drop_vars("obs")
            .assign_coords(time=(("obs", "buoy"), np.repeat(ds.time.values[:, None], 20, 1)))
        )
    np.testing.assert_allclose(ds.sphere.krige("z", **options).z.squeeze(), expected)


def test_a_pattern_of_moving_points_is_pooled_only_with_a_warning():
    with pytest.warns(xsphere.XsphereWarning, match="all steps are taken together"):
        drifters().sphere.ripley_k()
    assert drifters().sphere.ripley_k(by="time").points.values.tolist() == [20] * 3
    assert drifters().sphere.distance((0, 0)).shape == (3, 20)


def test_a_swath_whose_scans_are_called_time_is_a_grid():
    scene = wrf().isel(Time=0).assign(T2=lambda ds: ds.XLAT.variable)
    swath = scene.rename(south_north="time").assign_coords(time=pd.date_range("2000", periods=6, freq="s"))
    assert swath.sphere.mean() == scene.sphere.mean()


def test_tiles_are_space_and_a_moored_buoy_is_one_place():
    assert locate(wrf(20, "tile")).shape == (2, 6, 7)
    buoy = xr.Dataset({"z": ("time", [1.0, 2]), "lon": ("time", [5, 5]), "lat": ("time", [9, 9])})
    assert buoy.sphere.interpolate(to=INSIDE, method="nearest").z.values.tolist() == [[1], [2]]


def test_a_table_indexed_by_country_and_station_is_no_grid():
    lon, lat = uniform_lon_lat(30)
    rows = pd.DataFrame({"country": np.arange(30) % 4, "id": range(30), "lon": lon, "lat": lat, "z": lat**2})
    sparse = rows.set_index(["country", "id"]).to_xarray()
    assert sparse.sphere.mean("z") == pytest.approx(table(lon, lat, z=rows.z).sphere.mean())


def test_wrfs_moving_nest(data_file):
    ds = xr.load_dataset(data_file("wrf_mercator.nc"))
    centre = table([float(ds.XLONG[0, 24, 24])], [float(ds.XLAT[0, 24, 24])])
    for var in ("T2", "U"):  # which is staggered
        each = [ds[var][step] for step in range(4)]
        np.testing.assert_allclose(ds.sphere.mean(var), [one.sphere.mean() for one in each])
    np.testing.assert_allclose(ds.sphere.mean("T2"), ds.T2.mean(["south_north", "west_east"]), atol=0.02)
    sampled = ds.sphere.sample("T2", to=centre)
    assert sampled.T2[0, 0] == pytest.approx(float(ds.T2[0, 24, 24]))
    assert sampled.XTIME.variable.equals(ds.XTIME.variable)


def test_a_wps_domain(data_file):
    ds = xr.load_dataset(data_file("wrf_geo_em_polar.nc"))
    assert locate(ds).dims == ("south_north", "west_east")
    place = table([float(ds.XLONG_M[0, 50, 70])], [float(ds.XLAT_M[0, 50, 70])])
    assert ds.sphere.sample("HGT_M", to=place).HGT_M.item() == pytest.approx(
        float(ds.HGT_M[0, 50, 70]), abs=0.01
    )
