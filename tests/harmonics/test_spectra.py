"""Spectra, filters and rotation."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xsphere
from tests.support import angle_matrix, no_compute, seeds, station_array, uniform_lon_lat
from xsphere.errors import InputError

GLOBE = xsphere.grid(10.0)


def coefficients(seed=0, normalization="4pi"):
    degree, order = np.arange(9), np.arange(-8, 9)
    values = np.random.default_rng(seed).normal(size=(3, 9, 17)) * (abs(order) <= degree[:, None])
    coords = {"time": [0, 1, 2], "degree": degree, "order": order, "normalization": normalization}
    return xr.DataArray(values, coords, ("time", "degree", "order"), "z", {"units": "m"})


def field(seed=0):
    return coefficients(seed).sphere.from_harmonics(to=GLOBE)


def quadrature(rows):
    sines, weights = np.polynomial.legendre.leggauss(rows)
    lon, lat = np.meshgrid(np.arange(2 * rows) * 180 / rows, np.degrees(np.arcsin(sines)))
    return lon.ravel(), lat.ravel(), np.repeat(weights, 2 * rows) / (4 * rows)


def at(harmonics, lon, lat):
    return harmonics.sphere.from_harmonics(to=station_array(lon, lat, lon)).values


def test_cross_power_sums_to_the_mean_product_across_normalizations():
    a, b = coefficients(0, "schmidt"), coefficients(1, "orthonormal")
    lon, lat, weights = quadrature(10)
    cross = a.sphere.cross_spectrum(b.sphere.from_harmonics(to=GLOBE)).cross_power
    np.testing.assert_allclose(cross.sum("degree"), at(a, lon, lat) * at(b, lon, lat) @ weights)
    split = a.sphere.cross_spectrum(b, by_order=True).cross_power
    np.testing.assert_allclose(split.sum("order"), cross)
    assert cross.units == "m^2"


def test_one_wave_has_power_at_one_degree_and_order_and_a_shift_sets_its_correlation():
    def wave(phase):
        return np.cos(np.radians(GLOBE.lat)) ** 2 * np.cos(np.radians(2 * GLOBE.lon + phase))

    power = wave(25).sphere.spectrum(by_order=True).power
    np.testing.assert_allclose([power.sel(degree=2, order=2), power.sum()], 4 / 15)
    assert wave(0).sphere.cross_spectrum(wave(60)).correlation[2].item() == pytest.approx(0.5)
    assert wave(0).sphere.cross_spectrum(0 * wave(0)).correlation.isnull().all()


def test_distinct_dimensions_give_every_pair():
    pairs = coefficients(0).sphere.cross_spectrum(coefficients(1).rename(time="member").chunk(member=2))
    one = coefficients(0)[2].sphere.cross_spectrum(coefficients(1)[1])
    np.testing.assert_allclose(pairs.sel(time=2, member=1).to_dataarray(), one.to_dataarray())


def test_covariance_is_the_mean_product_around_circles():
    a, b = coefficients(0), coefficients(1)
    lon, lat, weights = quadrature(10)
    centers = station_array(lon, lat, lon)
    ends = [xsphere.destination(centers, bearing=x, distance=3000) for x in np.arange(10) * 36]
    ring = np.mean([at(b.where(b.degree > 0, 0), e.lon.values, e.lat.values) for e in ends], axis=0)
    found = a.sphere.covariance_function(b, distances=[3000]).covariance
    np.testing.assert_allclose(found[:, 0], at(a, lon, lat) * ring @ weights)
    xr.testing.assert_allclose(a.sphere.covariance_function(), a.sphere.covariance_function(a))


def test_gaussian_filter_is_a_convolution():
    lon, lat, weights = quadrature(40)
    places = uniform_lon_lat(5)
    kernel = weights * 0.5 ** ((1 - np.cos(angle_matrix(*places, lon, lat))) / (1 - np.cos(0.4)))
    smooth = coefficients().sphere.gaussian_filter(half_width=0.4, sphere=xsphere.UNIT)
    expected = at(coefficients(), lon, lat) @ kernel.T / kernel.sum(axis=1)
    np.testing.assert_allclose(at(smooth, *places), expected, atol=1e-10)
    xr.testing.assert_allclose(field().sphere.gaussian_filter(half_width=1e-4), field())


def test_responses():
    whole = coefficients()
    band = whole.sphere.truncate(lmin=2, lmax=6, taper=1)
    weights = [0, 0, 0.5, 1, 1, 1, 0.5]
    np.testing.assert_allclose((band / whole).sel(order=0, time=0), weights)
    labelled = xr.DataArray([0.5, 1, 1, 1, 0.5], {"degree": [6, 5, 4, 3, 2]})
    for response in (weights, labelled, lambda degree: np.interp(degree, range(8), [*weights, 0])):
        filtered = field().sphere.spectral_filter(response=response)
        np.testing.assert_allclose(filtered, band.sphere.from_harmonics(to=GLOBE), atol=1e-11)


def test_truncation_matches_windspharm(data_file):
    full, expected = (np.load(data_file(f"windspharm_regular_{x}.ref.npy")) for x in ("vrt", "vrt_trunc"))
    vorticity = xr.DataArray(full, {"lat": np.linspace(90, -90, 73), "lon": np.arange(144) * 2.5})
    found = vorticity.sphere.truncate(lmax=21)
    assert np.sqrt(np.mean((found.values - expected) ** 2)) < 1e-6 * np.ptp(expected)


@settings(max_examples=10, deadline=None)
@given(seeds, st.floats(-180, 180), st.floats(-90, 90), st.floats(-180, 180), st.booleans())
def test_rotation_agrees_with_rotating_points_and_keeps_the_spectrum(seed, east, north, spin, inverse):
    how = {"pole": (east, north), "spin": spin, "inverse": inverse}
    before = coefficients(seed, "schmidt")
    after = before.sphere.rotate_harmonics(**how)
    lon, lat = uniform_lon_lat(6, seed)
    moved = station_array(lon, lat, lon).sphere.rotate(**how)
    np.testing.assert_allclose(at(after, moved.lon.values, moved.lat.values), at(before, lon, lat), atol=1e-9)
    xr.testing.assert_allclose(after.sphere.spectrum(), before.sphere.spectrum())


OPERATIONS = {
    "truncated": lambda x: x.sphere.truncate(lmax=5),
    "smoothed": lambda x: x.sphere.gaussian_filter(half_width=900),
    "filtered": lambda x: x.sphere.spectral_filter(response=[1, 2]),
    "rotated": lambda x: x.sphere.rotate_harmonics(pole=(20, 40)),
    "order_spectrum": lambda x: x.sphere.spectrum(by_order=True),
    "cross_spectrum": lambda x: x.sphere.cross_spectrum(x.isel(time=0)),
    "covariance_function": lambda x: x.sphere.covariance_function(),
}


@pytest.mark.parametrize("make", [field, coefficients])
@pytest.mark.parametrize("kind", OPERATIONS)
def test_lazy_float32_and_stored(kind, make, tmp_path):
    data = make().astype("float32").transpose()
    with no_compute():
        lazy = OPERATIONS[kind](data.chunk(4).chunk(time=1))
    eager = OPERATIONS[kind](data)
    assert lazy.chunksizes
    assert not eager.chunksizes
    assert eager.attrs["xsphere_result"] == kind
    xr.testing.assert_allclose(lazy.compute(), eager, atol=1e-4)
    eager.to_netcdf(tmp_path / "result.nc")
    assert {array.dtype.name for array in xr.load_dataset(tmp_path / "result.nc").values()} == {"float32"}


def test_datasets_keep_their_variables_and_order_of_dimensions():
    both = xr.Dataset({"a": field(0).transpose(), "b": field(1).isel(time=0, drop=True)})
    xr.testing.assert_allclose(both.sphere.truncate(["a", "b"], lmax=8), both)
    harmonics = both.transpose(..., "lat", "lon").sphere.to_harmonics(["a", "b"])
    kept = harmonics.sphere.truncate(lmax=8).sphere.from_harmonics()
    xr.testing.assert_allclose(kept, both, check_dim_order=False)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.sphere.truncate(), "which degrees"),
        (lambda x: x.sphere.truncate(lmax=9), "too high"),
        (lambda x: x.sphere.truncate(lmin=9), "above the highest"),
        (lambda x: x.sphere.truncate(lmin=4, taper=3), "at most 2"),
        (lambda x: x.sphere.gaussian_filter(half_width=300_000), "antipode"),
        (lambda x: x.sphere.covariance_function(distances=[300_000]), "antipode"),
        (lambda x: x.sphere.spectral_filter(response=[1, np.nan]), "at degree 1"),
        (lambda x: x.sphere.spectral_filter(response=2), "one weight"),
        (lambda x: x.sphere.cross_spectrum(x.where(x.degree > 0)), "NaN"),
        (lambda x: x.sphere.cross_spectrum(x.isel(time=[0, 1])), "same labels"),
        (lambda x: x.where(x.degree > 0).sphere.rotate_harmonics(pole=(0, 0)), "NaN"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call(coefficients())
