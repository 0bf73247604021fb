"""Covariances in space and time: the model, its variogram and fit, kriging of tracks, and sampling along
one."""

import json

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xsphere
from tests.interpolation.records.networks import chords, covered, network, rms, with_gaps
from xsphere import Exponential, InputError, Matern, SpaceTime, krige, sample, variogram
from xsphere.errors import XsphereWarning

MODEL = SpaceTime(
    space=Exponential(variance=2, scale=400, nugget=0.2),
    time_scale=2,
    exponent=1.5,
    interaction=0.5,
    noise=0.1,
)
START = pd.Timestamp("2000")


def arcs(lon, lat):
    return 2 * 6371 * np.arcsin(np.minimum(chords(lon, lat) / 6371 / 2, 1))


def track(count, seed=0, model=MODEL):
    rng = np.random.default_rng(seed)
    lon, lat, days = rng.uniform(0, 10, (3, count))
    covariance = model.covariance(arcs(lon, lat), time_lag=days[:, None] - days)
    z = 5 + np.linalg.cholesky(covariance) @ rng.normal(size=count)
    return gpd.GeoDataFrame(
        {"z": z, "time": START + pd.to_timedelta(days, "D")}, geometry=gpd.points_from_xy(lon, lat)
    ), covariance


def test_the_model_is_gneitings():
    fading = 1 + (3 / 2) ** 1.5
    chord = 2 * 6371.0088 * np.sin(500 / 6371.0088 / 2)
    assert MODEL.covariance(500, time_lag=-3) == pytest.approx(
        2 * np.exp(-chord / 400 / fading**0.25) / fading
    )
    assert MODEL.covariance(0, time_lag=3) == pytest.approx(2.2 / fading)
    assert MODEL.variogram(0) == 0
    assert xsphere.model_from_dict(json.loads(json.dumps(MODEL.to_dict()))) == MODEL


@given(st.floats(0.1, 2), st.floats(0, 2 / 3), st.floats(100, 30_000), st.sampled_from([0.5, 2.5]))
def test_the_model_is_valid_over_the_whole_sphere(exponent, interaction, scale, smoothness):
    points, days = xsphere.lattice("random", count=40, seed=0).geometry, np.repeat([0, 0.3, 1, 4], 40)
    space = Matern(variance=1, scale=scale, smoothness=smoothness)
    model = SpaceTime(space=space, time_scale=1, exponent=exponent, interaction=interaction)
    covariance = model.covariance(
        arcs(np.tile(points.x, 4), np.tile(points.y, 4)), time_lag=days[:, None] - days
    )
    assert np.linalg.eigvalsh(covariance)[0] > -1e-9


@pytest.mark.parametrize(
    "options",
    [
        {"exponent": 2.1},
        {"interaction": 0.7},
        {"space": xsphere.Spherical(variance=1, scale=9), "interaction": 0.1},
    ],
)
def test_an_invalid_model_is_refused(options):
    with pytest.raises(InputError, match="valid"):
        SpaceTime(**{"space": MODEL.space, "time_scale": 1} | options)


def brute_force(rows, days, edges, lags, width):
    first, second = np.triu_indices(len(rows), 1)
    distance, apart = arcs(rows.lon, rows.lat)[first, second], np.abs(days[first] - days[second])
    squares, bins = (rows.z.values[first] - rows.z.values[second]) ** 2, np.searchsorted(edges, distance)
    chosen = [[(bins == n) & (np.abs(apart - lag) <= width / 2) for lag in lags] for n in range(len(edges))]
    return np.sum(chosen, axis=-1), np.array([[squares[one].sum() / 2 for one in row] for row in chosen])


@pytest.mark.parametrize(("step", "lazy"), [("D", False), ("MS", True)])
def test_the_variogram_of_records_equals_brute_force(step, lazy):
    records = with_gaps(network(8, 90, step=step)).z.drop_isel(time=[4, 5, 40])
    edges, rows = [0, 300, 500, 700], records.to_dataframe().dropna().reset_index()
    shuffled = records[np.random.default_rng(0).permutation(87)]
    found = variogram(shuffled.chunk(time=9) if lazy else shuffled, bins=edges, time="time", time_lags=3)
    days = ((rows.time - START) / pd.Timedelta(days=1)).values
    pairs, sums = brute_force(rows, days, edges, found.time_lag.values, found.time_lag.values[1])
    np.testing.assert_array_equal(found.pairs, pairs)
    np.testing.assert_allclose((found.gamma * found.pairs).fillna(0), sums)
    np.testing.assert_allclose(found.gamma[1:, 0], variogram(records, bins=edges, pooled=True).gamma)


