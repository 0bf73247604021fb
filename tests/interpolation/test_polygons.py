"""Means over many polygons, from stations and from grids."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr

import xsphere
from tests.interpolation.records.networks import network, with_gaps
from tests.support import no_compute, station_array, table
from xsphere import transforms

MODEL = xsphere.Exponential(variance=1, scale=300, nugget=0.2)
SHAPES = [
    shapely.box(1, 1, 9, 8),
    shapely.Point(3, 3).buffer(0.3),
    None,
    shapely.Point(6, 5).buffer(2) - shapely.Point(6, 5).buffer(1),
    shapely.MultiPolygon([shapely.box(0, 0, 0.5, 0.5), shapely.box(9, 9, 9.5, 9.9)]),
    shapely.Polygon([(0, 0), (8, 7), (7.5, 7)]),
]
BASINS = gpd.GeoDataFrame({"h": np.arange(6.0) / 5}, index=list("abcdef"), geometry=SHAPES, crs=4326)
REAL = BASINS.dropna()
FINE = xsphere.grid(0.05, bounds=(0, 0, 10, 10))


def gauges(count=40, dates=1):
    lon, lat, height = np.random.default_rng(0).uniform(0, 10, (3, count))
    values = xsphere.simulate(MODEL, to=table(lon, lat), realizations=dates, seed=0).values
    return station_array(lon, lat, values).assign_coords(h=("station", height / 10))


@pytest.mark.slow
@pytest.mark.parametrize(("count", "neighbors"), [(40, "auto"), (1100, "auto"), (40, 40)])
def test_each_polygon_has_the_mean_and_the_error_of_its_region(count, neighbors):
    data = gauges(count).isel(time=0, drop=True)
    found = data.sphere.krige(to=BASINS, model=MODEL, neighbors=neighbors)
    assert found.geometry.equals(BASINS.geometry)
    assert found.loc["c", ["z", "z_variance"]].isna().all()
    for name, shape in REAL.geometry.items():
        expected = data.sphere.krige_mean(region=shape, model=MODEL)
        error = float(expected.z_standard_error)
        assert found.z[name] == pytest.approx(float(expected.z), abs=0.1 * error)
        assert found.z_variance[name] ** 0.5 == pytest.approx(error, rel=0.05)


def test_dates_chunks_drift_and_order():
    data, options = gauges(dates=5), {"model": MODEL, "drift": "h", "quantiles": [0.5, 0.975]}
    found = data.sphere.krige(to=BASINS, **options)
    assert found.z_quantile.dims == ("time", "quantile", "station")
    np.testing.assert_allclose(found.z_quantile[:, 1], found.z + 1.959964 * found.z_variance**0.5, atol=1e-6)
    with no_compute():
        lazy = data.chunk(time=2).sphere.krige(to=BASINS[::-1], chunks=4, **options)
    assert lazy.z.chunks == ((2, 2, 1), (4, 2))
    xr.testing.assert_allclose(lazy.compute().sel(station=list("abcdef")), found)
    plane = (2 + 3 * data.h).rename("z").sphere.krige(to=REAL, **options)
    np.testing.assert_allclose(plane.z, 2 + 3 * REAL.h)


@pytest.mark.parametrize(
    "transform", [transforms.Log(), transforms.Precipitation(exponent=0.5, gap=0.3)], ids=str
)
def test_a_transform_is_undone_within_each_polygon(transform):
    latent = gauges().isel(time=0, drop=True)
    data = (np.exp(latent / 2) if transform == transforms.Log() else (latent + 1).clip(0) ** 2).rename("z")
    model = (
        xsphere.Exponential(variance=0.25, scale=300, nugget=0.05) if transform == transforms.Log() else MODEL
    )
    basins, coarse = REAL.loc[["a", "d"]], xsphere.grid(0.2, bounds=(1, 1, 9, 8.2))
    found = data.sphere.krige(to=basins, model=model, transform=transform)
    fields = xsphere.simulate(model, given=data, to=coarse, transform=transform, realizations=1000, seed=0)
    totals = fields.sphere.mean(to=basins)
    np.testing.assert_allclose(found.z, totals.mean("realization"), rtol=0.02)
    np.testing.assert_allclose(found.z_variance**0.5, totals.std("realization"), rtol=0.15)
    with pytest.raises(xsphere.XsphereError, match="simulate"):
        data.sphere.krige(to=basins, model=model, transform=transform, quantiles=0.9)


@pytest.mark.slow
def test_records_and_other_methods_give_the_mean_of_their_maps():
    records = with_gaps(network(20, 12)).z
    basins = gpd.GeoSeries([shapely.Polygon([(178, -2), (-178, -2), (-178, 2), (178, 2)])], crs=4326)
    grid = xsphere.grid(0.1, bounds=(177, -3, 183, 3))
    for method in (xsphere.Kriging(time="time"), "inverse_distance"):
        found, fields = (records.sphere.interpolate(to=to, method=method) for to in (basins, grid))
        np.testing.assert_allclose(found.z, fields.z.sphere.mean(to=basins), atol=0.02)


def test_the_automatic_model_covers_the_means_of_a_known_field():
    grid = xsphere.grid(0.25, bounds=(0, 0, 10, 10))
    truth = xsphere.simulate(xsphere.Exponential(variance=1, scale=300), to=grid, realizations=30, seed=0)
    places = table(*np.random.default_rng(0).choice(grid.lon.values, (2, 80))).drop_duplicates()
    boxes = gpd.GeoSeries([shapely.box(x, y, x + 2, y + 2) for x in range(0, 10, 2) for y in range(0, 8, 2)])
    found = truth.sphere.sample(to=places).sphere.krige(to=boxes)
    errors = (found.field - truth.sphere.mean(to=boxes)) / found.field_variance**0.5
    assert 0.85 < errors.std() < 1.15


def test_partial_cells_count_by_their_area():
    grid = xsphere.grid(1.0, bounds=(0, 0, 10, 10))
    cells = xr.DataArray(np.eye(100).reshape(100, 10, 10), grid.coords, ("cell", "lat", "lon"), "z")
    boxes = gpd.GeoSeries([shapely.box(x, y, x + 1, y + 1) for y in range(10) for x in range(10)], crs=4326)
    found = cells.sphere.mean(to=REAL)
    for name, shape in REAL.geometry.items():
        outline = (
            gpd.GeoSeries([xsphere.Region(shape).geometry], crs=4326)
            .segmentize(0.05)
            .to_crs("+proj=cea +R=6371000")[0]
        )
        exact = boxes.to_crs("+proj=cea +R=6371000").intersection(outline).area / outline.area
        np.testing.assert_allclose(found.sel(station=name), exact, atol=0.005)


@pytest.mark.slow
def test_means_of_a_grid_over_a_pole_and_most_of_the_globe():
    globe = xsphere.grid(1.0)
    height = np.sin(np.radians(globe.lat)).broadcast_like(globe).rename("z")
    cap = shapely.Polygon([(lon, 30) for lon in range(-180, 180)])
    found = height.sphere.mean(to=gpd.GeoSeries([cap, shapely.box(-180, -30, 180, 90)]))
    np.testing.assert_allclose(found, [0.75, 0.25], atol=1e-3)


def test_gaps_laziness_and_polygons_beyond_the_grid():
    field = (FINE.lon + 0 * FINE.lat).where(FINE.lon < 5).rename("z").expand_dims(time=3)
    with no_compute():
        lazy = field.chunk(time=1, lat=70).sphere.mean(to=BASINS.to_crs(3857))
    np.testing.assert_allclose(lazy[:, :3], [[3, 3, np.nan]] * 3, atol=0.01)
    with pytest.warns(xsphere.XsphereWarning, match="2 polygon"):
        found = field[0].sphere.mean(to=gpd.GeoSeries([shapely.box(-2, 1, 2, 2), shapely.box(20, 1, 22, 2)]))
    np.testing.assert_allclose(found, [1, np.nan], atol=0.01)


@pytest.mark.parametrize(
    ("to", "message"),
    [
        (gpd.GeoSeries([SHAPES[0], shapely.Point(0, 0)]), "'Point' among its polygons"),
        (gpd.GeoSeries([shapely.Polygon([(0, 0), (1, 0), (2, 0)])]), "has an area"),
    ],
)
def test_bad_polygons(to, message):
    with pytest.raises(xsphere.XsphereError, match=message):
        gauges().sphere.krige(to=to, model=MODEL)
