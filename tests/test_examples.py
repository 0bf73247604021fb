import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import xarray as xr

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.filterwarnings("ignore::xsphere.XsphereWarning")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def run(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.mark.slow
def test_quickstart(monkeypatch):
    monkeypatch.delitem(os.environ, "XSPHERE_DATA_DIR", raising=False)
    found = run("quickstart")
    assert found["rmse"] < 0.6
    assert 0.92 < found["coverage"] < 0.98
    assert xr.load_dataset("quickstart.nc")["tos"].notnull().all()
    assert Path("quickstart.png").exists()


@pytest.mark.slow
def test_station_climatology(data_file):
    data_file("wmo_normals_9120_TAVG.csv")
    run("station_climatology")
    annual = xr.load_dataset("annual.nc")["Annual"]
    assert 9 < annual.sel(lon=-0.5, lat=51.5) < 12.5  # London
    assert 26 < annual.sel(lon=103.5, lat=1.5) < 29  # Singapore


def test_spherekit_variograms(data_file):
    data_file("wmo_normals_9120_TAVG.csv")
    isotropic, east_west, north_south = (v.gamma for v in run("spherekit_variograms")["variograms"].values())
    near = {"lag": slice(1000, 6000)}
    assert (east_west.sel(near) < isotropic.sel(near)).all()
    assert (isotropic.sel(near) < north_south.sel(near)).all()
    assert north_south.sel(lag=slice(18_000, None)).min() < 0.8 * north_south.max()
    assert Path("spherekit_variograms.png").exists()


@pytest.mark.slow
def test_robeson_and_stal(data_file):
    data_file("guan_172.csv")
    found = run("robeson_stal")
    tests = found["robeson"] | found["stal"]
    assert len(tests) == 8
    assert [title for title, result in tests.items() if result.p_value > 0.05] == ["Random"]
    assert Path("robeson.png").exists()
    assert Path("stal.png").exists()


@pytest.mark.slow
def test_earthquakes(data_file):
    data_file("usgs_earthquakes_1965-2016_m5.5.csv")
    found = run("earthquakes")
    assert (found["clustering"].observed > found["clustering"].global_upper).all()
    assert found["segregation"].observed[0] < found["segregation"].global_lower[0]


@pytest.mark.slow
def test_monthly_cube(data_file, monkeypatch):
    data_file("ghcnm_v4_stations.csv")
    data_file("ghcnm_v4_tavg_1901-1910.csv")
    monkeypatch.setattr("sys.argv", ["monthly_cube.py", "--step", "5", "--months", "7"])
    series = run("monthly_cube")["series"]
    cube = xr.load_dataset("monthly_cube.nc")["tavg"]
    assert cube.shape == (7, 36, 72)
    moscow = cube.sel(lon=37.5, lat=57.5)
    assert moscow[0] < -3 < 14 < moscow[6]
    assert (abs(series["tavg"] - cube.sphere.mean()) < 0.1 * series["tavg_standard_error"]).all()
    assert Path("monthly_cube.png").exists()


@pytest.mark.slow
def test_daily_rain(data_file):
    data_file("catalonia_prcp_daily.csv")
    found = run("daily_rain")
    daily, totals = xr.load_dataset("daily_rain.nc"), found["means"]["prcp"].sum("date")
    assert daily["prcp_quantile"].shape == (30, 2, 48, 64)  # the file lacks the 13th
    assert daily["prcp"].min() >= 0
    assert ((found["low"] < totals) & (totals < found["high"])).all()
    assert (abs(daily["prcp"].sum("date").sphere.mean(to=found["basins"]) / totals.values - 1) < 0.01).all()


@pytest.mark.slow
def test_spherekit_interpolation(data_file):
    data_file("etopo20.cdf")
    found = run("spherekit_interpolation")
    assert found["smart"].index[0] == "lapse rate"
    assert found["errors"]["Spline"].mae < found["errors"]["Cressman"].mae


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name)
def test_the_links_on_a_page_lead_somewhere(page):
    for link in re.findall(r"\]\(([^):# ]+\.\w+)[#)]", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists()


def test_the_gallery_has_every_example():
    shown = re.findall(
        r"^python examples/(\S+)", (ROOT / "docs/gallery.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    assert sorted(shown) == sorted(path.name for path in ROOT.glob("examples/*.py"))


def code_of(page):
    return "\n".join(
        re.findall(
            r"^```python\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
        )
    )


@pytest.mark.slow
def test_the_code_in_the_readme_runs(data_file):
    """The build of the manual runs that of the other pages."""
    data_file("wmo_normals_9120_TAVG.csv")
    exec(code_of("README.md"), {})
    assert {"Annual", "Annual_variance"} <= set(xr.load_dataset("annual.nc"))


@pytest.mark.slow
def test_the_script_for_a_cluster_runs():
    Path("page.py").write_text(code_of("docs/clusters.md"), encoding="utf-8")
    subprocess.run([sys.executable, "page.py"], check=True, timeout=600)
    assert {path.suffix for path in Path().iterdir()} > {".py"}