def test_the_variogram_of_a_track_equals_brute_force():
    rows = track(600)[0]
    found = variogram(rows, bins=[0, 200, 500], time="time", time_lags=pd.to_timedelta([0, 24, 72], "h"))
    days = ((rows.time - START) / pd.Timedelta(days=1)).values
    pairs, sums = brute_force(
        rows.assign(lon=rows.geometry.x, lat=rows.geometry.y), days, [0, 200, 500], [0, 1, 3], 1
    )
    np.testing.assert_array_equal(found.pairs, pairs)
    np.testing.assert_allclose((found.gamma * found.pairs).fillna(0), sums)


def test_a_fit_returns_the_model_and_the_plot_shows_both(tmp_path):
    found = variogram(network().z, bins=8, time="time")
    found["gamma"] = found.gamma.copy(data=MODEL.variogram(found.distance.fillna(0), time_lag=found.time_lag))
    found.to_netcdf(tmp_path / "variogram.nc")
    model = xr.load_dataset(tmp_path / "variogram.nc").sphere.fit(noise=0.1)
    numbers = [
        model.space.variance,
        model.space.scale,
        model.space.nugget,
        model.time_scale,
        model.exponent,
        model.interaction,
    ]
    np.testing.assert_allclose(numbers, [2, 400, 0.2, 2, 1.5, 0.5], rtol=1e-3)
    ax = found.sphere.plot(model=model)
    assert len(ax.collections) == len(ax.lines) == 6
    plt.close("all")


def test_the_irish_wind_decays_as_published(data_file):
    """Gneiting, Genton and Guttorp (2007): roots of the speed in 1961-1970, less the seasonal cycle and
    without Rosslare."""
    rows = pd.read_csv(data_file("irish_wind_daily.csv"), parse_dates=["date"]).query(
        "station != 'ROS' and date < '1971'"
    )
    angles = 2 * np.pi * rows.date.dt.day_of_year.values[:, None] / 365.25 * np.arange(4)
    seasons, roots = np.hstack([np.cos(angles), np.sin(angles)]), np.sqrt(rows.wind_knots)
    left = roots - seasons @ np.linalg.lstsq(seasons, roots, rcond=None)[0]
    rows["z"] = left.groupby(rows.station).transform(lambda own: (own - own.mean()) / own.std())
    table = gpd.GeoDataFrame(rows, geometry=gpd.points_from_xy(rows.lon, rows.lat))
    model = variogram(table, "z", time="date", time_lags=3, bins=15, max_distance=450).sphere.fit()
    distance, lag = np.meshgrid([0, 100, 200, 400], [0, 1, 2, 3])
    fading = 1 + 0.972 * lag ** (2 * 0.834)
    published = np.where(distance, 0.9585 * np.exp(-0.00128 * distance / fading ** (0.681 / 2)), 1) / fading
    np.testing.assert_allclose(1 - model.variogram(distance, time_lag=lag), published, atol=0.03)
    assert model.interaction > 0.4


def test_tracks_are_kriged_as_by_the_dense_solve():
    rows, covariance = track(900)
    found = krige(rows[:800], to=rows[800:], time="time", model=MODEL)
    bordered = np.pad(covariance[:800, :800], (0, 1), constant_values=1)
    bordered[-1, -1], across = 0, np.vstack([covariance[:800, 800:], np.ones(100)])
    weights = np.linalg.solve(bordered, across)
    variances = MODEL.sill - (weights * across).sum(axis=0)
    assert rms((found.z - rows.z[:800] @ weights[:-1]) / np.sqrt(variances)) < 0.2
    np.testing.assert_allclose(found.z_variance, variances, rtol=0.15)


def test_a_track_gives_maps_at_the_times_wanted_in_any_layout():
    rows = track(200)[0]
    grid = xr.Dataset(
        coords={"time": START + pd.to_timedelta([2, 5], "D"), "lat": [3.0, 6], "lon": [2.0, 5, 8]}
    )
    cube = krige(rows, to=grid, time="time", model=MODEL)
    columns = {"z": rows.z, "time": rows.time, "lon": rows.geometry.x, "lat": rows.geometry.y}
    swath = xr.Dataset(
        {name: (("scan", "pixel"), column.values.reshape(20, 10)) for name, column in columns.items()}
    )
    along_time = xr.Dataset({name: ("time", column.values) for name, column in columns.items()})
    for form in (swath, along_time.chunk(time=50)):
        np.testing.assert_allclose(krige(form, "z", to=grid, time="time", model=MODEL, chunks=2).z, cube.z)
    points = cube.to_dataframe().reset_index()
    points = gpd.GeoDataFrame(points, geometry=gpd.points_from_xy(points.lon, points.lat))
    np.testing.assert_allclose(krige(rows, to=points, time="time", model=MODEL).z, points.z)
    with pytest.raises(InputError, match="must name the times"):
        krige(rows, to=grid.drop_vars("time"), time="time")


