import numpy as np
import pandas as pd
import pytest

import xsphere
from tests.support import uniform_lon_lat


@pytest.mark.parametrize("places", [3000, 10**6])
def test_beside_pandas(bench, tmp_path, places):
    lon, lat = (np.resize(degrees, 10**6).round(4) for degrees in uniform_lon_lat(places))
    rows = np.arange(10**6)
    table = pd.DataFrame({"id": [f"S{row % places:07}" for row in rows], "lon": lon, "lat": lat})
    table["date"] = pd.Timestamp("2000") + pd.to_timedelta(rows // places, "D")
    table.assign(t=np.random.default_rng(0).normal(size=len(rows)).round(1)).to_csv(
        path := tmp_path / "t.csv", index=False
    )
    (found, seconds), (expected, peer) = bench.side_by_side(
        lambda: xsphere.read_stations(path), lambda: pd.read_csv(path)
    )
    pd.testing.assert_frame_equal(pd.DataFrame(found.drop(columns="geometry")), expected)
    bench.compare(f"read_stations, a million rows at {places:,} places", seconds, "pandas.read_csv", peer)
