import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xsphere
from tests.support import angle_matrix, no_compute, rotated, seeds, station_array, table, uniform_lon_lat
from xsphere import simulate
from xsphere.errors import InputError, InputTypeError

MODEL = xsphere.Exponential(variance=2, scale=4000, nugget=0.3)
SMOOTH = xsphere.Matern(variance=2, scale=3000, smoothness=1.5, metric="chord", nugget=0.3)
GRID = xsphere.grid(30, kind="poles")
METHODS = ["circulant", "cholesky", "vecchia", "harmonics"]
COUNT = 3000


def options(method):
    return {"method": method, "lmax": 24 if method == "harmonics" else None}


def flat_lon_lat(grid):
    return [axis.ravel() for axis in np.meshgrid(grid.lon, grid.lat)]


def covariance_at(model, lon, lat):
    return model.covariance(angle_matrix(lon, lat, lon, lat).round(12) * model.sphere.radius)


def assert_covariance(fields, expected):
    rows = fields.values.reshape(len(fields), -1)
    error = np.sqrt((np.outer(expected.diagonal(), expected.diagonal()) + expected**2) / len(rows))
    assert np.abs((rows.T @ rows / len(rows) - expected) / error).max() < 5


def stations(dates=()):
    """Two share a node of GRID, one is on another node, and one is at a pole."""
    lon, lat = uniform_lon_lat(12)
    lon[:4], lat[:4] = [30, 30, -60, 11], [30, 30, 0, 90]
    return station_array(lon, lat, np.random.default_rng(1).normal(5, 1, (*dates, 12)))


@pytest.mark.parametrize("method", METHODS)
def test_covariance_is_the_models(method):
    fields = simulate(SMOOTH, to=GRID, realizations=COUNT, seed=0, **options(method))
    assert fields.attrs["method"] == method
    assert_covariance(fields, covariance_at(SMOOTH, *flat_lon_lat(GRID)))
    assert np.ptp(fields.sel(lat=90).values, axis=1).max() == 0


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_non_reversible_model_keeps_its_direction(method):
    model = xsphere.AxiallySymmetric(amplitude=1, decay=1, persistence=0.5, shear=1)
    lon, lat = flat_lon_lat(xsphere.grid(30))
    fields = simulate(model, to=xsphere.grid(30), realizations=COUNT, seed=0, method=method)
    assert_covariance(fields, model.covariance_by_latitude(lat[:, None], lat, lon[:, None] - lon))


@pytest.mark.parametrize(
    ("lon", "method"),
    [
        (np.arange(360, -1, -20.0), "circulant"),
        (np.r_[140:180:10, -180:-140:10], "circulant"),
        (np.float32(np.arange(50) * 7.2), "circulant"),
        (np.arange(0, 100, 7.0), "cholesky"),
    ],
)
def test_any_order_of_longitudes_and_dimensions(lon, method):
    grid = xr.DataArray(np.zeros((len(lon), 3)), [("lon", lon), ("lat", [50, 20, -5.0])])
    fields = simulate(MODEL, to=grid, realizations=COUNT, seed=0, method=method)
    assert_covariance(fields.transpose(..., "lat", "lon"), covariance_at(MODEL, *flat_lon_lat(grid)))


def test_variance_beyond_the_truncation_is_kept():
    rough = xsphere.Exponential(variance=1, scale=300)
    fields = simulate(rough, to=GRID, realizations=500, seed=0, method="harmonics", lmax=10)
    assert fields.attrs["unresolved_variance"] > 0.8
    assert float(fields.var()) == pytest.approx(1, abs=0.04)


def test_a_spectrum_is_recovered():
    wanted = MODEL.spectrum(8)
    found = simulate(wanted, to=xsphere.grid(10), realizations=1000, seed=0).sphere.spectrum(lmax=12)
    power, degree = found.power.mean("realization").values, np.arange(9)
    assert (np.abs(power[:9] / wanted.power - 1) < 4 * np.sqrt(2 / (2 * degree + 1) / 1000)).all()
    assert power[9:].max() < 1e-20


def test_vecchia_at_many_points_gives_back_the_parameters():
    model, places = xsphere.Exponential(variance=2, scale=400), table(*uniform_lon_lat(6000))
    fields = simulate(model, to=places, realizations=10, seed=0)
    assert fields.attrs["method"] == "vecchia"
    curve = fields[0].sphere.variogram(max_distance=1500).sphere.fit("exponential")
    assert (curve.sill, curve.scale) == pytest.approx((2, 400), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "kriging"),
    [*((method, {}) for method in METHODS), ("circulant", {"mean": 4}), ("circulant", {"exact": False})],
)
def test_a_conditioned_ensemble_converges_to_kriging(method, kriging):
    kriged = stations().sphere.krige(to=GRID, model=SMOOTH, **kriging)
    fields = simulate(
        SMOOTH, to=GRID, given=stations(), realizations=COUNT, seed=0, **options(method), **kriging
    )
    mean_error = abs(fields.mean("realization") - kriged.z)
    assert (mean_error <= 4.5 * np.sqrt(kriged.z_variance / COUNT) + 1e-10).all()
    np.testing.assert_allclose(fields.var("realization"), kriged.z_variance, 4.5 * (2 / COUNT) ** 0.5, 1e-12)


