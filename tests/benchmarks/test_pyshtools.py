import numpy as np
import pytest
import xarray as xr

import xsphere

pysh = pytest.importorskip("pyshtools")
LMAX = 179


def signed_orders(cilm):
    return np.concatenate([cilm[:, 1, :, :0:-1], cilm[:, 0]], axis=-1)


def stack(seed, count=50):
    """The same random coefficients, in pyshtools' layout and in ours."""
    cilm = np.tril(np.random.default_rng(seed).normal(size=(count, 2, LMAX + 1, LMAX + 1)))
    cilm[:, 1, :, 0] = 0
    coords = {"degree": np.arange(LMAX + 1), "order": np.arange(-LMAX, LMAX + 1), "normalization": "4pi"}
    return cilm, xr.DataArray(signed_orders(cilm), coords, ("time", "degree", "order"))


def test_degree_correlation(bench):
    (a, ours_a), (b, ours_b) = stack(0), stack(1)
    found, seconds = bench.time(lambda: xsphere.cross_spectrum(ours_a, ours_b))
    pairs = list(zip(a, b, strict=True))
    expected, peer = bench.time(lambda: [pysh.spectralanalysis.SHAdmitCorr(x, y)[2] for x, y in pairs])
    np.testing.assert_allclose(found.correlation, expected, atol=1e-12)
    np.testing.assert_allclose(found.cross_power[0], pysh.spectralanalysis.cross_spectrum(a[0], b[0]))
    bench.compare("Degree correlation, 50 pairs at degree 179", seconds, "pyshtools", peer)


def test_rotation(bench):
    cilm, ours = stack(0)
    found, seconds = bench.time(lambda: xsphere.rotate_harmonics(ours, pole=(20, 50)))
    sets = [pysh.SHCoeffs.from_array(each) for each in cilm]
    expected, peer = bench.time(lambda: [each.rotate(20, 40, 180).coeffs for each in sets])
    np.testing.assert_allclose(found, signed_orders(np.array(expected)), atol=1e-10)
    bench.compare("Rotation, 50 fields at degree 179", seconds, "pyshtools", peer)
