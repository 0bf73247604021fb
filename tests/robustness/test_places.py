"""Degenerate input and absurd requests, for operations on places, shapes, grids and directions."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsphere as xs
from tests.support import angle_matrix, station_array, table, uniform_lon_lat

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::xsphere.errors.XsphereWarning")

LON, LAT = (np.round(values) for values in uniform_lon_lat(12, seed=3))
HERE, THERE = (20, 30), (-50, 10)
COARSE = xs.grid(60)
TURN = xs.fit_rotation(table(LON, LAT), table(LON + 5, LAT))
CAP = xs.Cap(*HERE, 9000)


def count(points):
    return points.sizes["station"] if isinstance(points, xr.Dataset) else len(points)


ON_POINTS = {
    "aggregate": lambda p: xs.aggregate(p, to=COARSE),
    "aggregate_by": lambda p: xs.aggregate(p, "z", to=COARSE, by="side"),
    "aggregate_to": lambda p: xs.aggregate(table(LON, LAT), to=p),
    "along_arc": lambda p: xs.along_arc(p, HERE, fraction=0.3),
    "antipode": xs.antipode,
    "apply_rotation": lambda p: xs.apply_rotation(p, TURN),
    "bearing": lambda p: xs.bearing(p, HERE),
    "bisector": lambda p: xs.bisector(p, HERE),
    "boundary_distance": lambda p: xs.boundary_distance(p, CAP),
    "cell_area": xs.cell_area,
    "circle_intersection": lambda p: xs.circle_intersection(xs.bisector(p, HERE), xs.bisector(p, THERE)),
    "common_mean_test": lambda p: xs.common_mean_test(p, "side", resamples=19, seed=0),
    "compare_distributions": lambda p: xs.compare_distributions(p, ["fisher", "uniform"]),
    "confidence_region": xs.confidence_region,
    "contains": lambda p: xs.contains(CAP, p),
    "convex_hull": xs.convex_hull,
    "delaunay": xs.delaunay,
    "describe": xs.describe,
    "destination": lambda p: xs.destination(p, bearing=30, distance=500),
    "distance": lambda p: xs.distance(p, HERE),
    "distance_matrix": xs.distance_matrix,
    "distance_to_arc": lambda p: xs.distance_to_arc(p, HERE, THERE),
    "distance_to_circle": lambda p: xs.distance_to_circle(p, xs.great_circle(p, THERE)),
    "fit_circle": xs.fit_circle,
    "fit_small_circle": lambda p: xs.fit_circle(p, kind="small"),
    "fit_distribution": lambda p: repr(xs.fit_distribution(p, "fisher")),
    "fit_rotation": lambda p: xs.fit_rotation(p, p),
    "kernel_density": lambda p: xs.kernel_density(p, to=COARSE),
    "maximin_site": xs.maximin_site,
    "mean": lambda p: xs.mean(p, "z"),
    "midpoint": lambda p: xs.midpoint(p, HERE),
    "minimax_site": lambda p: xs.minimax_site(p, region=CAP),
    "nearest": lambda p: xs.nearest(p, k=2),
    "rotate": lambda p: xs.rotate(p, pole=HERE),
    "sample_to": lambda p: xs.sample(COARSE.lat * COARSE.lon, to=p),
    "small_circle": lambda p: xs.small_circle(p, HERE, THERE),
    "smooth_path": lambda p: xs.smooth_path(p, "z"),
    "spherical_correlation": lambda p: xs.spherical_correlation(p, p, permutations=19, seed=0),
    "triangle": lambda p: xs.triangle(p, HERE, THERE),
    "uniformity_test": xs.uniformity_test,
    "unit_vectors": xs.unit_vectors,
    "voronoi": xs.voronoi,
    "weber_point": xs.weber_point,
    "within": lambda p: xs.within(p, radius=5000),
}
ON_TABLES = {
    "area": xs.area,
    "buffer": lambda p: xs.buffer(p, 500, vertices=8),
    "centroid": xs.centroid,
    "length": xs.length,
    "to_dataset": xs.to_dataset,
}
ON_ARRAYS = {"to_geodataframe": xs.to_geodataframe, "assign_location": xs.assign_location}
ON_FIELDS = {
    "aggregate": lambda f: xs.aggregate(f, to=COARSE),
    "center_of_mass": xs.center_of_mass,
    "integral": xs.integral,
    "mask": lambda f: xs.grid(60, mask=f[:1] > 105),
    "mean": xs.mean,
    "bilinear": lambda f: xs.sample(f, to=COARSE),
    "nearest": lambda f: xs.sample(f, to=COARSE, method="nearest"),
    "to_geodataframe": xs.to_geodataframe,
}

GAP = np.arange(12) == 4
PLACES = {
    "empty": (LON[:0], LAT[:0]),
    "one": (LON[:1], LAT[:1]),
    "two": (LON[:2], LAT[:2]),
    "antipodes": (np.tile([0.0, 180.0], 6), np.zeros(12)),
    "constant": (np.full(12, 7.0), np.full(12, 40.0)),
    "all NaN": (LON * np.nan, LAT * np.nan),
    "infinite": (np.where(GAP, np.inf, LON), LAT),
    "duplicated": (np.tile(LON, 2), np.tile(LAT, 2)),
}


def as_table(lon, lat):
    return table(lon, lat, z=np.arange(len(lon)), side=np.arange(len(lon)) % 2)


def as_array(lon, lat):
    z = np.arange(len(lon))
    return xr.Dataset(
        {"z": ("station", z)}, {"lon": ("station", lon), "lat": ("station", lat)}
    ).assign_coords(side=("station", z % 2))


def outcome(operation, data):
    """The numbers in the result, or None for a refusal."""
    try:
        return numbers(operation(data))
    except xs.XsphereError:
        return None


def numbers(result):
    if isinstance(result, gpd.GeoSeries):
        return result.get_coordinates().to_numpy().ravel()
    if isinstance(result, xr.Dataset):
        names = [*result.data_vars, *(name for name in ("lon", "lat", "mask", "z") if name in result.coords)]
        return np.concatenate([[], *(numbers(result[name]) for name in names)])
    if isinstance(result, pd.DataFrame):
        return np.concatenate([[], *(numbers(result[name]) for name in result)])
    if isinstance(result, pd.Series) and pd.api.types.is_numeric_dtype(result):
        return result.to_numpy(float, na_value=np.nan)
    values = np.asarray(result)
    return values.astype(float).ravel() if values.dtype.kind in "biuf" else np.empty(0)


def assert_same(found, expected):
    assert (found is None) == (expected is None)
    if found is not None:
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


NEED_THREE = "common_mean_test delaunay smooth_path fit_small_circle spherical_correlation"
NEED_TWO = (
    f"{NEED_THREE} confidence_region fit_circle fit_distribution fit_rotation kernel_density uniformity_test"
)
NEED_ONE = f"{NEED_TWO} compare_distributions describe maximin_site mean minimax_site weber_point"
REFUSED = {
    **dict.fromkeys(("empty", "all NaN"), NEED_ONE),
    **dict.fromkeys(("infinite", "duplicated"), "convex_hull"),
    "one": NEED_TWO,
    "two": NEED_THREE,
    "antipodes": "common_mean_test convex_hull delaunay smooth_path",
    "constant": "common_mean_test delaunay fit_distribution kernel_density",
}


@pytest.mark.slow
@pytest.mark.parametrize("case", PLACES)
@pytest.mark.parametrize("name", ON_POINTS)
def test_degenerate_places_give_one_answer_as_table_and_array(name, case):
    found, expected = (outcome(ON_POINTS[name], form(*PLACES[case])) for form in (as_table, as_array))
    assert (found is None) == (expected is None) == (name in REFUSED.get(case, "").split())
    if found is not None:
        # The forms order and label their results differently, and an array keeps its coordinates too.
        known = found[np.isfinite(found)]
        assert np.isclose(known[:, None], [*expected, 1, 2]).any(axis=1).all()


@pytest.mark.parametrize("case", PLACES)
@pytest.mark.parametrize("name", [*ON_TABLES, *ON_ARRAYS])
def test_degenerate_places_keep_their_rows(name, case):
    points = (as_table if name in ON_TABLES else as_array)(*PLACES[case])
    try:
        result = (ON_TABLES | ON_ARRAYS)[name](points)
    except xs.XsphereError:
        assert case in ("empty", "all NaN", "infinite")
    else:
        assert count(result) == count(points)


@pytest.mark.parametrize("name", ON_POINTS | ON_ARRAYS)
def test_the_type_of_coordinates_changes_nothing(name):
    operation = (ON_POINTS | ON_ARRAYS)[name]
    expected = outcome(operation, as_array(LON, LAT))
    assert expected is not None or name == "convex_hull"
    for dtype in (np.int16, np.float32):
        assert_same(outcome(operation, as_array(LON.astype(dtype), LAT.astype(dtype))), expected)
    masked, gapped = as_array(np.ma.masked_array(LON, GAP), LAT), as_array(np.where(GAP, np.nan, LON), LAT)
    assert (outcome(operation, gapped) is None) == (expected is None)
    assert_same(outcome(operation, masked), outcome(operation, gapped))


def on_grid(values):
    return xr.DataArray(
        values.reshape(-1, 3, 4), {"lat": [-60, 0, 60], "lon": [0, 90, 180, 270]}, ("time", "lat", "lon"), "z"
    )


def on_stations(values):
    return station_array(LON, LAT, np.zeros(values.shape)).copy(data=values)


VALUES = np.arange(100.0, 124.0).reshape(2, 12)
TWINS = {
    "integer": (VALUES.astype(np.int8), VALUES),
    "float32": (VALUES.astype(np.float32), VALUES),
    "masked": (np.ma.masked_array(VALUES, [GAP, GAP]), np.where(GAP, np.nan, VALUES)),
    "constant": (VALUES > 0, np.ones((2, 12))),
    "all NaN": (VALUES * np.nan,) * 2,
    "infinite": (np.where(GAP, np.inf, VALUES),) * 2,
    "no dates": (VALUES[:0],) * 2,
}


@pytest.mark.parametrize("case", TWINS)
@pytest.mark.parametrize("layout", [on_grid, on_stations])
@pytest.mark.parametrize("name", ON_FIELDS)
def test_odd_values_equal_their_twins_in_memory_and_lazily(name, layout, case):
    odd, plain = map(layout, TWINS[case])
    expected = outcome(ON_FIELDS[name], plain)
    assert (expected is None) == (
        (name, layout) == ("bilinear", on_stations)
        or (name, case) == ("mask", "no dates")
        or (case == "infinite" and name in ("aggregate", "center_of_mass", "integral", "mean"))
    )
    assert_same(outcome(ON_FIELDS[name], odd), expected)
    if case in ("masked", "no dates"):
        assert_same(outcome(ON_FIELDS[name], odd.chunk()), expected)


@pytest.mark.parametrize(
    "part", [{"lat": []}, {"lat": [1]}, {"lat": [1], "lon": [0]}, {"lon": [0, 0]}, {"lat": 1, "lon": 0}]
)
@pytest.mark.parametrize("name", ON_FIELDS)
def test_slivers_of_grids_are_alike_in_memory_and_lazily(name, part):
    sliver = on_grid(VALUES).isel(part)
    expected, needs_cells = outcome(ON_FIELDS[name], sliver), name not in ("aggregate", "to_geodataframe")
    assert (expected is None) == (name == "bilinear" if sliver.ndim == 1 else needs_cells)
    assert_same(outcome(ON_FIELDS[name], sliver.chunk()), expected)


FINE = xs.grid(1e-4)
FEW, FIELD = as_table(LON, LAT), on_grid(VALUES)[0]
ABSURD = {
    "axes": lambda: xs.grid(1e-320),
    "mask": lambda: xs.grid(1e-4, mask=FIELD > 0),
    "cell_area": lambda: xs.cell_area(FINE),
    "sample": lambda: xs.sample(FIELD, to=FINE),
    "lazy sample": lambda: xs.sample(FIELD, to=FINE, chunks="auto"),
    "tiny chunks": lambda: xs.sample(FIELD, to=xs.grid(0.05), chunks=1),
    "aggregate": lambda: xs.aggregate(FEW, to=FINE),
    "lazy density": lambda: xs.kernel_density(FEW, to=FINE, chunks="auto"),
    "contains": lambda: xs.contains(CAP, FINE),
    "distance_matrix": lambda: xs.distance_matrix(xs.grid(0.01)),
    "nearest": lambda: xs.nearest(FEW, k=10**12),
    "within": lambda: xs.within(xs.grid(0.5), radius=20000),
    "lattice": lambda: xs.lattice("random", count=10**12),
    "buffer": lambda: xs.buffer(FEW, 100, vertices=10**10),
    "resamples": lambda: xs.confidence_region(FEW, "bootstrap", resamples=10**11),
    "permutations": lambda: xs.spherical_correlation(FEW, FEW, permutations=10**9),
}


@pytest.mark.parametrize("name", ABSURD)
def test_absurd_requests_are_refused(name):
    with pytest.raises(xs.XsphereError, match=r"of memory|limit is|at most"):
        ABSURD[name]()


def test_masked_arguments_are_missing():
    assert xs.destination(FEW, bearing=np.ma.masked_array(LON, GAP), distance=9).is_empty.tolist() == list(
        GAP
    )


def test_a_regional_mask_ends_at_its_own_cells():
    box = xs.grid(10, bounds=(170, 0, -170, 30))
    kept = xs.grid(5, mask=xr.ones_like(box.lat * box.lon, bool)).mask
    assert (kept == ((abs(kept.lon) > 170) & (kept.lat > 0) & (kept.lat < 30))).all()


@pytest.mark.parametrize("target", [COARSE, table(LAT, LAT)])
def test_groups_are_aggregated_each_by_itself(target):
    both = xs.aggregate(FEW, "z", to=target, by="side")
    for side, part in FEW.groupby("side"):
        for name in ("count", "z", "z_count"):
            np.testing.assert_array_equal(both[name].sel(side=side), xs.aggregate(part, "z", to=target)[name])
    with pytest.raises(xs.XsphereError, match="also a name"):
        xs.aggregate(FEW, "z", to=target, by="z")


def test_many_neighbors_come_in_order_with_ties_to_the_earlier():
    lon, lat = np.tile(uniform_lon_lat(1500), 2)
    found = xs.nearest(FEW, table(lon, lat), k=1000).neighbor.to_numpy().reshape(12, -1)
    np.testing.assert_array_equal(found, angle_matrix(LON, LAT, lon, lat).argsort(kind="stable")[:, :1000])


@pytest.mark.parametrize(
    "operation", [xs.antipode, xs.weber_point, xs.voronoi, xs.centroid, xs.fit_circle, xs.confidence_region]
)
def test_results_stay_on_the_body_of_the_points(operation):
    mars = FEW.set_crs("IAU_2015:49900", allow_override=True)
    assert operation(mars).crs == mars.crs
