from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import healpy
import numpy as np
import pytest
import xarray as xr
from ducc0 import sht
from numpy.testing import assert_allclose

from xsphere import grid
from xsphere.harmonics.coefficients import harmonics_from_array, harmonics_to_array
from xsphere.harmonics.spectra import spectrum
from xsphere.harmonics.transforms import from_harmonics, to_harmonics

THREADS = 2


@pytest.fixture(autouse=True)
def two_threads():
    with dask.config.set(num_workers=THREADS):
        yield


def labelled(values):
    _, rows, columns = values.shape
    edge = 90 if rows % 2 else 90 - 90 / rows
    coords = {"lat": np.linspace(edge, -edge, rows), "lon": np.arange(columns) * 360 / columns}
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "z")


def beside_best_loop(bench, workload, ours, transform, inputs, rounds):
    """Both results. The peer's time is the better of threads within each call and threads across calls."""
    with ThreadPoolExecutor(THREADS) as pool:
        contenders = [
            ours,
            lambda: [transform(x[None], THREADS) for x in inputs],
            lambda: list(pool.map(lambda x: transform(x[None], 1), inputs)),
        ]
        (found, seconds), (expected, within), (_, across) = bench.in_turns(contenders, rounds)
    bench.compare(workload, seconds, "ducc0", min(within, across))
    return found, np.concatenate(expected)


@pytest.mark.parametrize(
    ("shape", "geometry", "lmax", "rounds"),
    [((500, 180, 360), "F1", 179, 5), ((32, 721, 1440), "CC", 719, 2), ((1, 721, 1440), "CC", 719, 40)],
)
def test_beside_ducc(bench, shape, geometry, lmax, rounds):
    field = labelled(np.random.default_rng(0).normal(size=shape))
    options = {"spin": 0, "lmax": lmax, "geometry": geometry}

    def analysis(values, threads):
        return sht.analysis_2d(map=values, nthreads=threads, **options)

    def synthesis(alm, threads):
        return sht.synthesis_2d(alm=alm, ntheta=shape[1], nphi=shape[2], nthreads=threads, **options)

    coefficients, alm = beside_best_loop(
        bench, f"harmonic analysis of {shape}", lambda: to_harmonics(field), analysis, field.values, rounds
    )
    assert np.abs(harmonics_to_array(coefficients, layout="healpy") - alm).max() < 1e-12

    back, maps = beside_best_loop(
        bench, f"harmonic synthesis of {shape}", lambda: from_harmonics(coefficients), synthesis, alm, rounds
    )
    assert np.abs(back.values - maps).max() < 1e-10


@pytest.mark.parametrize(
    ("ours", "theirs"), [("4pi", "4pi"), ("orthonormal", "ortho"), ("schmidt", "schmidt")]
)
def test_equals_pyshtools(ours, theirs):
    pyshtools = pytest.importorskip("pyshtools")
    peer = pyshtools.SHCoeffs.from_random(np.ones(32), normalization=theirs, seed=0)
    grid = peer.expand(grid="DH2")
    field = xr.DataArray(grid.data, {"lat": grid.lats(), "lon": grid.lons()})
    coefficients = to_harmonics(field, lmax=31, normalization=ours)
    assert_allclose(harmonics_to_array(coefficients, layout="pyshtools"), peer.coeffs, atol=1e-11)
    imported = harmonics_from_array(peer.coeffs, layout="pyshtools", normalization=ours)
    assert_allclose(from_harmonics(imported, to=field), field, atol=1e-10)


def test_streaming_from_netcdf(bench, tmp_path):
    source, result = tmp_path / "stack.nc", tmp_path / "spectra.nc"
    values = da.random.default_rng(0).random((8000, 180, 360), np.float32, chunks=(32, -1, -1))
    labelled(values).to_netcdf(source)
    code = (
        f"import dask, xarray, xsphere; dask.config.set(num_workers={THREADS})\n"
        f"stack = xarray.open_dataarray({str(source)!r}, chunks={{'time': 32}})\n"
        f"stack.sphere.spectrum().to_netcdf({str(result)!r})"
    )
    peak, seconds = bench.time(lambda: bench.peak_memory(code), 1)
    source.unlink()
    assert_allclose(xr.load_dataset(result).power[-2:], spectrum(labelled(values[-2:])).power, rtol=1e-3)
    bench.note(f"spectra of {values.nbytes / 1e9:.2f} GB from netCDF", f"{seconds:.3g} s; peak {peak:.2f} GB")


def test_healpix_beside_healpy(bench):
    """healpy iterates as often as it takes to be as accurate."""
    nside, lmax = 128, 256
    alm = np.random.default_rng(0).normal(size=(100, (lmax + 1) * (lmax + 2))).view(complex)
    alm[:, : lmax + 1] = alm[:, : lmax + 1].real
    truth = harmonics_from_array(alm, layout="healpy")
    field = from_harmonics(truth, to=grid(kind="healpix", nside=nside, order="ring"))
    found, seconds = bench.time(lambda: to_harmonics(field), repeats=2)
    error = np.abs(harmonics_to_array(found, layout="healpy") - alm).max()
    steps = next(
        n
        for n in range(30)
        if np.abs(healpy.map2alm(field.values[0], lmax, iter=n) - alm[0]).max() < 2 * error
    )
    expected, peer_seconds = bench.time(
        lambda: [healpy.map2alm(one, lmax, iter=steps) for one in field.values], 1
    )
    assert_allclose(expected, alm, atol=1e-9)
    assert error < 1e-10
    bench.compare(
        f"analysis of 100 HEALPix fields to {error:.0e}", seconds, f"healpy with iter={steps}", peer_seconds
    )
