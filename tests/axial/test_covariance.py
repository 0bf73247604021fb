import numpy as np
import pytest
import xarray as xr
from hypothesis import given

from tests.support import no_compute, seeds
from xsphere.axial.covariance import axial_covariance, zonal_spectrum
from xsphere.errors import InputError


def field(count=8, seed=0):
    coords = {"level": [1, 2], "time": range(4), "lat": [50, 10, -20], "lon": np.arange(count) * 360 / count}
    return xr.DataArray(np.random.default_rng(seed).normal(3, 1, (2, 4, 3, count)), coords, name="z")


def products(p, q):
    return np.einsum("...tpx,...tqx->...pq", p, q) / p.shape[-1]


@pytest.mark.parametrize("count", [7, 8])
@pytest.mark.parametrize("mean", ["replicates", "circle", 3])
def test_against_brute_force(count, mean):
    z = field(count)
    result = z.sphere.axial_covariance(replicates="time", mean=mean)
    centre, divisor = {"replicates": (z.mean("time"), 3), "circle": (z.mean("lon"), 4), 3: (3, 4)}[mean]
    a = (z - centre).values
    for lag in result.lag.values:
        east, west = (np.roll(a, sign * round(lag * count / 360), axis=-1) for sign in (-1, 1))
        expected = {
            "covariance": products(east, a),
            "symmetric": products(east + west, a) / 2,
            "antisymmetric": products(east - west, a) / 2,
            "gamma": products(east - a, east - a) / 2,
        }
        for name, total in expected.items():
            np.testing.assert_allclose(result[name].sel(lag=lag), total / divisor, atol=1e-12)
    power = z.sphere.zonal_spectrum(replicates="time", mean=mean).power
    np.testing.assert_allclose(power.sum("wavenumber"), (a**2).mean(-1).sum(1) / divisor)


@pytest.mark.slow
@given(seeds)
def test_rotation_order_closing_column_and_chunks_change_nothing(seed):
    z = field(seed=seed)
    closed = xr.concat([z, z.isel(lon=[0]).assign_coords(lon=[360.0])], "lon")
    shuffled = z.isel(lon=np.random.default_rng(seed).permutation(8)).T
    for operation in (axial_covariance, zonal_spectrum):
        with no_compute():
            lazy = operation(z.chunk(level=1, time=3, lat=2, lon=5), replicates="time")
        xr.testing.assert_allclose(lazy.compute(), expected := operation(z, replicates="time"))
        for same in (closed, shuffled, z.assign_coords(lon=z.lon - seed % 180)):
            xr.testing.assert_allclose(operation(same, replicates="time").transpose(*lazy.dims), expected)


def test_ncep_winds(data_file, tmp_path):
    u = xr.load_dataset(data_file("ncep_uwnd_200hPa_mean.nc")).uwnd.astype(float)
    result = u.sphere.axial_covariance(replicates="time")
    direct = xr.cov(u.sel(latitude=30).roll(longitude=-8), u.sel(latitude=50), "time").mean()
    assert result.covariance.sel(lat_p=30, lat_q=50, lag=20).item() == pytest.approx(direct.item())
    result.to_netcdf(tmp_path / "axial.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "axial.nc"), result)


@pytest.mark.parametrize(
    ("z", "options", "message"),
    [
        (field().where(field() > 2), {}, "gaps"),
        (field().isel(lon=slice(6)), {}, "full circle"),
        (field(), {"replicates": "lat"}, "other dimensions"),
        (field(), {"mean": "replicates"}, "two or more"),
        (field().rename(level="lag"), {}, "Rename"),
        (field().isel(lat=np.zeros(50_000, int)), {}, "memory"),
    ],
)
def test_refusals(z, options, message):
    with pytest.raises(InputError, match=message):
        axial_covariance(z, **options)
