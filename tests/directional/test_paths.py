import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy.interpolate import make_smoothing_spline

from tests.support import cartesian, rotated, seeds, table
from xsphere.errors import InputError, InputTypeError


def vectors(path):
    return cartesian(path.geometry.x, path.geometry.y)


def test_on_the_equator_it_is_scipys_spline():
    rng = np.random.default_rng(0)
    time, weights = np.sort(rng.uniform(0, 10, 40)), rng.uniform(1, 3, 40)
    lon, at = 60 * time + rng.normal(0, 3, 40), np.linspace(time[0], time[-1], 77)
    spline = make_smoothing_spline(time, lon, weights, lam=0.5**4 * weights.sum() / np.ptp(time))
    path = table(lon, 0 * lon, time=time).sphere.smooth_path(at=at, smoothing=0.5, weights=weights)
    np.testing.assert_allclose(vectors(path), cartesian(spline(at), 0), atol=1e-7)
    np.testing.assert_allclose(path.speed, 6371 * np.radians(spline(at, 1)), rtol=1e-6)


@settings(max_examples=10, deadline=None)
@given(seeds)
def test_cross_validation_recovers_a_spiral_in_any_frame_and_order(seed):
    rng, time = np.random.default_rng(1), np.linspace(0, 1, 300)
    lon, lat = 500 * time, 120 * time - 60
    noisy = lon + rng.normal(0, 1, 300), lat + rng.normal(0, 1, 300)
    path = table(*noisy, time=time).sphere.smooth_path()
    assert np.linalg.norm(vectors(path) - cartesian(lon, lat)) < 0.4 * np.linalg.norm(
        cartesian(*noisy) - cartesian(lon, lat)
    )
    turned = table(*rotated(*noisy, seed), time=time).sample(frac=1, random_state=0).sphere.smooth_path()
    np.testing.assert_allclose(
        vectors(turned), cartesian(*rotated(path.geometry.x, path.geometry.y, seed)), atol=1e-7
    )


def test_datetimes_and_tracks_over_the_pole():
    time = pd.date_range("2020", periods=5, freq="2h", tz="Asia/Tokyo")
    fixes = table(
        [0, 0, 0, 180, 180, 9], [70, 80, 90, 80, 70, 9], time=time[[0, 1, 2, 3, 4, 0]], ship=list("aaaaab")
    )
    path = fixes.sphere.smooth_path(by="ship", smoothing="3h", at=time + pd.Timedelta("1h"))
    np.testing.assert_allclose(path.geometry.y, [75, 85, 85, 75] + [np.nan] * 6)
    np.testing.assert_allclose(path.speed[:4], 6371 * np.radians(5))
    assert path.ship.tolist() == list("aaaaabbbbb")
    with pytest.raises(InputTypeError, match="duration"):
        fixes.sphere.smooth_path(smoothing=3)
    with pytest.raises(InputTypeError, match="at must be times"):
        fixes.sphere.smooth_path(at=[1])


def test_zero_smoothing_interpolates_and_averages_repeats(tmp_path):
    fixes = table([0, 30, 50, 50, 90], [0, 40, 9, 11, 60], time=[0, 1, 2, 2, 5]).sphere.to_dataset()
    path = fixes.sphere.smooth_path(smoothing=0)
    path.to_netcdf(tmp_path / "path.nc")
    np.testing.assert_allclose([path.lon, path.lat], [[0, 30, 50, 90], [0, 40, 10, 60]], atol=1e-7)


def test_it_predicts_withheld_positions_of_a_satellite(data_file):
    orbit = pd.read_csv(data_file("jason3_wind.csv"))[:3000]
    withheld = orbit[5:-5:10]
    kept = orbit.drop(withheld.index)
    path = table(kept.lon, kept.lat, time=kept.time.values).sphere.smooth_path(at=withheld.time)
    misses = 6371 * np.linalg.norm(vectors(path) - cartesian(withheld.lon, withheld.lat), axis=1)
    assert np.median(misses) < 1


@pytest.mark.parametrize(
    ("lon", "time", "message"),
    [
        ([0, 180, 190], [0, 1, 2], "antipodes"),
        ([0, 1, 2], [0, 1, 1], "distinct"),
        ([0, 1, 2], [0, 1, np.nan], "missing"),
    ],
)
def test_bad_tracks_are_refused(lon, time, message):
    with pytest.raises(InputError, match=message):
        table(lon, [0, 0, 0], time=time).sphere.smooth_path()
