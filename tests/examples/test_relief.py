import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.test_examples import run


def test_relief_spectrum(data_file, tmp_path, monkeypatch):
    data_file("etopo20.cdf")
    monkeypatch.chdir(tmp_path)
    found = run("relief_spectrum")
    plt.close("all")
    relief = found["relief"][:, :-1].astype(float)
    variance = relief.weighted(np.cos(np.radians(relief.ETOPO20Y))).var()
    assert found["covariance"][0].item() == pytest.approx(variance.item(), rel=0.01)
    assert -2.3 < found["slope"] < -1.7  # Vening Meinesz's rule
    assert found["large_scales"].sel(lon=88.5, lat=33.5) > 4000  # Tibet
    assert (tmp_path / "relief_spectrum.png").exists()
