import math

import numpy as np
import pytest
import xarray as xr
from dask.system import CPU_COUNT

import xsphere
from tests.support import station_array, uniform_lon_lat


def test_against_treecorr(bench):
    treecorr = pytest.importorskip("treecorr")
    lon, lat = uniform_lon_lat(20_000)
    z = np.random.default_rng(1).normal(size=len(lon))

    def peer(values):
        catalog = treecorr.Catalog(ra=lon, dec=lat, k=values, ra_units="deg", dec_units="deg")
        bins = {"min_sep": 0, "max_sep": 10_000 / 6371, "nbins": 30, "bin_type": "Linear"}
        correlation = treecorr.KKCorrelation(**bins, bin_slop=0, metric="Arc")
        correlation.process(catalog, num_threads=CPU_COUNT)
        return correlation

    data = station_array(lon, lat, z)
    found, seconds = bench.time(lambda: data.sphere.variogram(bins=30, max_distance=10_000), repeats=5)
    products, peer_seconds = bench.time(lambda: peer(z), repeats=2)
    np.testing.assert_array_equal(found.pairs, products.npairs)
    # TreeCorr gives mean products. Those of 1 + z² and of z² yield the mean of z₁² + z₂².
    squares = peer(1 + z**2).xi - peer(z**2).xi - 1
    np.testing.assert_allclose(found.gamma, squares / 2 - products.xi, rtol=1e-5)
    bench.compare("variogram of 20,000 points, 30 bins to 10,000 km", seconds, "TreeCorr", peer_seconds)

    grid = xsphere.grid(0.25)
    values = np.random.default_rng(1).normal(size=(720, 1440))
    for name, field in [("", values), (" with gaps", np.where(values < 1, values, np.nan))]:
        field = xr.DataArray(field, grid.coords, ("lat", "lon"))
        found, seconds = bench.time(
            lambda f=field: f.sphere.variogram(bins=30, max_distance=20_016), repeats=2
        )
        # Over all pairs, the semivariance is the sample variance.
        assert found.pairs.sum() == math.comb(int(field.count()), 2)
        assert found.gamma.weighted(found.pairs).mean() == pytest.approx(float(field.var(ddof=1)), rel=1e-10)
        bench.compare(
            f"variogram of a whole 0.25° grid{name}", seconds, "TreeCorr on the 20,000", peer_seconds
        )