def test_drift_and_a_varying_slope():
    model = MODEL + xsphere.Exponential(variance=1, scale=5000).times("h")
    data = stations()[3:].assign_coords(h=("station", np.linspace(0, 2, 9)))
    target = table(*uniform_lon_lat(20, 5), h=np.linspace(-1, 2, 20))
    kriged = data.sphere.krige(to=target, model=model, drift="h")
    fields = simulate(model, to=target, given=data, drift="h", realizations=COUNT, seed=0)
    assert (abs(fields.values.mean(axis=0) - kriged.z) < 4.5 * np.sqrt(kriged.z_variance / COUNT)).all()
    np.testing.assert_allclose(fields.values.var(axis=0), kriged.z_variance, rtol=0.12)


@settings(max_examples=8, deadline=None)
@given(seeds, st.integers(1, 5), st.sampled_from(METHODS))
def test_chunks_scheduler_and_count_change_nothing(seed, size, method):
    data = stations((3,))
    data[1, 2:5] = data[2] = np.nan
    common = {"to": GRID, "seed": seed, **options(method)}
    eager = simulate(MODEL, given=data, realizations=7, **common)
    with no_compute():
        lazy = simulate(
            MODEL, given=data.chunk(time=2), realizations=5, chunks={"realization": size, "lat": 4}, **common
        )
    assert lazy.dims == ("time", "realization", "lat", "lon")
    assert lazy.chunksizes["lat"] == (4, 3)
    with dask.config.set(scheduler="synchronous"):
        np.testing.assert_allclose(lazy, eager[:, :5], atol=1e-9)
    assert eager.isnull().mean(["realization", "lat", "lon"]).values.tolist() == [0, 0, 1]


@settings(max_examples=5, deadline=None)
@given(seeds)
def test_rotated_and_shuffled_points_have_the_same_law(seed):
    lon, lat = uniform_lon_lat(6, seed)
    order = np.random.default_rng(seed).permutation(6)
    fields = simulate(MODEL, to=table(*rotated(lon[order], lat[order], seed)), realizations=1000, seed=seed)
    assert_covariance(fields[:, np.argsort(order)], covariance_at(MODEL, lon, lat))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "model", [xsphere.Gaussian(variance=1, scale=9000), xsphere.Exponential(variance=0, scale=1, nugget=1)]
)
def test_singular_models(model, method):
    fields = simulate(model, to=GRID, realizations=1000, seed=0, **options(method))
    assert_covariance(fields, covariance_at(model, *flat_lon_lat(GRID)))


@pytest.mark.parametrize("method", METHODS[1:])
def test_one_place_repeated_and_one_missing(method):
    places = station_array([180, -180, np.nan], [5, 5, np.nan], [0, 0, 0])
    first, second, missing = simulate(MODEL, to=places, seed=0, mean=100, **options(method)).values[0]
    assert first == second == pytest.approx(100, abs=8)
    assert np.isnan(missing)


def test_real_stations_are_honoured_and_the_result_is_stored(data_file, tmp_path):
    path = data_file("wmo_normals_9120_TAVG.csv")
    with pytest.warns(xsphere.XsphereWarning, match="impossible coordinates"):
        normals = xsphere.read_stations(path, missing=[-99.9, -876.5, -9999])
    normals = normals[~normals.is_empty].dropna(subset="Annual").drop_duplicates("geometry").iloc[::10]
    model = xsphere.Exponential(variance=100, scale=5000, nugget=1)
    fields = simulate(model, to=normals, given=normals, var="Annual", realizations=2, seed=0)
    np.testing.assert_allclose(fields, [normals["Annual"]] * 2)
    fields.to_netcdf(tmp_path / "fields.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "fields.nc"), fields)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "exponential"}, "covariance model"),
        ({"model": xsphere.Linear(variance=1, scale=1)}, "unbounded"),
        ({"realizations": 0}, "at least 1"),
        ({"realizations": 10**12}, "at most"),
        ({"seed": -1}, "seed"),
        ({"method": "fft"}, "one of"),
        ({"lmax": 5}, "applies to"),
        ({"var": "z"}, "given="),
        ({"method": "circulant", "to": table([0], [0])}, "divides 360"),
        ({"method": "harmonics", "model": MODEL.anisotropic(angle=0, factor=2)}, "isotropic"),
        ({"given": stations((2,)).rename(time="realization")}, "Rename"),
        ({"given": table([0], [0], a=[1], b=[2]), "var": ["a", "b"]}, "one variable"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((InputError, InputTypeError), match=message):
        simulate(**{"model": MODEL, "to": GRID} | changes)
