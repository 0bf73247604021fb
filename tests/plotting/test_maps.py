import itertools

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


@pytest.mark.slow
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


def texts(ax):
    ax.figure.canvas.draw()
    return {text.get_text(): text for text in ax.texts if text.get_gid() == "degrees"}


@pytest.mark.parametrize("west", [5.9, 178, -71.3])
def test_degree_labels_stand_where_their_lines_leave_the_map(west):
    lon, lat = np.meshgrid(west + np.arange(5), np.linspace(45.8, 47.8, 5))
    ax = table(lon.ravel(), lat.ravel()).sphere.plot()
    labels = texts(ax)
    assert {name[-1] for name in labels} >= {"N", "W" if west < 0 else "E"}
    for name, text in labels.items():
        x, y = (ax.transAxes - ax.transData).transform(text.xy)
        place = ccrs.PlateCarree().transform_point(x, y, ax.projection)
        assert abs(place[name[-1] == "N"]) == pytest.approx(float(name.split("°")[0]), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cells", "filled"])
@pytest.mark.parametrize(("low", "high"), [(29_300, 31_000), (-1.25e-3, 2e-4), (1e5, 1.00002e5)])
def test_the_labels_of_a_color_bar_do_not_touch(kind, low, high):
    figure = (low + (high - low) * (wave() + 1) / 2).sphere.plot(kind=kind).figure
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in figure.axes[-1].get_xticklabels()]
    assert len(boxes) > 1
    assert all(right.x0 - left.x1 > 4 for left, right in itertools.pairwise(boxes))


def test_colors_span_the_bulk_with_an_arrow_for_the_rest():
    rng, places = np.random.default_rng(0), uniform_lon_lat(500)
    magnitudes = table(*places, z=np.linspace(-1, 7, 500)).sphere.plot("z").collections[0]
    assert (magnitudes.get_clim(), magnitudes.colorbar.extend) == ((-1, 7), "neither")
    flow = np.where(np.arange(500) < 20, 5e4, rng.normal(70, 15, 500))
    markers = table(*places, z=flow).sphere.plot("z").collections[0]
    assert 100 < markers.get_clim()[1] < 130
    assert markers.colorbar.extend == "both"  # the lowest of 480 normal values is an outlier too


def test_reports_are_points_and_a_mesh_is_cells():
    even = xsphere.lattice("fibonacci", count=2500)
    for (lon, lat), images in [(uniform_lon_lat(2500), 0), (even.get_coordinates().to_numpy().T, 1)]:
        field = xr.DataArray(lat, {"lon": ("report", lon), "lat": ("report", lat)}, "report", "z")
        assert len(field.sphere.plot().images) == images


def test_small_multiples_share_their_view_and_colors():
    cube = (wave(bounds=(0, 0, 40, 30)) + xr.DataArray([1.0, 2, 3, 4, 5], {"level": range(5)})).rename("z")
    *maps, bar = cube.sphere.plot(col="level", col_wrap=2, kind="points").figure.axes
    assert [ax.get_title() for ax in maps] == [f"level {level}" for level in range(5)]
    assert {(ax.get_xlim(), ax.collections[0].get_clim()) for ax in maps} == {
        (maps[0].get_xlim(), (float(cube.min()), float(cube.max())))
    }
    np.testing.assert_allclose(maps[3].collections[0].get_array(), cube.sel(level=3).values.ravel())
    assert bar.get_xlabel() == "z"
    by_row = POINTS.assign(half=POINTS.z > 19).sphere.plot("z", col="half").figure.axes
    assert [len(ax.collections[0].get_offsets()) for ax in by_row[:2]] == [20, 40]


def test_classes_are_named_on_the_bar():
    ax = POINTS.assign(cover=np.resize(["ice", "$rock$", "grass"], 60)).sphere.plot("cover")
    assert [text.get_text() for text in ax.figure.axes[-1].get_yticklabels()] == [r"\$rock\$", "grass", "ice"]
    assert list(ax.collections[0].get_array()[:3]) == [2, 0, 1]


def test_a_long_legend_stands_clear_of_the_curves():
    ax = (wave() * xr.DataArray(np.arange(1.0, 13), dims="month")).sphere.spectrum().sphere.plot()
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().x0 >= ax.bbox.x1
    assert len({tuple(line.get_color()) for line in ax.lines}) == 12