def test_a_tracks_drift_may_vary_over_the_targets_times():
    rows = track(100)[0].assign(guess=np.random.default_rng(1).normal(size=100))
    grid = xr.Dataset(coords={"time": START + pd.to_timedelta([2, 5], "D"), "lat": [3.0, 6], "lon": [2.0, 5]})
    grid["guess"] = ("time", "lat", "lon"), np.arange(8.0).reshape(2, 2, 2)
    found = krige(rows.assign(z=3 * rows.guess), "z", to=grid, time="time", model=MODEL, drift="guess")
    np.testing.assert_allclose(found.z, 3 * grid.guess, atol=1e-9)


def test_a_model_in_space_and_time_kriges_records_too():
    records = with_gaps(network(offsets=0))
    found = krige(records, "z", to=records.drop_dims("time"), time="time", model=MODEL)
    assert rms((found.z - network(offsets=0).z).where(records.z.isnull())) < 0.6


def test_a_tracks_automatic_model_is_nearly_as_good_as_the_true_one():
    rows = track(1500)[0]
    fitted, true = (krige(rows[:1000], to=rows[1000:], time="time", model=model) for model in (None, MODEL))
    assert rms(fitted.z - rows.z[1000:]) < 1.03 * rms(true.z - rows.z[1000:])
    assert 0.92 < covered(fitted.z - rows.z[1000:], fitted.z_variance) < 0.98


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*do not support")
def test_time_helps_on_jason_3(data_file):
    rows = pd.read_csv(data_file("jason3_wind.csv"))
    table = gpd.GeoDataFrame(rows[["windspeed", "time"]], geometry=gpd.points_from_xy(rows.lon, rows.lat))
    hidden = np.arange(len(rows)) // 20 % 10 == 0  # stretches of about 1,400 km
    together, alone = (
        krige(table[~hidden], "windspeed", to=table[hidden], time=time) for time in ("time", None)
    )
    errors = together.windspeed - rows.windspeed[hidden]
    assert rms(errors) < 0.9 * rms(alone.windspeed - rows.windspeed[hidden])
    assert 0.92 < covered(errors, together.windspeed_variance) < 0.98


CUBE = xr.DataArray(
    np.random.default_rng(0).normal(size=(6, 2, 5, 7)),
    {
        "time": START + pd.to_timedelta([0, 1, 2, 4, 5, 6], "D"),
        "level": [1, 2],
        "lat": np.arange(5.0),
        "lon": np.arange(7.0),
    },
    ("time", "level", "lat", "lon"),
    "z",
)


@pytest.mark.parametrize("method", ["bilinear", "nearest"])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_cube_is_sampled_at_each_points_own_time(method, lazy):
    lon, lat, days = np.random.default_rng(1).uniform(0, [[6], [4], [6]], (3, 40))
    where = {"lon": ("obs", lon), "lat": ("obs", lat), "time": ("obs", START + pd.to_timedelta(days, "D"))}
    target, cube = xr.Dataset(coords=where), CUBE[::-1].chunk(time=2, level=1) if lazy else CUBE
    found = sample(cube, to=target, method=method)
    expected = CUBE.assign_coords(time=[0, 1, 2, 4, 5, 6]).interp(
        **target.assign_coords(time=("obs", days)).coords, method=method.removeprefix("bi")
    )
    assert found.dims == ("level", "obs")
    np.testing.assert_allclose(found, expected.transpose(*found.dims), atol=1e-7)
    np.testing.assert_array_equal(found.time, target.time)


def test_a_table_names_its_times_and_may_ask_for_all():
    days = START + pd.to_timedelta([1, 6.4, 6.6, None], "D")
    table = gpd.GeoDataFrame({"when": days}, geometry=gpd.points_from_xy([2] * 4, [3] * 4))
    expected = [*CUBE[[1, 5], 0, 3, 2].values, np.nan, np.nan]
    np.testing.assert_allclose(sample(CUBE[:, 0], to=table, time="when"), expected)
    table = table.rename(columns={"when": "time"})
    np.testing.assert_allclose(sample(CUBE[:, 0], to=table), expected)
    assert sample(CUBE[:, 0], to=table, time=False).shape == (6, 4)
    for other in ("noon", 12):
        assert sample(CUBE[:, 0], to=table.assign(time=other)).shape == (6, 4)
    with pytest.warns(XsphereWarning, match="No point's time"):
        sample(CUBE, to=table[2:])
