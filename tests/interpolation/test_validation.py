from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsphere
from tests.interpolation.textbook import textbook_kriging
from tests.support import angle_matrix, no_compute, station_array, table, uniform_lon_lat
from xsphere import Kriging, Neighborhood, SpatialBlocks, cross_validate
from xsphere.errors import InputError, InputTypeError
from xsphere.interpolation.kriging.dense import DenseSolver

MODEL = xsphere.Exponential(variance=2, scale=3000, nugget=0.3)
METHOD = Kriging(model=MODEL)


def simulated(size=40, dates=1):
    lon, lat = uniform_lon_lat(size)
    factor = np.linalg.cholesky(MODEL.covariance(MODEL.sphere.radius * angle_matrix(lon, lat, lon, lat)))
    return lon, lat, np.random.default_rng(1).normal(size=(dates, size)) @ factor.T


def network():
    """Rows 0, 1 and 2 share a place and a height; rows 3 and 4 share only a place."""
    lon, lat, (z,) = simulated(24)
    height, noise = np.random.default_rng(2).uniform(0, 1, (2, 24))
    lon[:3], lat[:3], height[:3], lon[4], lat[4] = lon[0], lat[0], height[0], lon[3], lat[3]
    return table(lon, lat, z=z + 3 * height, height=height, noise=noise, group=list("abc") * 8)


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", [None, 1, 8, 100])
@pytest.mark.parametrize("folds", [None, 4, SpatialBlocks(size=8000)])
def test_matches_the_textbook_without_the_withheld(neighbors, folds):
    lon, lat, z = simulated(dates=3)
    z[1, ::3], z[:, 5] = np.nan, np.nan
    method = Kriging(model=MODEL, neighbors=neighbors or "all")
    found = cross_validate(station_array(lon, lat, z), method=method, folds=folds)
    fold = np.arange(40) if folds is None else found.fold.values
    expected = np.full((2, *z.shape), np.nan)
    for date, i in np.argwhere(~np.isnan(z)):
        kept = ~np.isnan(z[date]) & (fold != fold[i])
        expected[:, date, [i]] = textbook_kriging(
            lon[kept], lat[kept], z[date, kept], lon[[i]], lat[[i]], MODEL, neighbors=neighbors
        )
    np.testing.assert_allclose([found.predicted, found.variance], expected, atol=1e-9)
    error = z - expected[0]
    mae, mbe, mse = np.nanmean([abs(error), error, error**2], axis=2)
    np.testing.assert_allclose([found.mae, found.mbe, found.rmse**2], [mae, mbe, mse])


@pytest.mark.slow
@pytest.mark.parametrize("folds", [None, "group"])
@pytest.mark.parametrize(
    "options",
    [
        {"drift": "height"},
        {"trend": 1, "exact": False},
        {"mean": 1.0},
        {"neighbors": 6, "exact": False},
        {"neighbors": Neighborhood(radius=4000, min_count=3, max_count=5)},
        {"max_distance": 2500},
    ],
)
def test_matches_kriging_again_with_repeats_and_errors(options, folds):
    data, options = network(), options | {"model": MODEL, "measurement_error": "noise"}
    found = cross_validate(data, "z", method=Kriging(**options), folds=folds)
    for i in range(9):
        out = data.geometry.x[data.index == i if folds is None else data.group == data.group[i]]
        kept = data[~data.geometry.x.isin(out)]
        again = kept.sphere.krige("z", to=data.loc[[i]], **options | {"exact": True}).loc[i]
        expected = [again.z, again.z_variance + data.noise[i]]
        np.testing.assert_allclose([found.predicted[i], found.variance[i]], expected, atol=1e-8)


def test_a_solver_without_a_shortcut_is_made_for_each_place(monkeypatch):
    method = replace(METHOD, drift="height", measurement_error="noise")
    expected = cross_validate(network(), "z", method=method)
    monkeypatch.setattr(DenseSolver, "leave_one_out", lambda self, values: None)
    xr.testing.assert_allclose(cross_validate(network(), "z", method=method), expected)


def test_a_seamless_neighbourhood_is_close_to_kriging_again():
    """The thinned networks are chosen once, with the withheld station among the candidates."""
    lon, lat, (z,) = simulated(150)
    data, options = table(lon, lat, z=z), {"model": MODEL, "neighbors": Neighborhood(count=12, seamless=True)}
    found = cross_validate(data, method=Kriging(**options))
    again = [data.drop(i).sphere.krige(to=data.loc[[i]], **options).z[i] for i in range(30)]
    assert np.std(found.predicted[:30] - again) < 0.05 * found.rmse


def test_local_drift_is_close_to_kriging_again():
    lon, lat, (z,) = simulated(150)
    height = np.random.default_rng(3).uniform(0, 1, 150)
    data = table(lon, lat, z=z + 5 * height, height=height)
    method = replace(METHOD, drift="height", neighbors=12)
    fast, again = (cross_validate(data, "z", method=method, folds=folds) for folds in (None, 150))
    assert again.rmse * 0.98 < fast.rmse <= again.rmse * 1.001
    np.testing.assert_allclose(fast.variance, again.variance, rtol=0.01)


