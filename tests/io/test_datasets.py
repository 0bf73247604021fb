import hashlib
import socket
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pooch
import pytest
import shapely
import xarray as xr

from tests.support import table
from xsphere import datasets
from xsphere.errors import InputError
from xsphere.io.downloads import SOURCES, Source

CONTENT = b"lon,lat\n1,2\n"


@pytest.fixture(autouse=True)
def closed_address(monkeypatch, tmp_path):
    """Points every source at a port of our own that takes no calls, and the cache at an empty folder."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{held.getsockname()[1]}"
        for name, source in SOURCES.items():
            monkeypatch.setitem(SOURCES, name, replace(source, url=f"{address}/{name}"))
        yield address


@pytest.fixture
def publish(monkeypatch, tmp_path):
    """Serves a file on the loopback interface, as a source with the checksum of `expected`."""
    monkeypatch.delenv("XSPHERE_DATA_DIR", raising=False)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()

    def add(name, content, expected=None):
        (tmp_path / name).write_bytes(content)
        url = f"http://127.0.0.1:{server.server_port}/{name}"
        monkeypatch.setitem(SOURCES, name, Source(url, hashlib.sha256(expected or content).hexdigest(), ""))
        return tmp_path / name

    yield add
    server.shutdown()
    server.server_close()


def test_a_file_is_downloaded_once(publish):
    served = publish("a.csv", CONTENT)
    path = datasets.fetch("a.csv")
    served.unlink()
    assert datasets.fetch("a.csv") == path
    assert path.read_bytes() == CONTENT


def test_a_wrong_checksum_is_refused(publish, monkeypatch, tmp_path):
    publish("a.csv", b"something else", expected=CONTENT)
    with pytest.raises(InputError, match=r"checksum.*discarded"):
        datasets.fetch("a.csv")
    assert not (tmp_path / "cache" / "a.csv").exists()
    monkeypatch.setenv("XSPHERE_DATA_DIR", str(tmp_path))
    with pytest.raises(InputError, match=r"checksum.*Delete"):
        datasets.fetch("a.csv")


def test_offline_says_what_to_download_and_where_to_put_it(closed_address, monkeypatch, tmp_path):
    monkeypatch.setenv("XSPHERE_DATA_DIR", str(tmp_path))
    with pytest.raises(InputError, match=f"{closed_address}/etopo60.cdf.*XSPHERE_DATA_DIR"):
        datasets.relief()


def test_unknown_names_and_resolutions():
    with pytest.raises(InputError, match="etopo20"):
        datasets.fetch("etopo5.cdf")
    with pytest.raises(InputError, match="20 or 60"):
        datasets.relief(arc_minutes=5)


def test_land_from_a_zipped_shapefile(publish, tmp_path):
    table([0], [0]).set_geometry([shapely.box(0, 0, 2, 1)], crs=4326).to_file(tmp_path / "land.shp.zip")
    publish("ne_110m_land.zip", (tmp_path / "land.shp.zip").read_bytes())
    assert datasets.land().total_bounds.tolist() == [0, 0, 2, 1]


def test_land_from_the_data_folder(data_file):
    data_file("ne_110m_land.geojson")
    assert len(datasets.land()) == 127


@pytest.mark.parametrize(
    ("load", "element", "rows", "gaps"),
    [(datasets.temperature_normals, "TAVG", 5281, 64), (datasets.precipitation_normals, "PRCP", 6144, 95)],
)
def test_normals(data_file, load, element, rows, gaps):
    data_file(f"wmo_normals_9120_{element}.csv")
    stations = load()
    assert (len(stations), stations["Annual"].isna().sum()) == (rows, gaps)
    assert stations["Elevation"].min() == -388
    assert stations["ID"][0] == "00060620"
    assert "WMO" in stations.attrs["credit"]


def test_winds(data_file, tmp_path):
    raw = {part: xr.load_dataset(data_file(f"ncep_{part}wnd_200hPa_mean.nc")) for part in "uv"}
    datasets.winds().to_netcdf(tmp_path / "winds.nc")
    winds = xr.load_dataset(tmp_path / "winds.nc")
    assert winds["lat"].attrs["units"] == "degrees_north"
    for part in "uv":
        np.testing.assert_array_equal(winds[part], raw[part][f"{part}wnd"])


@pytest.mark.parametrize("minutes", [20, 60])
def test_relief_keeps_each_height_in_its_place(data_file, minutes):
    raw = xr.load_dataset(data_file(f"etopo{minutes}.cdf"))["ROSE"]
    lat, lon = (raw[dim].to_numpy() for dim in raw.dims)
    relief = datasets.relief(arc_minutes=minutes)
    assert relief.shape == (180 * 60 // minutes, 360 * 60 // minutes)
    same_places = relief.sel(lat=lat, lon=(lon + 180) % 360 - 180, method="nearest", tolerance=1e-4)
    np.testing.assert_array_equal(same_places, raw)
