import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xsphere
from tests.support import table, uniform_lon_lat
from xsphere.patterns.envelopes import envelope

POINTS = table(*uniform_lon_lat(80), group=np.arange(80) % 2)


@pytest.fixture
def drawn(tmp_path):
    def draw(result, *arguments):
        result.to_netcdf(tmp_path / "result.nc")
        return xr.load_dataset(tmp_path / "result.nc").sphere.plot(*arguments)

    yield draw
    plt.close("all")


@pytest.mark.parametrize("var", [None, "o_ring"])
def test_each_group_is_drawn_beside_its_csr_curve(drawn, var):
    result, name = xsphere.pair_correlation(POINTS, by="group"), var or "pair_correlation"
    lines = [line.get_ydata() for line in drawn(result, var).lines]
    np.testing.assert_allclose(lines, [*result[f"{name}_csr"], *result[name]])


@pytest.mark.parametrize(("statistic", "centered"), [("k", True), ("l", True), ("g", False)])
def test_an_envelope_has_two_bands_a_group(drawn, statistic, centered):
    result = envelope(POINTS, statistic, by="group", simulations=19, seed=0)
    ax = drawn(result)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), (result.observed - centered * result.expected)[0])
    assert len(ax.collections) == 4
    assert ax.lines[0].get_label() == f"group 0, p = {float(result.p_value[0]):g}"
