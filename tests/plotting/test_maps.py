import cartopy
import cartopy.crs as ccrs
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pooch
import pytest
import shapely
import xarray as xr

import xsphere
from tests.support import cartesian, table, uniform_lon_lat

SPHEREKIT = {
    "Mercator": ccrs.Mercator,
    "Orthographic": ccrs.Orthographic,
    "Mollweide": ccrs.Mollweide,
    "Albers Conic": ccrs.AlbersEqualArea,
    "Robinson": ccrs.Robinson,
    "Plate Carree": ccrs.PlateCarree,
    "Stereographic North Pole": ccrs.NorthPolarStereo,
    "Stereographic South Pole": ccrs.SouthPolarStereo,
    "Stereographic General": ccrs.Stereographic,
}
POINTS = table(*uniform_lon_lat(60), z=np.arange(60.0))


def wave(**options):
    grid = xsphere.grid(5, **options)
    return (np.cos(np.radians(grid.lat)) * np.sin(np.radians(grid.lon))).rename("z")


def color_at(ax, lon, lat):
    ax.figure.canvas.draw()
    x, y = ax.transData.transform(ax.projection.transform_point(lon, lat, ccrs.PlateCarree()))
    return np.asarray(ax.figure.canvas.buffer_rgba())[-int(y) - 1, int(x)] / 255


def layer(ax, name):
    return [collection for collection in ax.collections if collection.get_gid() == name]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", SPHEREKIT)
def test_each_projection_shows_the_right_color_at_a_place(name):
    lat = -42.5 if "South" in name else 42.5
    ax = wave().sphere.plot(projection=name, coastlines=False)
    assert type(ax.projection) is SPHEREKIT[name]
    expected = plt.get_cmap("RdBu_r")(0.5 + 0.5 * cartesian(47.5, lat).ravel()[1])
    np.testing.assert_allclose(color_at(ax, 47.5, lat), expected, atol=0.03)


def test_a_region_across_the_antimeridian_is_fitted():
    ax = wave(bounds=(160, -20, -160, 20)).sphere.plot()
    assert isinstance(ax.projection, ccrs.LambertAzimuthalEqualArea)
    assert 3.8e6 < np.ptp(ax.get_xlim()) < 5.5e6


def test_isolines_follow_their_level_across_the_antimeridian():
    ax = plt.axes(projection=ccrs.Orthographic(180, 20))
    wave().sphere.plot(ax=ax, kind="isolines", levels=[0.3], coastlines=False)
    (path,) = ax.collections[0].get_paths()
    lon, lat, _ = ccrs.PlateCarree().transform_points(ax.projection, *path.vertices.T).T
    np.testing.assert_allclose(cartesian(lon, lat)[:, 1], 0.3, atol=0.01)


def test_arrows_turn_with_the_projection():
    winds = table([0, 90, 180], [60, 60, 60], u=[0.0] * 3, v=[2.0] * 3)
    arrows = winds.sphere.plot(vectors=("u", "v"), projection=ccrs.NorthPolarStereo()).collections[0]
    to_pole = -arrows.XY / np.hypot(*arrows.XY.T)[:, None]
    np.testing.assert_allclose(np.column_stack([arrows.U, arrows.V]), 2 * to_pole, atol=1e-3)


@pytest.mark.parametrize("meridian", [0, 150])
def test_voronoi_cells_take_the_color_of_their_point(meridian):
    cells = POINTS.sphere.voronoi().assign(z=POINTS.z)
    ax = plt.axes(projection=ccrs.EqualEarth(meridian))
    cells.sphere.plot("z", ax=ax, coastlines=False)
    for point, z in zip(POINTS.geometry[::6], POINTS.z[::6], strict=True):
        np.testing.assert_allclose(color_at(ax, point.x, point.y), plt.get_cmap()(z / 59), atol=0.02)


def test_a_line_is_broken_at_the_seam():
    ax = plt.axes(projection=ccrs.PlateCarree(180))
    gpd.GeoSeries([shapely.LineString([(-20.5, 0), (20.5, 0)])], crs=4326).sphere.plot(ax=ax)
    assert np.nanmax(abs(np.diff(ax.collections[0].get_paths()[0].vertices[:, 0]))) < 1.01


def test_a_mask_keeps_the_part_named(data_file):
    data_file("ne_110m_land.geojson")
    for mask, hidden, shown in [("land", (-35, 25), (12, 22)), ("sea", (12, 22), (-35, 25))]:
        ax = (wave() + 2).sphere.plot(mask=mask, stations=POINTS)
        assert color_at(ax, *hidden).min() == 1 > color_at(ax, *shown).min()
        assert layer(ax, "coastlines")
        assert len(layer(ax, "stations")[0].get_offsets()) == 60


def test_without_a_land_file_nothing_is_downloaded(monkeypatch, tmp_path):
    monkeypatch.delenv("XSPHERE_DATA_DIR", raising=False)
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path)
    monkeypatch.setattr(pooch, "retrieve", lambda *_: pytest.fail("downloaded"))
    for key in ("data_dir", "pre_existing_data_dir"):
        monkeypatch.setitem(cartopy.config, key, tmp_path)
    assert not layer(POINTS.sphere.plot(), "coastlines")
    with pytest.raises(xsphere.XsphereError, match=r"datasets\.land"):
        POINTS.sphere.plot(mask="land")


def test_a_rotated_grid_is_drawn_as_cells(data_file):
    tas = xr.load_dataset(data_file("rotated_pole_tas_EUR11.nc"), decode_coords="all")["tas"]
    image = tas.sphere.plot().images[0].get_array()
    assert image.mean() == pytest.approx(float(tas.mean()), abs=0.3)


def test_the_limits_of_a_users_axes_stay():
    ax = plt.axes(projection=ccrs.PlateCarree())
    ax.set(xlim=(0, 40), ylim=(0, 30))
    assert wave().sphere.plot(ax=ax, kind="filled").get_xlim() == (0, 40)


@pytest.mark.parametrize("kind", ["points", "cells", "isolines", "filled"])
@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_featureless_field_is_drawn_on_plain_axes(kind, value):
    ax = xr.full_like(wave(), value).sphere.plot(ax=plt.axes(), kind=kind)
    ax.figure.canvas.draw()
    assert ax.get_xlim() == (-180, 180)


@pytest.mark.parametrize("option", ["kind", "projection", "mask", "vectors"])
def test_bad_options_are_named(option):
    with pytest.raises(xsphere.XsphereError, match=f"{option}.*nonsense"):
        wave().sphere.plot(**{option: "nonsense"})
