"""What the default call makes of untidy data: its dates, wild values, anisotropy and ill-posed systems."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsphere
from tests.support import cartesian, station_array, table, uniform_lon_lat
from xsphere import XsphereWarning


def truth(lon, lat):
    return np.sin(np.divide(lon, 2)) + np.cos(np.divide(lat, 1.5))


def gauges(count=60, seed=0, noise=0.02):
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(0, 10, count), rng.uniform(40, 50, count)
    return table(lon, lat, z=truth(lon, lat) + rng.normal(0, noise, count))


def over_dates(data, values):
    return station_array(data.geometry.x, data.geometry.y, values)


def model_of(result):
    return xsphere.model_from_dict(json.loads(result.attrs["model"]))


UNSEEN = gauges(200, 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*never negative and often zero")
@pytest.mark.parametrize(("days", "drizzle"), [(7, 0.0), (7, 0.1), (400, 0.1)])
def test_the_one_wet_day_makes_the_model(days, drizzle):
    data, values = gauges(), np.zeros((days, 60))
    values[3], values[0, 5] = 10 + 5 * data.z, drizzle
    found = over_dates(data, values).sphere.krige(to=UNSEEN)
    alone = over_dates(data, values[3]).sphere.krige(to=UNSEEN)
    np.testing.assert_allclose(found.z[3], alone.z, rtol=1e-6)
    np.testing.assert_allclose(found.z_variance[3], alone.z_variance, rtol=1e-4)
    assert not found.drop_isel(time=[0, 3]).to_dataarray().any()
    assert found.z_variance[0].max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("filler", ["gaps", "few stations", "faint noise"])
def test_dates_that_hold_little_are_passed_over(filler):
    data, rng = gauges(), np.random.default_rng(0)
    values = rng.normal(0, 1e-3 if filler == "faint noise" else 1, (50, 60))
    values[:, {"gaps": 0, "few stations": 8, "faint noise": 60}[filler] :] = np.nan
    values[17] = data.z
    assert model_of(over_dates(data, values).sphere.krige(to=UNSEEN)) == model_of(
        data.sphere.krige(to=UNSEEN)
    )


def test_a_spline_finds_the_wet_day_too():
    data, values = gauges(noise=0.2), np.zeros((40, 60))
    values[3] = data.z
    found = over_dates(data, values).sphere.interpolate(to=UNSEEN, method="spline")
    np.testing.assert_allclose(found.z[3], data.sphere.interpolate(to=UNSEEN, method="spline").z)


@pytest.mark.slow
@pytest.mark.parametrize("wild", [[999.9], [-99.9], [12.0], [999.9, -999.0, 999.9]], ids=str)
def test_impossible_values_are_named_and_left_out(wild):
    data = gauges().set_axis([f"s{number}" for number in range(60)])
    rows = ["s17", "s30", "s41"][: len(wild)]
    expected = data.drop(rows).sphere.krige(to=UNSEEN)
    data.loc[rows, "z"] = wild
    with pytest.warns(XsphereWarning, match=f"{wild[0]:g} at row s17 .*left out"):
        found = data.sphere.krige(to=UNSEEN)
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("folds", [None, 4])
def test_a_value_that_is_left_out_is_still_scored(folds):
    data = gauges()
    data.loc[17, "z"], before = 999.9, data.z[17]
    with pytest.warns(XsphereWarning, match="row 17"):
        found = data.sphere.cross_validate("z", folds=folds)
    assert found.scored == 60
    assert found.predicted[17] == pytest.approx(before, abs=0.3)


@pytest.mark.slow
def test_an_impossible_value_is_found_on_any_date_in_any_chunks():
    data, rng = gauges(), np.random.default_rng(0)
    values = data.z.values * rng.uniform(1, 2, (100, 1)) + rng.normal(0, 0.05, (100, 60))
    values[:, 9], values[43, 20] = np.nan, -9999
    results = []
    for array in (over_dates(data, values), over_dates(data, values).chunk(time=7, station=25)):
        with pytest.warns(XsphereWarning, match="-9999 at time 43, station 20 "):
            results.append(array.sphere.krige(to=UNSEEN))
    assert results[1].z.chunks
    xr.testing.assert_allclose(results[0], results[1].compute())
    assert abs(results[0].z).max() < 5


@pytest.mark.slow
def test_a_wild_value_within_the_range_is_named_and_does_not_move_the_model():
    data = gauges(150)
    row = int(data.z.idxmin())
    expected = model_of(data.drop(row).sphere.krige(to=UNSEEN))
    data.loc[row, "z"] = 1.5
    with pytest.warns(XsphereWarning, match=rf"support: 1.5 at row {row} \([^;]*fitted without"):
        found = data.sphere.krige(to=data)
    assert model_of(found) == expected
    assert found.z[row] == 1.5


@pytest.mark.slow
def test_real_extremes_are_kept():
    data, rng = gauges(noise=0.1), np.random.default_rng(0)
    data["height"] = rng.uniform(0, 200, 60)
    data.loc[3, "height"] = 4000
    mountain = data.assign(z=data.z - 0.0065 * data.height)
    found = mountain.sphere.krige("z", to=mountain, drift="height")
    np.testing.assert_allclose(found.z, mountain.z)
    remote = table([*data.geometry.x, 0], [*data.geometry.y, -80], z=[*data.z, -12])
    assert remote.sphere.krige(to=remote).z[60] == -12
    showers = gauges().assign(z=np.where(np.arange(60) == 8, 25.0, 0))
    assert showers.sphere.krige(to=showers).z[8] == 25


@pytest.mark.filterwarnings("ignore:.*do not support")
def test_a_peak_whose_neighbours_rise_is_kept():
    data = gauges(100)
    apart = data.geometry.x.sub(data.geometry.x[0]) ** 2 + data.geometry.y.sub(data.geometry.y[0]) ** 2
    data["z"] = 0.01 * data.z + 10 * 0.1 ** (apart / np.sort(apart)[1])
    assert data.sphere.krige(to=data).z[0] == data.z[0]


def stretched(model, count, seed):
    places = gauges(count, seed)
    return places.assign(z=xsphere.simulate(model, to=places, seed=seed)[0].values)


@pytest.mark.slow
@pytest.mark.parametrize("angle", [5, 60, 135])
def test_anisotropy_is_recovered(angle):
    true = xsphere.Exponential(variance=1, scale=400, nugget=0.01).anisotropic(angle=angle, factor=4)
    data = stretched(true, 300, angle)
    fitted = data.sphere.fit_likelihood("z", family="exponential", anisotropic=True, neighbors=30)
    errors = fitted.estimation.standard_errors
    assert abs((fitted.angle - angle + 90) % 180 - 90) < 3 * errors["angle"] < 12
    assert abs(fitted.factor - 4) < 3 * errors["factor"] < 3
    chosen = model_of(data.sphere.krige(to=UNSEEN))
    assert abs((chosen.angle - angle + 90) % 180 - 90) < 10


def test_the_approximation_follows_a_strong_anisotropy():
    true = xsphere.Exponential(variance=1, scale=400, nugget=0.01).anisotropic(angle=60, factor=8)
    data, options = stretched(true, 300, 1), {"family": "exponential", "angle": 60, "factor": 8}
    exact, local = (data.sphere.fit_likelihood("z", neighbors=n, **options) for n in ("all", 20))
    assert local.estimation.log_likelihood == pytest.approx(exact.estimation.log_likelihood, abs=1.5)


def test_anisotropy_can_be_held_and_is_not_invented():
    data = stretched(xsphere.Exponential(variance=1, scale=200, nugget=0.1), 200, 0)
    assert not isinstance(model_of(data.sphere.krige(to=UNSEEN)), xsphere.Anisotropic)
    held = data.sphere.fit_likelihood("z", family="exponential", angle=30, factor=2, neighbors=15)
    assert (held.angle, held.factor, len(held.estimation.parameters)) == (30, 2, 3)
    with pytest.raises(xsphere.XsphereError, match="not positive definite when anisotropic"):
        data.sphere.fit_likelihood("z", family="spherical", anisotropic=True)


@pytest.mark.parametrize(
    ("lon", "lat", "trend"),
    [
        (np.linspace(0, 10, 30), np.full(30, 48.0), 1),
        (np.linspace(0, 40, 30), 48 + 0.01 * np.sin(np.arange(30)), 2),
        (np.linspace(0, 1, 30), np.linspace(48, 49, 30), 1),
        (np.linspace(-180, 168, 30), 20 + 0.01 * np.sin(np.arange(30)), 1),
        (np.linspace(-180, 168, 30), 70 + 0.01 * np.sin(np.arange(30)), 2),
    ],
    ids=["parallel", "nearly", "slanted", "ring", "small ring"],
)
def test_no_trend_is_fitted_across_a_line(lon, lat, trend):
    data = table(lon, lat, z=np.sin(np.linspace(0, 9, 30)))
    model = xsphere.Exponential(variance=1, scale=200, nugget=0.01)
    with pytest.warns(XsphereWarning, match="along one line.*left out"):
        found = data.sphere.krige(to=table([lon[15]], [lat[15] + 2]), model=model, trend=trend)
    assert abs(found.z[0]) < 1.5


def test_a_trend_along_a_line_and_across_a_ring_is_kept():
    steps, model = np.linspace(0, 6, 30), xsphere.Exponential(variance=1, scale=20, nugget=0.01)
    with pytest.warns(XsphereWarning, match="along one line"):
        found = table(steps, 0 * steps, z=steps).sphere.krige(to=table([9], [0]), model=model, trend=1)
    assert found.z[0] == pytest.approx(9, abs=0.1)
    ring = table(np.cos(steps), np.sin(steps), z=np.sin(steps))
    assert ring.sphere.krige(to=table([0], [3]), model=model, trend=1).z[0] == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("neighbors", ["all", 30])
def test_a_model_that_the_data_contradict_draws_a_warning(neighbors):
    options = {"to": UNSEEN, "model": xsphere.Gaussian(variance=1, scale=400), "neighbors": neighbors}
    with pytest.warns(XsphereWarning, match="no nugget"):
        gauges(noise=0.3).sphere.krige(**options)
    np.testing.assert_allclose(gauges(noise=0).sphere.krige(**options).z, UNSEEN.z, atol=0.5)


@pytest.mark.slow
def test_the_means_interval_allows_for_the_fitted_model():
    true, grid = xsphere.Exponential(variance=1, scale=3000), xsphere.grid(6)
    cells = cartesian(*np.meshgrid(grid.lon, grid.lat)).reshape(-1, 3)
    shares = np.repeat(np.cos(np.radians(grid.lat.values)), grid.lon.size)
    shares /= shares.sum()

    def covariances(a, b):
        return true.covariance(6371 * np.arccos(np.clip(a @ b.T, -1, 1)))

    own, inside = shares @ covariances(cells, cells) @ shares, []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        lon, lat = rng.uniform(-120, 60, 100), rng.uniform(10, 70, 100)
        points = cartesian(lon, lat)
        across = covariances(points, cells) @ shares
        joint = np.block([[covariances(points, points) + 0.09 * np.eye(100), across[:, None]], [across, own]])
        *z, mean = np.linalg.cholesky(joint) @ rng.normal(size=101)
        found = table(lon, lat, z=z).sphere.krige_mean(over=grid)
        inside.append(abs(found.z - mean) < 1.96 * found.z_standard_error)
    print("The 95% interval of the mean covers", np.mean(inside))
    assert 0.9 <= np.mean(inside) <= 0.99


@pytest.mark.slow
def test_many_noise_free_values():
    lon, lat = uniform_lon_lat(20_000)
    found = station_array(lon, lat, cartesian(lon, lat) @ [1, 2, 3]).sphere.krige(to=xsphere.grid(10))
    np.testing.assert_allclose(found.z, cartesian(*np.meshgrid(found.lon, found.lat)) @ [1, 2, 3], atol=1e-3)
