"""Every result saves, keeps its body, mapping, bounds and labels, and goes back in. Other programs read
it."""

import functools
import inspect
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401  (registers .rio)
import xarray as xr
from compliance_checker.cf.cf import CF1_11Check
from compliance_checker.suite import CheckSuite
from pyproj import CRS

import xsphere
from tests.support import table
from tests.test_metadata import BOTH, CALLS, GRID, KRIGING, MODEL, POINTS, SERIES, SHAPE, variables_of
from xsphere.labeled.coordinates import NoCoordinateError
from xsphere.labeled.locating import locate

pytestmark = pytest.mark.filterwarnings("ignore:::zarr")

MARS = xsphere.Sphere(3396.19, "km")
MARS_MAPPING = ((), 0, CRS("IAU_2015:49900").to_cf() | {"long_name": "Mars"})
ON_MARS = {
    id(MODEL): replace(MODEL, sphere=MARS),
    id(KRIGING): xsphere.Kriging(model=replace(MODEL, sphere=MARS)),
    id(BOTH): xsphere.Coregionalization(
        variables=BOTH.variables, structures=[replace(SHAPE, sphere=MARS)], matrices=BOTH.matrices
    ),
}
DATES = pd.date_range("2000", periods=7).values
TIME = ("time", DATES[:-1], {"standard_name": "time", "bounds": "time_bnds"})
TIME_BOUNDS = (("time", "nv"), np.column_stack([DATES[:-1], DATES[1:]]))


def on_mars(argument, bare_grid=False):
    if not isinstance(argument, xr.Dataset | xr.DataArray) or (bare_grid and argument is GRID):
        return ON_MARS.get(id(argument), argument)
    argument = argument.assign_coords(crs=MARS_MAPPING)
    return argument.assign_coords(time=TIME) if "time" in argument.dims else argument


@functools.cache
def _result_on_mars(name):
    args, options = CALLS[name]
    args = [_made_on_mars(arg) if inspect.isfunction(arg) else on_mars(arg) for arg in args]
    return getattr(xsphere, name.split()[0])(
        *args, **{k: on_mars(v, bare_grid=True) for k, v in options.items()}
    )


def _made_on_mars(make):
    earlier = [constant for constant in make.__code__.co_consts if constant in CALLS]
    return _result_on_mars(earlier[0]) if earlier else make()


def stored(result, path):
    """The result as a Dataset, and the same after a file."""
    result = result.to_dataset(name=result.name or "value") if isinstance(result, xr.DataArray) else result
    result.to_zarr(path) if path.suffix == ".zarr" else result.to_netcdf(path)
    return result, xr.load_dataset(path, engine="zarr" if path.suffix == ".zarr" else None)


def assert_names_nothing_absent(ds):
    for variable in ds.variables.values():
        for key in (
            "bounds",
            "climatology",
            "grid_mapping",
            "coordinates",
            "ancillary_variables",
            "cell_measures",
        ):
            named = str(variable.attrs.get(key, variable.encoding.get(key, ""))).split()
            assert {word for word in named if not word.endswith(":")} <= set(ds.variables), key


def assert_goes_back_in(ds, body):
    places = locate(ds)
    assert places.sphere.radius == pytest.approx(body.radius)
    back = POINTS.sphere.interpolate(to=ds, method="nearest")
    assert back.z.dims == places.dims
    for name, array in ds.data_vars.items():
        if set(places.dims) <= set(array.dims) and name not in places.coords.variables and places.dims:
            assert ds.sphere.interpolate(name, to=GRID.isel(lat=[3], lon=[3]), method="nearest")[name].size


@pytest.mark.filterwarnings("ignore:.*repeat another's location")
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
def test_a_result_from_mars_is_stored_whole_and_goes_back_in(name, suffix, tmp_path):
    result, reopened = stored(_result_on_mars(name), (tmp_path / "result").with_suffix(suffix))
    xr.testing.assert_equal(reopened, result)
    assert_names_nothing_absent(reopened)
    for key, array in variables_of(result).items():
        assert reopened[key].attrs.keys() == array.attrs.keys()
    if name in ("harmonics_from_array", "simulate_circle", "circle_intersection", "solve_triangle"):
        return
    try:
        locate(reopened)
    except NoCoordinateError:
        stamps = [result.attrs, *(array.attrs for array in result.data_vars.values())]
        assert {one["sphere_radius"] for one in stamps if "sphere_radius" in one} <= {
            MARS.radius,
            xsphere.DEGREES.radius,
        }
    else:
        assert_goes_back_in(reopened, MARS)


@functools.cache
def projected():
    x, y = 4e6 + 1e5 * np.arange(6), 3e6 - 1e5 * np.arange(5)
    ds = xr.Dataset(
        {"z": (("y", "x"), np.arange(30.0).reshape(5, 6), {"long_name": "z", "units": "m"})}, {"x": x, "y": y}
    )
    return xsphere.assign_location(ds, crs=3035)


