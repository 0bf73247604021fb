from datetime import datetime
from math import factorial

import numpy as np
import pandas as pd
import ppigrf
import pytest
import xarray as xr
from hypothesis import given, settings
from scipy.special import lpmv

import xsphere
from tests.support import no_compute, rotated, seeds, station_array, table, uniform_lon_lat
from xsphere import XsphereError, XsphereWarning, fit_harmonics, from_harmonics, spectrum


def noise(count, seed=0, dates=()):
    values = np.random.default_rng(seed).normal(size=(*dates, count))
    return station_array(*uniform_lon_lat(count, seed), values)


def harmonic(n, m, lon, lat):
    k = abs(m)
    scale = (-1) ** k * np.sqrt((2 - (m == 0)) * (2 * n + 1) * factorial(n - k) / factorial(n + k))
    return scale * lpmv(k, n, np.sin(np.radians(lat))) * (np.sin if m < 0 else np.cos)(k * np.radians(lon))


@pytest.mark.parametrize(("lmax", "damping"), [(0, 0.1), (1, 0), (7, 0), (7, 0.3), (15, 0.01)])
def test_matches_a_dense_solve(lmax, damping):
    data = noise(200)
    n, m = np.array([(n, m) for n in range(lmax + 1) for m in range(-n, n + 1)]).T
    design = np.array([harmonic(*pair, data.lon.values, data.lat.values) for pair in zip(n, m, strict=True)])
    normal = design @ design.T / 200 + np.diag(damping * n * (n + 1) / max(1, lmax * (lmax + 1)))
    found = fit_harmonics(data, lmax=lmax, damping=damping, tolerance=1e-12)
    expected = np.linalg.solve(normal, design @ data.values / 200)
    np.testing.assert_allclose(found.values[n, m + lmax], expected, atol=1e-9)


def test_recovers_a_masked_field_and_survives_netcdf(tmp_path):
    globe = xsphere.grid(5.0)
    field = 280 + harmonic(5, -3, globe.lon, globe.lat) + harmonic(2, 0, globe.lon, globe.lat)
    fit = fit_harmonics(field.where(abs(field.lat - 20) > 10).rename("z"), lmax=8, damping=0)
    fit.to_netcdf(tmp_path / "fit.nc")
    stored = xr.load_dataarray(tmp_path / "fit.nc")
    xr.testing.assert_allclose(from_harmonics(stored), field, atol=1e-6, rtol=0)
    assert (stored.attrs["weights"], stored.attrs["damping"]) == ("area", 0)
    assert spectrum(stored).power.sel(degree=5) == pytest.approx(1)


def test_area_weights_give_the_exact_transform_on_a_gaussian_grid(data_file):
    wind = xr.load_dataset(data_file("gaussian_T42_uv300.nc"), decode_times=False).U
    fit = fit_harmonics(wind, lmax=20, damping=0)
    assert fit.dtype == np.float32
    np.testing.assert_allclose(fit, xsphere.to_harmonics(wind, lmax=20), atol=1e-5)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(seeds)
def test_rotation_and_permutation_keep_the_spectrum(seed):
    data = noise(80, seed)
    moved = station_array(*rotated(data.lon, data.lat, seed), data.values)[::-1]
    first, second = (spectrum(fit_harmonics(each, lmax=6)).power for each in (data, moved))
    np.testing.assert_allclose(first, second, atol=1e-6)


def test_lazy_dates_have_their_own_gaps():
    data = noise(60, dates=(4,))
    data[1, :20] = data[3] = np.nan
    with no_compute():
        lazy = fit_harmonics(data.chunk(time=3, station=25), lmax=4)
    fit = lazy.compute()
    xr.testing.assert_allclose(fit[1], fit_harmonics(data[1, 20:], lmax=4), atol=1e-7)
    xr.testing.assert_allclose(fit, fit_harmonics(data, lmax=4), atol=1e-7)
    assert fit[3].isnull().all()


@pytest.mark.parametrize("count", [1, 30])
def test_a_constant_stays_constant(count):
    fit = fit_harmonics(station_array(*uniform_lon_lat(count), np.full(count, 7)), lmax=5)
    np.testing.assert_allclose(from_harmonics(fit, to=xsphere.grid(30.0)), 7)


def test_warns_without_convergence():
    with pytest.warns(XsphereWarning, match="did not converge in 2 "):
        fit_harmonics(noise(50), lmax=8, max_iterations=2)


@pytest.mark.parametrize(
    ("factor", "options", "message"),
    [
        (np.nan, {}, "nothing to fit"),
        (np.inf, {}, "infinite"),
        (1, {"damping": 0}, "10 values cannot determine 16"),
        (1, {"damping": -1}, "damping"),
        (1, {"weights": "cos"}, "weights"),
        (1, {"lmax": 10**7}, "memory"),
    ],
)
def test_bad_input(factor, options, message):
    with pytest.raises(XsphereError, match=message):
        fit_harmonics(noise(10) * factor, **{"lmax": 3} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "var"),
    [("nemo_orca1_sst_curvilinear_360day.nc", "tos"), ("icon_ocean_triangular_radians.nc", "S")],
)
def test_ocean_models_stay_tame_over_land(data_file, name, var):
    model = xr.load_dataset(data_file(name), decode_times=False)
    data = model[var] = model[var].where(model[var] != 0)
    fit = fit_harmonics(model, var, lmax=30)
    assert fit.attrs["weights"] == "area"
    assert (from_harmonics(fit, to=model)[var] - data).std() < 0.5 * data.std()
    everywhere, margin = from_harmonics(fit, to=xsphere.grid(3.0))[var], 0.2 * (data.max() - data.min())
    assert data.min() - margin < everywhere.min() < everywhere.max() < data.max() + margin


def test_wmo_normals_predict_withheld_stations(data_file):
    rows = pd.read_csv(data_file("wmo_normals_9120_TAVG.csv"), skipinitialspace=True).rename(
        columns=str.strip
    )
    rows = rows[(rows.Annual > -99) & (rows.Latitude >= -90)]
    stations = table(rows.Longitude, rows.Latitude, z=rows.Annual.to_numpy())
    withheld = stations[::5]
    fit = fit_harmonics(stations.drop(withheld.index), "z", lmax=30)
    assert (from_harmonics(fit, to=withheld).z - withheld.z).std() < 0.3 * withheld.z.std()
    everywhere = from_harmonics(fit, to=xsphere.grid(3.0)).z
    assert stations.z.min() - 3 < everywhere.min() < everywhere.max() < stations.z.max() + 3


def test_igrf_from_coefficients_built_by_hand(data_file):
    path = data_file("IGRF13.shc")
    rows = np.loadtxt(path, skiprows=5)
    index = pd.MultiIndex.from_arrays(rows[:, :2].astype(int).T, names=["degree", "order"])
    gauss = pd.Series(rows[:, -2], index).to_xarray().fillna(0).assign_coords(normalization="schmidt")
    lon, lat = uniform_lon_lat(200)
    radial = (gauss.degree + 1) * (6371.2 / 6800) ** (gauss.degree + 2) * gauss
    found = from_harmonics(radial, to=station_array(lon, lat, lon))
    expected = ppigrf.igrf_gc(6800, 90 - lat, lon, datetime(2020, 1, 1), coeff_fn=str(path))[0]
    np.testing.assert_allclose(found, expected[0], atol=1e-6, rtol=0)
