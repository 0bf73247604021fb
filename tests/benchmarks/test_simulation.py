import numpy as np
import pytest

import xsphere

GRID = xsphere.grid(1.0)


def roughness(fields):
    """The semivariance between neighbours along meridians."""
    return np.mean(np.diff(fields, axis=-2) ** 2) / 2


def test_against_gstools(bench):
    gstools = pytest.importorskip("gstools")
    model = xsphere.Exponential(variance=2, scale=1000, metric="chord")
    peer = gstools.SRF(gstools.Exponential(latlon=True, var=2, len_scale=1000, geo_scale=6371))
    axes = GRID.lat.values, GRID.lon.values

    found, seconds = bench.time(lambda: xsphere.simulate(model, to=GRID, realizations=100, seed=0))
    few, peer_seconds = bench.time(lambda: [peer.structured(axes, seed=s) for s in range(3)], repeats=1)
    expected = model.variogram(6371 * np.radians(1))
    assert roughness(found.values) == pytest.approx(expected, rel=0.01)
    assert peer.model.vario_yadrenko(6371 * np.radians(1)) == pytest.approx(expected)
    shares = [f"{roughness(fields) / expected:.3f}" for fields in (found.values, np.array(few))]
    bench.note("Semivariance at 1° over the model's", "; GSTools ".join(shares))
    bench.compare("100 realisations on 1°", seconds, "GSTools (3, scaled)", peer_seconds * 100 / 3)
