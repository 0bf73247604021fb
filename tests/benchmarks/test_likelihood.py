import numpy as np
import pytest

import xsphere
from tests.support import cartesian, station_array, uniform_lon_lat

pytestmark = pytest.mark.filterwarnings("ignore::xsphere.XsphereWarning")


def test_jason_3(bench, data_file):
    winds = xsphere.read_stations(data_file("jason3_wind.csv"))
    model, seconds = bench.time(lambda: winds.sphere.fit_likelihood("windspeed"), repeats=2)
    assert np.isfinite(model.estimation.aic)
    bench.note("fit_likelihood, Matérn, 18,973 Jason-3 points", f"{seconds:.3g} s")


@pytest.mark.parametrize("size", [10_000, 100_000, 1_000_000])
def test_growth(bench, size):
    rng, (lon, lat) = np.random.default_rng(0), uniform_lon_lat(size)
    points, z = cartesian(lon, lat), rng.normal(0, 0.3, size)
    for _ in range(300):  # waves with Cauchy wavenumbers have an exponential covariance
        z += np.cos(points @ rng.normal(0, 10, 3) / rng.normal() + rng.uniform(0, 7)) / 150**0.5
    model, seconds = bench.time(
        lambda: station_array(lon, lat, z).sphere.fit_likelihood(family="exponential"), 1
    )
    assert model.nugget == pytest.approx(0.09, abs=0.03)
    bench.note(f"fit_likelihood, exponential, {size:,} points", f"{seconds:.3g} s")


def test_beside_gpboost(bench, data_file):
    """GPBoost takes chords, and its own ordering and neighbours, so the two estimates are only close."""
    gpboost = pytest.importorskip("gpboost")
    winds = xsphere.read_stations(data_file("jason3_wind.csv"))

    def peer():
        points = 6371 * cartesian(winds.lon.values, winds.lat.values)
        model = gpboost.GPModel(
            gp_coords=points, cov_function="exponential", gp_approx="vecchia", num_neighbors=30
        )
        model.fit(y=winds.windspeed.values, X=np.ones((len(winds), 1)))
        return np.ravel(model.get_cov_pars())

    (_, variance, scale), peer_seconds = bench.time(peer, 1)
    model, seconds = bench.time(lambda: winds.sphere.fit_likelihood("windspeed", family="exponential"))
    assert (model.variance, model.scale) == pytest.approx((variance, scale), rel=0.1)
    bench.compare("fit_likelihood, exponential, Jason-3", seconds, "GPBoost", peer_seconds)
