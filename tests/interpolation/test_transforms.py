import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from numpy.testing import assert_allclose

import xsphere
from tests.support import angle_matrix, no_compute, rotated, seeds, station_array, table, uniform_lon_lat
from xsphere import transforms as tr
from xsphere.errors import InputError, InputTypeError, XsphereWarning

MODEL = xsphere.Exponential(variance=0.5, scale=3000)
KRIGING = xsphere.Kriging(model=MODEL)
LON, LAT = uniform_lon_lat(40)
Z, H = np.random.default_rng(1).uniform(0.1, 0.9, (2, 40))
STATIONS = table(LON, LAT, z=Z, h=1000 * H)
TARGET = table(*uniform_lon_lat(15, 2), h=np.linspace(0, 2000, 15))
SERIES = station_array(LON, LAT, [Z, np.where(H > 0.7, np.nan, Z**2), 1 - Z]).assign_coords(
    h=("station", 1000 * H), month=("time", [2, 1, 2])
)
GLOBE = xsphere.grid(10.0)
NORMAL = (xr.DataArray([1.0, 3.0], {"month": [1, 2]}) * (2 + GLOBE.lat / 90) + 0 * GLOBE.lon).rename("n")


def krige(data=STATIONS, to=TARGET, **options):
    return data.sphere.krige("z", to=to, model=MODEL, **options)


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        (tr.Linear(scale=-2, offset=1), 1 - 2 * Z),
        (tr.Log(offset=1), np.log1p(Z)),
        (tr.Exp(scale=2), np.exp(Z / 2)),
        (tr.Power(0.5), Z**0.5),
        (tr.Power(-1), 1 / Z),
        (tr.BoxCox(0.3), (Z**0.3 - 1) / 0.3),
        (tr.BoxCox(0), np.log(Z)),
        (tr.Logistic(upper=2), np.log(Z / (2 - Z))),
        (tr.Angular(), np.arcsin(Z**0.5)),
        (tr.Sin(), np.sin(np.radians(Z))),
        (tr.Cos(), np.cos(np.radians(Z))),
        (tr.Tan(), np.tan(np.radians(Z))),
        (tr.LapseRate("h", rate=0.0065), Z + 6.5 * H),
        (tr.Custom(np.add, np.subtract, variables="lat"), Z + LAT),
    ],
    ids=lambda value: type(value).__name__,
)
def test_each_transform_has_its_formula_and_returns_the_data(step, expected):
    assert pickle.loads(pickle.dumps(step)) == step
    assert_allclose(krige(to=STATIONS, transform=step, inverse=False).z, expected, atol=1e-8)
    assert_allclose(krige(to=STATIONS, transform=step, inverse="median").z, Z, atol=1e-6)


def test_log_normal_moments_match_their_closed_forms():
    plain = krige(STATIONS.assign(z=np.log(Z)))
    m, v = plain.z, plain.z_variance
    result = krige(transform=tr.Log())
    assert_allclose(result.z, np.exp(m + v / 2))
    assert_allclose(result.z_variance, np.expm1(v) * np.exp(2 * m + v))
    assert_allclose(krige(transform=tr.Log(), inverse="median").z, np.exp(m))
    without = krige(transform=tr.Log(), variance=False)
    assert_allclose(without.z, result.z)
    assert "z_variance" not in without
    assert (result.attrs["transform"], result.attrs["back_transform"]) == ("Log(offset=0.0)", "mean")


def test_simulated_log_normal_fields_are_predicted_without_bias():
    covariance = 0.5 * np.exp(-angle_matrix(LON, LAT, LON, LAT) * 6371 / 3000)
    logs = np.random.default_rng(0).multivariate_normal(np.zeros(40), covariance, 2000)
    data, method = station_array(LON, LAT, np.exp(logs)), xsphere.Kriging(model=MODEL, mean=0)
    mean = data.sphere.cross_validate(method=method, transform=tr.Log())
    median = data.sphere.cross_validate(method=method, transform=tr.Log(), inverse="median")
    assert abs(mean.mbe.mean()) < 0.015 < 0.1 < median.mbe.mean()
    assert_allclose((mean.error**2).mean(), mean["variance"].mean(), rtol=0.06)
    assert_allclose(mean.coverage.mean(), 0.95, atol=0.005)


def test_a_chain_is_undone_in_reverse_and_then_bounded():
    chain = [tr.LapseRate("h", rate=0.001), tr.Bounds(lower=0), tr.Linear(scale=3)]
    by_hand = krige(STATIONS.assign(z=3 * (Z + H)))
    result = krige(transform=chain)
    assert_allclose(result.z, (by_hand.z / 3 - TARGET.h / 1000).clip(lower=0))
    assert_allclose(result.z_variance, by_hand.z_variance / 9)
    assert (result.z == 0).any()


def test_a_lapse_rate_is_fitted_to_each_date(tmp_path):
    rates = xr.DataArray([0.004, 0.006, 0.008], dims="time")
    data = (0 * SERIES + 20 - rates * SERIES.h).rename("z")
    result = krige(data, transform=tr.LapseRate("h"))
    assert_allclose(result.z, 20 - np.outer(rates, TARGET.h))
    result.z.reset_coords(drop=True).to_netcdf(tmp_path / "z.nc")
    with xr.open_dataarray(tmp_path / "z.nc") as stored:
        assert_allclose(stored.attrs["lapse_rate"], rates)


