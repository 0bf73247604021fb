from pathlib import Path

import pytest
import shapely

from tests.test_examples import in_scratch_folder, pytestmark, run  # noqa: F401  (they apply themselves)


@pytest.mark.slow
def test_poles_and_earthquakes(data_file):
    data_file("laterite_poles.csv")
    data_file("usgs_earthquakes_1965-2016_m5.5.csv")
    found = run("poles_and_earthquakes")
    axis = shapely.Point(found["summary"].mean_lon.item(), found["summary"].mean_lat.item())
    assert axis.y > 70
    fitted = found["ranking"]["distribution"]["bingham"]
    assert axis.distance(shapely.Point(fitted.lon, fitted.lat)) < 1e-6
    assert found["ranking"].index[-1] == "uniform"
    assert found["regions"]["bootstrap"].contains(axis).all()
    assert (found["uniform"].p_value < 1e-6).all()
    assert found["common"].p_value <= 0.01
    assert Path("poles_and_earthquakes.png").exists()
