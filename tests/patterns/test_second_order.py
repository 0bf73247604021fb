import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given

import xsphere
from tests.support import angle_matrix, cartesian, no_compute, rotated, seeds, table, uniform_lon_lat
from xsphere import UNIT, Band, Box, Cap, Region

ANGLES = np.linspace(0.05, 0.8, 16)


def apart(a, b=None):
    """Angles between rows of tables; infinite from a point to itself."""
    angles = angle_matrix(a.geometry.x, a.geometry.y, *((a if b is None else b).get_coordinates().T.values))
    return angles + np.diag(np.full(len(a), np.inf)) if b is None else angles


def share_within(angles, weights=1.0):
    weights = weights * np.isfinite(angles)
    return np.array([(weights * (angles <= r)).sum() for r in ANGLES]) / weights.sum()


@pytest.mark.parametrize("distances", [ANGLES, np.union1d(ANGLES, np.linspace(0.001, 0.7, 500))])
def test_weights(distances):
    points = table(*uniform_lon_lat(1200), w=np.random.default_rng(1).uniform(0, 5, 1200))
    found = points.sphere.ripley_k(distances=distances, weights="w", sphere=UNIT).k.sel(distance=ANGLES)
    np.testing.assert_allclose(found, 4 * np.pi * share_within(apart(points), np.outer(points.w, points.w)))


def test_cross_k_between_tables_and_between_types():
    points = table(*uniform_lon_lat(400), kind=list("abbc") * 100, w=np.arange(400))
    a, b = points[points.kind == "a"], points[points.kind == "b"]
    options = {"distances": ANGLES, "sphere": UNIT}
    found = a.sphere.cross_k(b, **options)
    np.testing.assert_allclose(found.k, 4 * np.pi * share_within(apart(a, b)))
    assert found.pairs[-1] == (apart(a, b) <= 0.8).sum()
    xr.testing.assert_identical(points.sphere.cross_k(types={"kind": ("a", "b")}, **options), found)
    weighted = a.sphere.cross_k(b, weights="w", **options)
    np.testing.assert_allclose(weighted.k, 4 * np.pi * share_within(apart(a, b), np.outer(a.w, b.w)))


def test_groups_equal_a_loop():
    points = table(*uniform_lon_lat(301), year=[2001, 2000, 2002] * 100 + [1999])
    found = points.sphere.ripley_k(distances=5, by="year")
    assert found.k.sel(year=1999).isnull().all()
    for year in (2000, 2001, 2002):
        alone = points[points.year == year].sphere.ripley_k(distances=found.distance)
        xr.testing.assert_allclose(found.sel(year=year).drop_vars("year"), alone)


@pytest.mark.slow
def test_isotropic_correction_in_a_cap_has_its_closed_form():
    cap = Cap(170, 70, 0.6, sphere=UNIT)
    points = cap.sample(150, seed=0)
    angles, off_centre = apart(points), apart(points, table([170], [70]))
    finite = np.minimum(angles, 2)
    cosine = (np.cos(0.6) - np.cos(off_centre) * np.cos(finite)) / (np.sin(off_centre) * np.sin(finite))
    weights = np.pi / np.maximum(np.arccos(cosine.clip(-1, 1)), np.pi / 100)
    expected = [cap.area * weights[angles <= r].sum() / (150 * 149) for r in ANGLES]
    found = points.sphere.ripley_k(distances=ANGLES, window=cap, sphere=UNIT)
    np.testing.assert_allclose(found.k, expected, rtol=1e-8)
    assert found.pairs[-1] == (angles <= 0.8).sum() / 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["box", "land", "sea", "hull"])
def test_isotropic_correction_equals_a_walk_round_each_circle(name, data_file):
    land = Region(gpd.read_file(data_file("ne_110m_land.geojson")), sphere=UNIT)
    window = {"box": Box(150, 20, -130, 90, sphere=UNIT), "sea": land.complement()}.get(name, land)
    points = window.sample(25, seed=1)
    if name == "hull":  # its corners are points of the pattern
        points = Box(0, 0, 80, 60).sample(25, seed=1)
        window = Region(points.sphere.convex_hull(), sphere=UNIT)
    angles, total = apart(points), 0
    bearings = np.linspace(0, 360, 3000, endpoint=False) + 0.01
    for i, j in zip(*np.nonzero(angles <= 0.5), strict=True):
        centre = table(*np.tile(points.get_coordinates().values[i], (3000, 1)).T)
        circle = centre.sphere.destination(bearing=bearings, distance=angles[i, j], sphere=UNIT)
        total += 1 / max(xsphere.contains(window, circle).mean(), 0.01)
    found = points.sphere.ripley_k(distances=[0.5], window=window, sphere=UNIT)
    assert found.k == pytest.approx(window.area * total / (25 * 24), rel=5e-3)


def test_border_correction_uses_only_deep_points():
    band = Band(-10, 60, sphere=UNIT)
    points = band.sample(300, seed=0)
    depth = np.radians(np.minimum(points.geometry.y + 10, 60 - points.geometry.y))
    found = points.sphere.ripley_k(distances=ANGLES, window=band, correction="border", sphere=UNIT).k
    usable = depth.max() >= ANGLES
    expected = [band.area * (apart(points)[depth >= r] <= r).sum(axis=1).mean() / 299 for r in ANGLES[usable]]
    np.testing.assert_allclose(found[usable], expected)
    assert found[~usable].isnull().all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cap", "band", "land"])