ON_A_MAP = {
    "krige": lambda grid: POINTS.sphere.krige(to=grid, model=MODEL, quantiles=[0.1, 0.9], thresholds=1),
    "sample": lambda grid: grid.sphere.sample(to=grid),
    "simulate": lambda grid: xsphere.simulate(MODEL, to=grid, seed=0),
    "kernel_density": lambda grid: POINTS.sphere.kernel_density(to=grid, bandwidth=2000),
    "distance": lambda grid: grid.sphere.distance((0, 0)),
    "bearing": lambda grid: grid.sphere.bearing((0, 0)),
    "triangle": lambda grid: grid.sphere.triangle((0, 0), (9, 9)),
    "cell_area": lambda grid: grid.sphere.cell_area(),
    "nearest": lambda grid: grid.sphere.nearest(POINTS),
    "neighbor_distances": lambda grid: grid.sphere.neighbor_distances(),
    "boundary_distance": lambda grid: grid.sphere.boundary_distance(xsphere.Band(0, 9)),
    "station_gradients": lambda grid: grid.sphere.station_gradients(),
    "cross_validate": lambda grid: grid.sphere.cross_validate(method="nearest"),
}
MAPS = {
    "assigned": (projected, 3035, (1e5, 0, 3.95e6, 0, -1e5, 3.05e6)),
    "mapping alone": (lambda: projected().drop_vars(["lon", "lat"]), 3035, (1e5, 0, 3.95e6, 0, -1e5, 3.05e6)),
    "grid": (
        lambda: xsphere.grid(30).assign(
            z=lambda g: (g.lat * g.lon).drop_attrs(deep=False).assign_attrs(long_name="z")
        ),
        4326,
        (30, 0, -180, 0, -30, 90),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("grid", MAPS)
@pytest.mark.parametrize("name", ON_A_MAP)
def test_gdal_and_rioxarray_place_a_result(name, grid, tmp_path):
    make, code, transform = MAPS[grid]
    result, reopened = stored(ON_A_MAP[name](make()), tmp_path / "result.nc")
    first = next(iter(result))
    assert result[first].rio.crs.to_epsg() == reopened.rio.crs.to_epsg() == code
    with rasterio.open(f"netcdf:{tmp_path / 'result.nc'}:{first}") as raster:
        assert (raster.crs.to_epsg(), raster.transform[:6]) == (code, transform)
    np.testing.assert_allclose(locate(reopened).vectors(), locate(make()).vectors())
    assert_goes_back_in(reopened, xsphere.EARTH)


def cf_failures(result, path):
    """Requirements, and not recommendations. Nothing is fetched: the table of standard names is packaged."""
    stored(result, path)
    suite = CheckSuite()
    suite.checkers = {"cf": CF1_11Check}
    with suite.load_dataset(str(path)) as file:
        groups, errors = suite.run_all(file, ["cf"], skip_checks=[])["cf"]
    assert not errors
    return [
        message
        for group in groups
        if group.value[0] < group.value[1] and group.weight == 3
        for message in group.msgs
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_gridded_result_passes_a_cf_checker(name, tmp_path):
    result = _result_on_mars(name)
    if {"lat", "lon"} <= set(result.dims) and isinstance(result, xr.Dataset):
        assert cf_failures(result, tmp_path / "result.nc") == []
        assert result.Conventions.startswith("CF-")


@pytest.mark.parametrize("grid", MAPS)
def test_a_map_of_a_series_passes_a_cf_checker(grid, tmp_path):
    series = SERIES.assign_attrs(standard_name="air_temperature", units_metadata="temperature: on_scale")
    series = series.to_dataset().assign_coords(time=TIME, time_bnds=TIME_BOUNDS)
    series.time.encoding["units"] = "days since 2000-01-01"
    found = series.sphere.krige(to=MAPS[grid][0](), model=MODEL, quantiles=0.5, thresholds=1)
    assert cf_failures(found, tmp_path / "result.nc") == []
    assert found.z.ancillary_variables == "z_variance"
    assert [found[name].units_metadata for name in ("z", "z_variance")] == [
        "temperature: on_scale",
        "temperature: difference",
    ]
    assert (
        "_FillValue"
        not in xr.load_dataset(tmp_path / "result.nc", decode_cf=False)[locate(found).dims[0]].attrs
    )


@pytest.mark.parametrize("link", ["bounds", "climatology"])
@pytest.mark.parametrize("are_coords", [False, True])
def test_the_bounds_of_time_pass_through(link, are_coords, tmp_path):
    ds = GRID.assign(z=(("time", "lat", "lon"), np.ones((6, 13, 24))), time_bnds=TIME_BOUNDS)
    ds = ds.assign_coords(time=("time", DATES[:-1], {link: "time_bnds"}))
    ds.time.encoding["units"] = "days since 2000-01-01"
    ds = ds.set_coords("time_bnds") if are_coords else ds
    for found in (
        ds.sphere.sample(to=table([0], [0])),
        ds.sphere.mean(["z"]),
        ds.sphere.spectrum(),
        ds.sphere.to_harmonics().sphere.from_harmonics(),
        ds.sphere.variogram(),
    ):
        assert stored(found, tmp_path / "result.nc")[1].time_bnds.variable.equals(ds.time_bnds.variable)
    # A DataArray cannot hold them.
    assert_names_nothing_absent(stored(ds.sphere.mean(), tmp_path / "mean.nc")[1])
    assert ds.time.attrs == {link: "time_bnds"}


def test_the_body_stays():
    ones = xr.ones_like(GRID.lat * GRID.lon).rename("z")
    stations = table([0, 90], [0, 0], z=[1, 1]).set_crs("IAU_2015:49900", allow_override=True)
    with pytest.warns(xsphere.XsphereWarning, match="distances are on the Earth"):
        kriged = stations.sphere.krige(to=GRID, model=MODEL).z
    for found in (
        ones.assign_coords(crs=MARS_MAPPING).sphere.to_harmonics().sphere.from_harmonics(),
        ones.sphere.truncate(lmax=2, sphere=MARS),
        stations.sphere.interpolate(to=GRID, method="nearest").z,
        kriged,
    ):
        assert found.drop_attrs(deep=False).sphere.integral() == pytest.approx(MARS.area)
    assert ones.sphere.truncate(lmax=2, sphere=xsphere.UNIT).sphere.integral() == pytest.approx(
        xsphere.EARTH.area
    )
