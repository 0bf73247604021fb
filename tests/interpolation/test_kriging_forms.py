"""Simple, universal and external-drift kriging, measurement errors, cells and the automatic model."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.special import sph_harm_y

import xsphere
from tests.support import angle_matrix, cartesian, no_compute, station_array, table, uniform_lon_lat
from xsphere import Neighborhood

MODEL = xsphere.Exponential(variance=2, scale=3000, nugget=0.2)
# A radius beyond the antipode holds every station, but goes through the local solver.
EVERY = Neighborhood(radius=30_000)
both_solvers = pytest.mark.parametrize("neighbors", ["all", EVERY])


def sites(size, seed, shrink=1.0):
    rng, (lon, lat) = np.random.default_rng(seed), np.multiply(uniform_lon_lat(size, seed), shrink)
    height = rng.uniform(0, 2000, size)
    z = cartesian(lon, lat) @ [1, 2, 3] - 0.006 * height + rng.normal(20, 0.3, size)
    return table(lon, lat, z=z, height=height, error=rng.uniform(0, 1, size))


def apart(a, b):
    return 6371 * angle_matrix(a.geometry.x, a.geometry.y, b.geometry.x, b.geometry.y)


def exponential(a, b):
    return 2 * np.exp(-apart(a, b) / 3000)


def solved(
    data, targets, *, covariance=exponential, basis=lambda t: np.ones((len(t), 1)), noise=0.2, nugget=0.2
):
    """The bordered system."""
    design, wanted = basis(data), basis(targets)
    matrix = np.block(
        [[covariance(data, data) + noise * np.eye(len(data)), design], [design.T, 0 * design.T @ design]]
    )
    right = np.vstack([covariance(data, targets), wanted.T])
    solution = np.linalg.solve(matrix, right)
    return [
        data.z @ solution[: len(data)],
        covariance(targets, targets).diagonal() + nugget - (solution * right).sum(axis=0),
    ]


def assert_equals(found, expected):
    np.testing.assert_allclose([found.z, found.z_variance], expected, rtol=0, atol=1e-8)


@both_solvers
def test_simple_kriging(neighbors):
    data, targets = sites(60, 0), sites(20, 1)
    found = data.sphere.krige("z", to=targets, model=MODEL, mean=15, neighbors=neighbors)
    estimates, variances = solved(data.assign(z=data.z - 15), targets, basis=lambda t: np.empty((len(t), 0)))
    assert_equals(found, [estimates + 15, variances])


@both_solvers
def test_external_drift_with_measurement_errors(neighbors):
    data, targets = sites(21, 0), sites(20, 1)
    options = {"drift": "height", "measurement_error": "error", "neighbors": neighbors}
    expected = solved(
        data, targets, basis=lambda t: np.column_stack([t.z * 0 + 1, t.height]), noise=0.2 + data.error.values
    )
    assert_equals(data.sphere.krige("z", to=targets, model=MODEL, **options), expected)


def test_a_global_trend_is_the_harmonics_of_low_degree():
    def harmonics(t):
        angles = np.radians(90 - t.geometry.y.values), np.radians(t.geometry.x.values)
        values = [(m, sph_harm_y(n, abs(m), *angles)) for n in range(4) for m in range(-n, n + 1)]
        return np.column_stack([y.imag if m < 0 else y.real for m, y in values])

    data, targets = sites(80, 0), sites(20, 1)
    assert_equals(
        data.sphere.krige("z", to=targets, model=MODEL, trend=3), solved(data, targets, basis=harmonics)
    )


@pytest.mark.parametrize("neighbors", ["all", 8])
def test_a_regional_trend_is_reproduced_even_in_a_town(neighbors):
    data, targets = (
        t.assign(z=(t.geometry.x + 2 * t.geometry.y) ** 2) for t in (sites(60, 0, 1e-4), sites(9, 1, 2e-4))
    )
    found = data.sphere.krige("z", to=targets, model=MODEL, trend=2, neighbors=neighbors)
    np.testing.assert_allclose(found.z, targets.z, rtol=1e-4)


@both_solvers
@pytest.mark.parametrize(
    "model", [xsphere.Linear(variance=1, scale=1000), xsphere.Power(variance=1, scale=900, exponent=1.5)]
)
def test_unbounded_models(neighbors, model):
    data, targets = sites(60, 0), sites(20, 1)
    expected = solved(data, targets, covariance=lambda a, b: -model.variogram(apart(a, b)), noise=0, nugget=0)
    assert_equals(data.sphere.krige("z", to=targets, model=model, neighbors=neighbors), expected)


@both_solvers
def test_a_coefficient_that_varies_in_space(neighbors):
    def covariance(a, b):
        return exponential(a, b) + np.outer(a.height - 100, b.height - 100) * 1e-6 * np.exp(
            -apart(a, b) / 5000
        )

    data, targets = sites(60, 0), sites(20, 1)
    model = MODEL + xsphere.Exponential(variance=1e-6, scale=5000).times("height", origin=100)
    assert_equals(
        data.sphere.krige("z", to=targets, model=model, neighbors=neighbors),
        solved(data, targets, covariance=covariance),
    )


@both_solvers
def test_anisotropy_carries_a_value_along_its_long_axis(neighbors):
    model = xsphere.Exponential(variance=1, scale=800).anisotropic(angle=90, factor=4)
    found = table([0], [0], z=[1]).sphere.krige(
        to=table([1, 0], [0, 1]), model=model, mean=0, neighbors=neighbors
    )
    np.testing.assert_allclose(found.z, np.exp(-111.19 / np.array([800, 200])), rtol=1e-3)


@both_solvers
def test_a_noisy_station_is_not_returned_as_it_is(neighbors):
    data = sites(30, 0)
    data.loc[0, "error"] = 0
    found = data.sphere.krige("z", to=data, model=MODEL, measurement_error="error", neighbors=neighbors)
    expected = solved(
        data,
        data,
        covariance=lambda a, b: exponential(a, b) + 0.2 * np.eye(30),
        noise=data.error.values,
        nugget=0,
    )
    assert_equals(found, expected)
    assert found.z[0] == data.z[0]


def test_repeats_are_weighted_by_their_precision():
    data, targets = sites(30, 0), sites(9, 1)
    data.loc[:3, "geometry"] = data.geometry[0]
    found = data.sphere.krige("z", to=targets, model=MODEL, measurement_error="error")
    assert_equals(found, solved(data, targets, noise=0.2 + data.error.values))


@pytest.mark.parametrize("coast", [np.zeros(40), np.linspace(0, 2, 40)])
def test_a_mountain_among_sea_level_stations(coast):
    far = sites(300, 0)
    turn = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    noise = np.random.default_rng(0).normal(0, 0.3, 40)
    ring = table(np.cos(turn), np.sin(turn), z=21 + noise, height=coast)
    data = table(
        *np.vstack([t.get_coordinates() for t in (far, ring)]).T,
        z=[*far.z, *ring.z],
        height=[*far.height, *coast],
    )
    options = {"to": table([0.01], [0], height=[4000.0]), "model": MODEL, "drift": ["height"]}
    local, dense = (data.sphere.krige("z", neighbors=n, **options) for n in (16, "all"))
    assert local.z[0] == pytest.approx(21 - 24, abs=1)
    np.testing.assert_allclose(local[["z", "z_variance"]], dense[["z", "z_variance"]], atol=0.15)


@both_solvers
def test_collinear_and_constant_drifts_are_harmless(neighbors):
    data, targets = (t.assign(feet=t.height / 0.3048, flat=7.0) for t in (sites(40, 0), sites(9, 1)))
    options = {"to": targets, "model": MODEL, "neighbors": neighbors}
    with pytest.warns(xsphere.XsphereWarning, match="'flat' is the same"):
        found = data.sphere.krige("z", drift=["height", "feet", "flat"], **options)
    assert_equals(found, data.sphere.krige("z", drift="height", **options)[["z", "z_variance"]].T)


@both_solvers
def test_cell_averages(neighbors):
    data, grid = sites(40, 0), xsphere.grid(30, bounds=(150, 30, -150, 90))
    found = data.sphere.krige("z", to=grid, model=MODEL, block=3, neighbors=neighbors).sel(lon=195, lat=75)
    thirds = np.array([1, 3, 5]) / 6
    lat = np.degrees(np.arcsin(np.sin(np.pi / 3) + thirds * (1 - np.sin(np.pi / 3))))
    cell = table(*(a.ravel() for a in np.meshgrid(180 + 30 * thirds, lat)))
    matrix = np.block([[exponential(data, data) + 0.2 * np.eye(40), np.ones((40, 1))], [np.ones(40), 0]])
    right = np.append(exponential(data, cell).mean(axis=1), 1)
    solution = np.linalg.solve(matrix, right)
    assert_equals(found, [data.z @ solution[:-1], exponential(cell, cell).mean() - solution @ right])


def test_a_long_table_with_a_drift_equals_a_loop():
    base, target = sites(50, 0), xsphere.grid(30).assign(height=lambda g: 10 * abs(g.lat))
    long = base.iloc[np.tile(np.arange(50), 3)].assign(
        time=np.repeat([1, 2, 3], 50), z=np.random.default_rng(0).normal(size=150)
    )
    long, options = (
        long.sample(110, random_state=0),
        {"to": target, "model": MODEL, "drift": "height", "neighbors": 9},
    )
    cube = long.sphere.krige("z", by="time", **options)
    for time, rows in long.groupby("time"):
        xr.testing.assert_allclose(
            cube.sel(time=time, drop=True), rows.sphere.krige("z", **options), atol=1e-9
        )
    with pytest.raises(xsphere.XsphereError, match="fixed at each station"):
        long.assign(height=long.height + long.time).sphere.krige("z", by="time", **options)


def test_a_lazy_drift_on_the_target_stays_lazy():
    data, target = (
        sites(50, 0),
        xsphere.grid(30).assign(height=lambda g: (10 * abs(g.lat) + g.lon).where(g.lon < 99)),
    )
    with no_compute():
        lazy = data.sphere.krige("z", to=target.chunk(lat=4), model=MODEL, drift="height")
    xr.testing.assert_allclose(lazy.compute(), data.sphere.krige("z", to=target, model=MODEL, drift="height"))
    assert (lazy.z.isnull() == target.height.isnull()).all()


def test_stations_without_their_drift_are_reported():
    data = sites(30, 0)
    data.loc[3, "height"] = np.nan
    with pytest.warns(xsphere.XsphereWarning, match="1 station.*'height'"):
        found = data.sphere.krige("z", to=sites(5, 1), model=MODEL, drift="height")
    assert found.equals(data.dropna().sphere.krige("z", to=sites(5, 1), model=MODEL, drift="height"))


def test_the_default_has_no_seam_between_two_clusters():
    west, east = sites(600, 0, 0.05), sites(600, 1, 0.05)
    data = table(
        [*west.geometry.x - 30, *east.geometry.x + 30],
        [*west.geometry.y, *east.geometry.y],
        z=[*west.z, *east.z + 10],
    )
    options = {"to": table(np.linspace(-15, 15, 1500), np.full(1500, 8)), "model": MODEL}
    steps = {
        n: np.abs(np.diff(data.sphere.krige(neighbors=n, **options).z)).max() for n in ("all", "auto", 32)
    }
    assert steps["auto"] < 4 * steps["all"] < steps[32] / 10


def test_the_automatic_model_is_recorded_and_repeats_the_result():
    data, targets = sites(200, 0), sites(100, 1)
    found = data.sphere.krige("z", to=targets, drift=["height"])
    assert np.std(found.z - targets.z) < 0.36
    assert (found.attrs["neighbors"], found.attrs["drift"]) == ("all", "height")
    model = xsphere.model_from_dict(json.loads(found.attrs["model"]))
    assert data.sphere.krige("z", to=targets, drift="height", model=model).equals(found)


@pytest.mark.slow
@pytest.mark.parametrize("size", [5, 300, 1500])
def test_the_automatic_model_copes_with_noise_free_data(size):
    lon, lat = uniform_lon_lat(size)
    found = station_array(lon, lat, np.sin(np.radians(lat))).sphere.krige(to=xsphere.grid(20))
    assert abs(found.z - np.sin(np.radians(found.lat))).max() < (2 if size == 5 else 0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xsphere.XsphereWarning")
def test_skill_on_the_wmo_normals(data_file):
    data_file("wmo_normals_9120_TAVG.csv")
    stations = xsphere.datasets.temperature_normals().dropna(subset=["Annual", "Elevation"])
    places = stations.groupby(["Longitude", "Latitude"], as_index=False)[["Annual", "Elevation"]].mean()
    places = table(places.Longitude, places.Latitude, Annual=places.Annual, Elevation=places.Elevation)
    found = places.sphere.cross_validate("Annual", method=xsphere.Kriging(drift="Elevation"))
    assert len(places) == 5197
    assert found.rmse < 0.95
    assert 0.93 < (abs(found.error) < 1.96 * found.variance**0.5).mean() < 0.97


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift": "height"}, "target needs 'height'"),
        ({"drift": [1.0, 2.0]}, "names"),
        ({"mean": 0, "trend": 1}, "known mean"),
        ({"mean": 0, "model": xsphere.Linear(variance=1, scale=1)}, "no sill"),
        ({"measurement_error": 0.1}, "exact=False"),
        ({"block": True}, "cells"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(xsphere.XsphereError, match=message):
        sites(9, 0).sphere.krige("z", **{"to": table([0], [0]), "model": MODEL} | options)