@pytest.mark.parametrize("ratio", [False, True])
def test_anomalies_follow_the_month_of_each_date(ratio):
    here, there = (NORMAL.sphere.sample(to=to).sel(month=[2, 1, 2]).values for to in (STATIONS, TARGET))
    plain = krige(SERIES / here if ratio else SERIES - here).z
    result = krige(SERIES, transform=tr.Anomaly(NORMAL, ratio=ratio))
    assert_allclose(result.z, plain * there if ratio else plain + there)


def test_a_long_table_matches_its_series():
    long = pd.concat([STATIONS.assign(z=SERIES[k].values, month=2 - k) for k in (0, 1)])
    chain = [tr.Anomaly(NORMAL, ratio=True), tr.Log(), tr.LapseRate("h")]
    result = krige(long, by="month", transform=chain).z.sel(month=[2, 1])
    assert_allclose(result, krige(SERIES[:2], transform=chain).z)


@pytest.mark.slow
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seeds)
def test_chunks_and_order_change_nothing(seed):
    chain = [tr.Anomaly(NORMAL, ratio=True), tr.Log(), tr.LapseRate("h")]
    grid, rng = GLOBE.assign(h=abs(GLOBE.lat) + abs(GLOBE.lon)), np.random.default_rng(seed)
    shuffled = SERIES.isel(station=rng.permutation(40))
    lazy = shuffled.copy(data=shuffled.chunk(time=1 + seed % 3).data)
    with no_compute():
        result = krige(lazy, grid, transform=chain, chunks=int(rng.integers(9, 30)))
        scores = lazy.sphere.cross_validate(method=KRIGING, transform=chain)
    assert_allclose(result.z, krige(SERIES, grid, transform=chain).z)
    assert_allclose(scores.rmse, SERIES.sphere.cross_validate(method=KRIGING, transform=chain).rmse)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(seeds)
def test_rotation_changes_nothing(seed):
    turned = [
        table(*rotated(t.geometry.x, t.geometry.y, seed), **t.drop(columns="geometry"))
        for t in (STATIONS, TARGET)
    ]
    chain = [tr.Logistic(), tr.LapseRate("h")]
    assert_allclose(krige(*turned, transform=chain).z, krige(transform=chain).z)


def test_cross_validation_matches_kriging_without_the_station():
    chain = [tr.Log(), tr.LapseRate("h", rate=0.001)]
    scores = STATIONS.sphere.cross_validate("z", method=KRIGING, transform=chain)
    alone = krige(STATIONS[1:], STATIONS[:1], transform=chain)
    assert_allclose([scores.error[0], scores["variance"][0]], [Z[0] - alone.z[0], alone.z_variance[0]])


def test_an_automatic_model_is_fitted_to_the_transformed_values():
    result = STATIONS.sphere.krige("z", to=TARGET, transform=tr.Log(), inverse=False)
    assert_allclose(result.z, STATIONS.assign(z=np.log(Z)).sphere.krige("z", to=TARGET).z)


def test_lazy_data_have_their_domain_checked_when_computed():
    result = krige((SERIES - 0.5).chunk(time=1), transform=tr.Log())
    with pytest.raises(InputError, match="values above 0"):
        result.compute()


def test_stations_without_an_elevation_are_skipped():
    with pytest.warns(XsphereWarning, match="1 station"):
        result = krige(STATIONS.assign(h=STATIONS.h.where(STATIONS.index > 0)), transform=tr.LapseRate("h"))
    assert_allclose(result.z, krige(STATIONS[1:], transform=tr.LapseRate("h")).z)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": tr.Log}, "the class Log"),
        ({"transform": tr.Power(2, offset=-1)}, "at least 1"),
        ({"transform": tr.Angular(upper=0.5)}, "from 0 to 0.5"),
        ({"transform": tr.Log(), "inverse": "mode"}, "inverse must"),
        ({"transform": tr.Log(), "block": True, "to": GLOBE}, "average"),
        ({"transform": tr.Bounds(lower=0), "inverse": False}, "Drop one"),
        ({"transform": tr.LapseRate("h"), "to": GLOBE}, "target needs 'h'"),
        ({"transform": tr.Anomaly(NORMAL)}, "along 'month'"),
        ({"transform": tr.Anomaly(NORMAL[:1]), "data": SERIES}, "no month 2"),
        ({"transform": tr.Custom(np.sum, np.sum)}, "element by element"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises((InputError, InputTypeError), match=message):
        krige(**options)


@pytest.mark.slow
def test_the_lapse_rate_of_china_is_physical_and_helps(data_file):
    data_file("wmo_normals_9120_TAVG.csv")
    china = xsphere.datasets.temperature_normals().cx[75:125, 22:45].dropna(subset=["Annual", "Elevation"])
    plain, reduced = (
        china.sphere.cross_validate("Annual", transform=t) for t in (None, tr.LapseRate("Elevation"))
    )
    assert 0.004 < reduced.attrs["lapse_rate"] < 0.007
    assert reduced.rmse < 0.6 * plain.rmse


def test_an_estimate_without_a_variance_is_inverted_directly():
    options = {"method": xsphere.Kriging(model=MODEL, variance=False)}
    logs, chain = STATIONS.assign(z=np.log(Z)), {"transform": tr.Log(), "inverse": "median"}
    result = STATIONS.sphere.interpolate("z", to=TARGET, **options, **chain)
    assert_allclose(result.z, np.exp(logs.sphere.interpolate("z", to=TARGET, **options).z))
    assert result.attrs["back_transform"] == "direct"
    scores = STATIONS.sphere.cross_validate("z", folds=4, **options, **chain)
    assert_allclose(scores.predicted, np.exp(logs.sphere.cross_validate("z", folds=4, **options).predicted))