@pytest.mark.parametrize("neighbors", ["all", 12])
@pytest.mark.parametrize(("folds", "level"), [(None, 0.95), (SpatialBlocks(size=3000, count=4), 0.5)])
def test_the_true_model_is_calibrated(neighbors, folds, level):
    data = station_array(*simulated(200, dates=200))
    found = cross_validate(data, method=replace(METHOD, neighbors=neighbors), folds=folds, level=level)
    assert found.coverage.mean() == pytest.approx(level, abs=0.01)
    assert found.standardized_error.std() == pytest.approx(1, abs=0.02)


def test_lazy_data_stay_lazy_and_an_empty_date_has_no_score():
    lon, lat, z = simulated(dates=4)
    z[1], z[2, 1:] = np.nan, np.nan
    data = station_array(lon, lat, z)
    with no_compute():
        lazy = cross_validate(data.copy(data=data.chunk(time=1).data), method=METHOD)
    xr.testing.assert_allclose(lazy.compute(), cross_validate(data, method=METHOD))
    assert lazy.scored.values.tolist() == [40, 0, 0, 40]
    assert lazy.rmse[1:3].isnull().all()


def test_the_result_is_located_recorded_and_survives_netcdf(tmp_path):
    lon, lat, (z,) = simulated()
    data = table(lon, lat, z=z).set_axis([f"s{i}" for i in range(40)])
    found = data.sphere.cross_validate(folds=3)
    found.to_netcdf(tmp_path / "scores.nc")
    stored = xr.load_dataset(tmp_path / "scores.nc")
    xr.testing.assert_identical(stored, found)
    assert stored.station.values.tolist() == data.index.tolist()
    assert (stored.method, stored.folds, stored.rmse.ndim) == ("ordinary kriging", "3 random folds", 0)
    assert stored.model_source.startswith("fitted")
    np.testing.assert_allclose(stored.sphere.krige("error", to=data, model=MODEL).error, found.error)


def test_groups_in_a_long_table_and_on_a_grid():
    data = network()[5:]
    long = pd.concat([data.assign(year=1), data.assign(year=2, z=2 * data.z)])
    found = cross_validate(long, "z", method=METHOD, by="year", folds="group")
    single = cross_validate(data, "z", method=METHOD, folds="group")
    np.testing.assert_allclose(found.error, [single.error, 2 * single.error])
    grid = xr.DataArray(np.eye(3), {"lat": [0.0, 10, 20], "lon": [0.0, 10, 20]}, ("lat", "lon"))
    assert cross_validate(grid, method=METHOD, folds="lat").fold.values.tolist() == [
        [i] * 3 for i in range(3)
    ]


def test_random_folds_are_even_seeded_and_keep_places_whole():
    first, same, other = (
        cross_validate(network(), "z", method=METHOD, folds=3, seed=seed).fold.values for seed in (1, 1, 2)
    )
    assert first.tolist() == same.tolist() != other.tolist()
    assert first[0] == first[1] == first[2]
    assert np.bincount(first[[0, *range(4, 24)]]).tolist() == [7, 7, 7]


def test_blocks_have_about_the_size_asked_for():
    lon, lat, (z,) = simulated(300)
    fold = cross_validate(table(lon, lat, z=z), method=METHOD, folds=SpatialBlocks(size=5000)).fold.values
    assert fold.max() + 1 == pytest.approx(4 * np.pi * 6371**2 / 5000**2, abs=2)
    assert 6371 * angle_matrix(lon, lat, lon, lat)[fold == fold[:, None]].max() < 2 * 5000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "krigging"}, "must be one of"),
        ({"method": MODEL}, "such as Kriging"),
        ({"method": replace(METHOD, block=True)}, "block"),
        ({"folds": 1}, "at least 2"),
        ({"folds": 22}, "from 21 place"),
        ({"folds": [0, 1]}, "a count"),
        ({"folds": "country"}, "not among"),
        ({"folds": "partial"}, "missing at 1 "),
        ({"folds": SpatialBlocks(size=1e6)}, "one fold"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_arguments_are_explained(options, message):
    data = network().assign(partial=[None, *"a" * 23])
    with pytest.raises((InputError, InputTypeError), match=message):
        cross_validate(data, "z", **{"method": METHOD} | options)


def test_one_place_is_too_few():
    with pytest.raises(InputError, match="only one place"):
        cross_validate(network()[:3], "z", method=METHOD)


@pytest.mark.parametrize(("folds", "expected"), [(None, 1), (3, 3)])
def test_chunks_of_dates_share_each_factorisation(monkeypatch, folds, expected):
    made, make = [], DenseSolver.__init__
    monkeypatch.setattr(DenseSolver, "__init__", lambda *a, **k: made.append(make(*a, **k)))
    lon, lat = uniform_lon_lat(30)
    dates = station_array(lon, lat, np.random.default_rng(0).normal(size=(4, 30))).chunk(time=1)
    cross_validate(dates, method=Kriging(model=MODEL), folds=folds).compute()
    assert len(made) == expected


def test_folds_may_outnumber_the_tasks(monkeypatch):
    expected = cross_validate(network(), "z", method=METHOD, folds=7)
    monkeypatch.setattr("xsphere.interpolation.leave_out._MOST_TASKS", 3)
    xr.testing.assert_identical(cross_validate(network(), "z", method=METHOD, folds=7), expected)