def test_corrected_k_is_unbiased_and_uncorrected_k_is_not(name, data_file):
    land = gpd.read_file(data_file("ne_110m_land.geojson"))
    window = {"cap": Cap(180, 60, 3000), "band": Band(-10, 10), "land": Region(land)}[name]
    patterns = window.sample(200 * 100, seed=0).assign(run=np.repeat(np.arange(100), 200))
    for correction in ("isotropic", "border", "none"):
        k = patterns.sphere.ripley_k(distances=[400, 800], window=window, correction=correction, by="run")
        ratio = k.k / k.k_csr
        z = (ratio.mean("run") - 1) / ratio.std("run") * 10
        assert (z < -3).all() if correction == "none" else (abs(z) < 3).all()


@pytest.mark.slow
@given(seeds)
def test_rotating_points_and_window_together_changes_nothing(seed):
    corners = np.array([[0, 40, 20, 45, -5], [0, -5, 15, 40, 30]])
    points = Region(shapely.Polygon(corners.T)).sample(60, seed=seed)
    moved = table(*rotated(points.geometry.x, points.geometry.y, seed))
    found = moved.sphere.ripley_k(window=shapely.Polygon(np.transpose(rotated(*corners, seed))))
    xr.testing.assert_allclose(found, points.sphere.ripley_k(window=shapely.Polygon(corners.T)), rtol=1e-7)


def test_points_outside_the_window_are_reported():
    points = table([0, 10, 20], [10, 20, -30]).set_axis(list("abc"))
    with pytest.warns(xsphere.XsphereWarning, match="1 of 3.*'c'"):
        k = points.sphere.ripley_k(window=Band(0, 90))
    assert (k.points, k.points_outside) == (2, 1)


def test_pair_correlation_counts_rings():
    points = table(*uniform_lon_lat(300))
    found = points.sphere.pair_correlation(distances=ANGLES, sphere=UNIT)
    rings = -2 * np.pi * np.diff(np.cos(np.append(0, ANGLES)))
    ordered_pairs = np.histogram(apart(points), np.append(0, ANGLES))[0]
    np.testing.assert_allclose(found.o_ring, ordered_pairs / 300 / rings)
    np.testing.assert_allclose(found.second_order_intensity, ordered_pairs / (4 * np.pi) / rings)
    np.testing.assert_allclose(found.pair_correlation, found.o_ring / found.o_ring_csr)


@pytest.mark.parametrize(
    "intensity", ["density", lambda lon, lat: np.exp(2 * np.sin(np.radians(lat))), "kernel"]
)
def test_inhomogeneous_k_takes_a_trend_for_what_it_is(intensity):
    rng = np.random.default_rng(0)
    z = np.log(rng.uniform(np.exp(-2), np.exp(2), 4000)) / 2
    points = table(rng.uniform(-180, 180, 4000), np.degrees(np.arcsin(z)), density=np.exp(2 * z))
    plain, corrected = (
        points.sphere.ripley_k(distances=[1000, 2000], intensity=i) for i in (None, intensity)
    )
    assert (plain.k / plain.k_csr > 1.8).all()
    np.testing.assert_allclose(corrected.k / corrected.k_csr, 1, atol=0.15 if intensity == "kernel" else 0.08)


@pytest.mark.parametrize("columns", [slice(None), [0, 1, 2, 5, 9]])
def test_cells_where_a_condition_holds(columns):
    grid = xsphere.grid(15).isel(lon=columns)
    shape = (2, grid.lat.size, grid.lon.size)
    wet = xr.DataArray(
        np.random.default_rng(0).random(shape) < 0.4,
        {"time": pd.date_range("2000", periods=2), **grid.coords},
        ("time", "lat", "lon"),
    )
    with no_compute():
        lazy = wet.chunk(time=1).sphere.ripley_k(distances=ANGLES, window=Band(-60, 90), sphere=UNIT)
    lon, lat = (values.ravel() for values in np.meshgrid(grid.lon, grid.lat))
    areas = grid.sphere.cell_area(sphere=UNIT).values.ravel() * (lat > -60)
    angles = apart(table(lon, lat))
    for name, cells in [("k", wet[1].values.ravel() * areas), ("k_csr", areas)]:
        np.testing.assert_allclose(lazy[name][1], areas.sum() * share_within(angles, np.outer(cells, cells)))


def test_a_cap_of_cells_is_clustered_against_its_grid():
    grid = xsphere.grid(2)
    cap = xr.DataArray(cartesian(*np.meshgrid(grid.lon, grid.lat))[..., 0] > 0.5, grid.coords, ("lat", "lon"))
    k = cap.sphere.ripley_k(distances=[1000])
    assert 3.5 < k.k / k.k_csr < 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correction": "ripley"}, "'isotropic', 'border'"),
        ({"weights": [1, -1, 1]}, "not negative"),
        ({"weights": [1, 2]}, "shape"),
        ({"weights": "mass"}, "no variable 'mass'"),
        ({"by": "year"}, "by='year'"),
        ({"types": {"kind": ("a", "z")}}, "No point has kind 'z'"),
        ({"types": "kind"}, "column"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(xsphere.XsphereError, match=message):
        table([0, 1, 2], [0, 0, 0], kind=list("aab")).sphere.pair_correlation(**options)


def test_an_empty_group_has_no_neighbours():
    points = table(*uniform_lon_lat(6), a=list("xxxxyy"), b=list("ppqqpp"))
    found = points.sphere.pair_correlation(distances=[9000], by=["a", "b"]).sel(a="y", b="q")
    assert found.o_ring_csr == 0
