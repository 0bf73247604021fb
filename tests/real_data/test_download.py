import hashlib
import threading
import tomllib
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pandas as pd
import pytest
import rdata

from tests.real_data.download import download_all
from tests.real_data.r_tables import CONVERTERS

SOURCES = tomllib.loads(Path(__file__).with_name("sources.toml").read_text(encoding="utf-8"))


@pytest.fixture
def address(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


def test_files_are_checked_and_r_tables_converted(address, tmp_path):
    poles = pd.DataFrame({"lat": [-20.0, -30.0], "long": [100.0, 300.0]})
    rdata.write_rda(tmp_path / "polar.rda", {"polar": poles})
    (tmp_path / "plain").write_bytes(b"1,2")
    sources = {
        "good.csv": {"url": f"{address}/plain", "sha256": hashlib.sha256(b"1,2").hexdigest()},
        "changed.csv": {"url": f"{address}/plain", "sha256": "0" * 64},
        "gone.csv": {"url": f"{address}/gone", "sha256": "0" * 64},
        "laterite_poles.csv": {"url": f"{address}/polar.rda", "rows": 2, "means": [-25, 200]},
        "guan_172.csv": {"url": f"{address}/polar.rda", "rows": 2, "means": [-25, 201]},
    }
    assert set(download_all(sources, tmp_path / "data")) == {"changed.csv", "gone.csv", "guan_172.csv"}
    assert {path.name for path in (tmp_path / "data").iterdir()} == {"good.csv", "laterite_poles.csv"}
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "data/laterite_poles.csv"), poles)


def test_the_checksums_are_those_of_the_files_in_use(data_file):
    for name, source in SOURCES.items():
        if name not in CONVERTERS:
            assert hashlib.sha256(data_file(name).read_bytes()).hexdigest() == source["sha256"], name
