"""Inputs that trip users of other tools, each across all the operations that it bears on.

Pitfalls of one operation are tested beside it.
"""

import itertools
import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

import xsphere
from tests.support import cartesian, table, uniform_lon_lat

MODEL = xsphere.Exponential(variance=2, scale=3000)
METHODS = [
    xsphere.Kriging(model=MODEL),
    xsphere.Kriging(model=MODEL, neighbors=8),
    xsphere.InverseDistance(weights="shepard", angular=1, gradient=0.1),
    xsphere.KernelSmoother(bandwidth=1000),
    xsphere.Multiquadric(),
    xsphere.Spline(smoothing=0),
    xsphere.Triangulation(),
    xsphere.Triangulation(degree=3),
    xsphere.Nearest(),
]
methods = pytest.mark.parametrize("method", METHODS, ids=repr)
LON, LAT = np.round(uniform_lon_lat(80), 2)
Z = cartesian(LON, LAT) @ [1, 2, 3] + np.random.default_rng(0).normal(0, 0.1, 80)
STATIONS, TARGETS = table(LON, LAT, z=Z), table(*uniform_lon_lat(25, seed=1))


def analyses(stations, targets):
    return [
        stations.sphere.ripley_k(distances=[2000, 9000]).k,
        stations.sphere.variogram("z", bins=[0, 2000, 9000]).gamma,
        *(stations.sphere.interpolate("z", to=targets, method=method).z for method in METHODS),
        stations.sphere.krige("z", to=targets, model=MODEL).z_variance,
    ]


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-7, atol=1e-7)


def test_longitudes_in_any_turn():
    assert_same(
        analyses(table(LON + 360 * (np.arange(80) % 2), LAT, z=Z), TARGETS), analyses(STATIONS, TARGETS)
    )


def test_a_projected_table():
    assert_same(analyses(STATIONS.to_crs(3857), TARGETS.to_crs(3857)), analyses(STATIONS, TARGETS))


def test_a_target_turned_onto_the_pole():
    turn = Rotation.align_vectors([0, 0, 1], cartesian(*TARGETS.get_coordinates().values[0]))[0]

    def turned(points):
        x, y, z = turn.apply(cartesian(points.geometry.x, points.geometry.y)).T
        return table(np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y))))

    assert_same(analyses(turned(STATIONS).assign(z=Z), turned(TARGETS)), analyses(STATIONS, TARGETS))


@methods
def test_a_pole_has_one_value(method):
    field = STATIONS.sphere.interpolate(to=xsphere.grid(30, kind="poles"), method=method).z
    assert np.ptp(field.sel(lat=[-90, 90]).values, axis=1).max() < 1e-10


@methods
def test_gaps_that_differ_by_date(method):
    values = np.array([Z, np.where(LON > 90, np.nan, Z), np.nan * Z])
    series = xr.DataArray(
        values, {"lon": ("station", LON), "lat": ("station", LAT)}, ("time", "station"), "z"
    )
    together = series.sphere.interpolate(to=TARGETS, method=method).z
    np.testing.assert_allclose(
        together[1], STATIONS[LON <= 90].sphere.interpolate(to=TARGETS, method=method).z
    )
    assert together.isnull().all("station").values.tolist() == [False, False, True]


@methods
def test_whole_numbers_far_from_any_station(method):
    regional = table(LON / 20, LAT / 20, z=np.arange(80))
    limited = type(method)(**{k: v for k, v in vars(method).items() if k[0] != "_"} | {"max_distance": 800})
    found = regional.sphere.interpolate(to=table([0, 90], [0, 0]), method=limited)
    assert found.z.isna().tolist() == [False, True]


def test_any_order_of_dimensions():
    values = np.random.default_rng(0).normal(size=(2, 9, 18))
    cube = xr.DataArray(
        values, {"level": [850, 500], **xsphere.grid(20).coords}, ("level", "lat", "lon"), "z"
    )
    for name, order in itertools.product(
        ["spectrum", "mean", "laplacian", "to_harmonics"], itertools.permutations(cube.dims)
    ):
        operation = getattr(xsphere, name)
        xr.testing.assert_allclose(operation(cube.transpose(*order)), operation(cube), check_dim_order=False)


def test_methods_pickle_and_run_in_other_processes():
    copies = pickle.loads(pickle.dumps(METHODS))
    assert copies == METHODS
    lazy = [STATIONS.sphere.interpolate(to=xsphere.grid(30), method=m, chunks=4).z.data for m in copies]
    assert_same(dask.compute(*lazy, scheduler="processes", num_workers=1), dask.compute(*lazy))
