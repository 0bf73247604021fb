"""A drift, or errors of measurement, that vary by date."""

import geopandas as gpd
import numpy as np
import pytest
import xarray as xr

import xsphere
from tests.interpolation.records.networks import covered, network, rms, with_gaps
from xsphere import InputError, cross_validate, krige, krige_mean
from xsphere.errors import XsphereWarning

MODEL = xsphere.Exponential(variance=1, scale=200, nugget=0.2)
DATA = with_gaps(network(25, 11)).assign(doubt=lambda data: data.weather**2)
GRID = xr.Dataset(coords={"time": DATA.time, "lat": [-2.0, 0, 2], "lon": [177.0, 179, 181, 183]})
GRID["weather"] = ("time", "lat", "lon"), np.random.default_rng(0).normal(size=(11, 3, 4))
GRID["offset"] = ("lat", "lon"), np.random.default_rng(1).normal(size=(3, 4))
OPTIONS = {"model": MODEL, "drift": ["offset", "weather"], "measurement_error": "doubt"}
CALLS = {
    "krige": lambda data, grid: krige(data, "z", to=grid, **OPTIONS),
    "blocks": lambda data, grid: krige(data, "z", to=grid, block=2, neighbors=10, **OPTIONS),
    "errors": lambda data, grid: krige(data, "z", to=grid, model=MODEL, measurement_error="doubt"),
    "mean": lambda data, grid: krige_mean(data, "z", over=grid, **OPTIONS),
    "one out": lambda data, _: cross_validate(data, "z", method=xsphere.Kriging(**OPTIONS))[
        ["error", "variance"]
    ],
    "folds": lambda data, _: cross_validate(
        data.assign(part=data.station % 3), "z", method=xsphere.Kriging(**OPTIONS), folds="part"
    )[["error", "variance"]],
}


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", CALLS)
def test_it_equals_a_loop_over_the_dates(name, lazy):
    shuffled = GRID.isel(time=np.random.default_rng(0).permutation(11))
    found = CALLS[name](DATA.chunk(time=4) if lazy else DATA, shuffled.chunk(time=3) if lazy else shuffled)
    for date in (0, 5, 10):
        expected = CALLS[name](DATA.isel(time=date), GRID.isel(time=date))
        for variable in expected.data_vars:
            np.testing.assert_allclose(found[variable][date], expected[variable], rtol=1e-8)


def test_each_row_of_a_long_target_has_its_own_date_and_drift():
    def table(data):
        rows = data.to_dataframe().reset_index().sample(frac=1, random_state=0)
        return gpd.GeoDataFrame(rows, geometry=gpd.points_from_xy(rows.lon, rows.lat))

    target, cube = table(GRID), krige(DATA, "z", to=GRID, **OPTIONS)
    found = krige(table(DATA).dropna(subset="z"), "z", to=target, by="time", **OPTIONS)
    np.testing.assert_allclose(found.z, cube.z.to_series()[target.set_index(["time", "lat", "lon"]).index])


@pytest.mark.slow
@pytest.mark.parametrize("time", [None, "time"])
def test_the_automatic_model_uses_it(time):
    errors, variances = [], []
    for seed in range(3):  # one network's errors persist, and so are few
        whole = network(90, 30, offsets=0.1, seed=seed)
        data, target = with_gaps(whole).isel(station=slice(50)), whole.isel(station=slice(50, None))
        found = krige(data, "z", to=target, drift="weather", time=time)
        errors.append(found.z - target.z), variances.append(found.z_variance)
    assert rms(errors) < 0.46  # what is left is 0.41
    assert 0.92 < covered(errors, variances) < 0.98


@pytest.mark.slow
def test_a_mean_in_time_with_it_is_that_of_the_map():
    options = {"model": MODEL, "drift": "weather", "time": "time"}
    cube, series = krige(DATA, "z", to=GRID, **options), krige_mean(DATA, "z", over=GRID, **options)
    np.testing.assert_allclose(series.z, cube.z.sphere.mean(), atol=1e-6)


def test_the_likelihood_takes_it():
    whole = network(60, 20, offsets=0)
    noise = np.random.default_rng(0).normal(0, 0.3, whole.z.shape)
    data = whole.assign(
        z=whole.weather + noise + 5 * whole.z[::-1].values, other=whole.z.copy(data=whole.z[::-1])
    )
    model = xsphere.fit_likelihood(data, "z", family="exponential", drift="other")
    assert model.nugget == pytest.approx(0.09, abs=0.04)
    assert model.variance / model.scale == pytest.approx(1 / 300, rel=0.25)


def test_what_lacks_it_is_skipped_or_named():
    cloudy = DATA.assign(weather=DATA.weather.where(DATA.weather < 1.5))
    with pytest.warns(XsphereWarning, match="value.s. of 'z' that lack 'weather'"):
        found = krige(cloudy, "z", to=GRID.where(GRID.weather < 1), model=MODEL, drift="weather")
    np.testing.assert_array_equal(found.z.isnull(), GRID.weather >= 1)
    with pytest.raises(InputError, match="The target's 'weather' has no time"):
        krige(DATA, "z", to=GRID.isel(time=slice(5)), **OPTIONS)
    with pytest.raises(InputError, match="must be fixed at each station"):
        xsphere.simulate(MODEL, to=GRID.isel(time=0), given=DATA, var="z", drift="weather")
