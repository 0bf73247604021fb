from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal

from tests.support import uniform_lon_lat
from xsphere.errors import InputError, InputTypeError, XsphereWarning
from xsphere.io import read_stations

SAMPLE = "id,name,country,lat,lon,t\n007,Lüderitz,NA,-26.6,15.2,16.5\n012,Tromsø,NO,69.7,18.9,NA\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "stations.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_stations(path, **options)

    return write_and_read


def test_identifiers_and_text_survive(read):
    stations = read(SAMPLE)
    assert stations.crs == "EPSG:4326"
    assert stations["id"].tolist() == ["007", "012"]
    assert stations["country"].tolist() == ["NA", "NO"]
    np.testing.assert_array_equal(stations["t"], [16.5, np.nan])
    assert stations.get_coordinates().to_numpy().tolist() == [[15.2, -26.6], [18.9, 69.7]]
    assert read("lon,lat,country\n1,2,NA")["country"].tolist() == ["NA"]


@pytest.mark.parametrize(
    "content",
    [
        *(SAMPLE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(SAMPLE.replace(",", separator) for separator in (";", "\t", "|", "   ", " , ")),
        *(SAMPLE.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",,\n")),
        SAMPLE.replace(",", ";").replace(".", ","),
        SAMPLE.replace("-", "−"),
        "Stations\n# by lat, lon\n" + SAMPLE + "# end\n\x1a",
    ],
    ids=lambda content: ascii(content[:20]),
)
def test_other_ways_to_save_the_same_table(read, content):
    assert_geodataframe_equal(read(content), read(SAMPLE))


def test_floats_are_read_to_the_last_bit(read):
    lon, lat = uniform_lon_lat(200)
    stations = read(pd.DataFrame({"Long (°E)": lon, "LAT_deg": lat}).to_csv(index=False))
    np.testing.assert_array_equal(stations.get_coordinates().T, [lon, lat])


def test_rows_without_a_place_are_kept_and_named_once(read):
    with pytest.warns(XsphereWarning, match=r"line\(s\) 3, 5") as caught:
        stations = read("lon,lat,z\n1,2,1\n-986.6,-98.6,2\n550,4,3\n,,4\n1,2,5")
    assert len(caught) == 1
    assert stations.is_empty.tolist() == [False, True, False, True, False]


@pytest.mark.parametrize("code", [-99.9, -999, 9999])
def test_a_code_is_dropped_only_when_named(read, code):
    content = f"lon,lat,z\n0,0,-5\n1,1,20\n2,2,{code}"
    with pytest.warns(XsphereWarning, match=rf"missing=\[{code}"):
        assert read(content)["z"][2] == code
    assert read(content, missing=code)["z"].isna().tolist() == [False, False, True]


def test_a_code_can_be_a_real_longitude(read):
    with pytest.warns(XsphereWarning, match=r"line\(s\) 3\."):
        stations = read("lon,lat\n-99.9,38\n-99.9,-99.9", missing=-99.9)
    assert stations.is_empty.tolist() == [False, True]


def test_a_word_among_numbers(read):
    content = "x,y,rain\n0,0,1.5\n1,1,T"
    with pytest.warns(XsphereWarning, match="'T' on line 3"):
        assert read(content, lon="x", lat="y")["rain"].tolist() == ["1.5", "T"]
    np.testing.assert_array_equal(read(content, lon="x", lat="y", missing="T")["rain"], [1.5, np.nan])


@pytest.mark.parametrize(
    ("content", "message", "column", "value"),
    [
        (SAMPLE.encode("cp1252"), "Windows-1252", "name", "Lüderitz"),
        ('lon,lat,z\n1.5,2,"1,234"', "kept as text", "z", "1,234"),
        ("lon;lat;z\n1,5;2;1.234", "kept as text", "z", "1.234"),
        ("lon,lat,geometry\n1,2,round", "renamed", "geometry_", "round"),
        ("name,lon,lat\nA,1,2\nTotal,1,2", "last row", "name", "A"),
        ("lon,lat,z\n1,2", "fewer than 3", "lat", 2),
    ],
)
def test_doubts_get_a_warning(read, content, message, column, value):
    with pytest.warns(XsphereWarning, match=message):
        assert read(content)[column][0] == value


def test_a_header_alone_gives_no_rows(read):
    assert read("lon,lat,z").shape == (0, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        (b"PK\x03\x04", "spreadsheet"),
        ("x;y\n1;2", "'x', 'y'.*lon="),
        ("lon,long,lat\n1,2,3", "could each be"),
        ("lon,lat,z,z\n1,2,3,4", "repeats 'z'"),
        ("lon,lat\n1,2,3", "Line 2 has 3"),
        ('lon,lat,name\n1,2,"a\n3,4,b', "line 2 is never closed"),
        ("lon,lat\n1,12°30'S", "line 2.*decimal degrees"),
        ("lon,lat\n10,120\n20,120", "120.*swapped"),
        ("lon,lat\n500000,8000000", "CRS"),
    ],
)
def test_bad_files_are_explained(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_bad_arguments_are_explained(read, tmp_path):
    with pytest.raises(InputError, match="Cannot read"):
        read_stations(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="both"):
        read(SAMPLE, lon="lat")
    for options in ({"lon": 3}, {"missing": [None]}):
        with pytest.raises(InputTypeError):
            read(SAMPLE, **options)


@pytest.mark.parametrize(
    ("name", "missing", "unplaced"),
    [
        ("wmo_normals_9120_TAVG.csv", [-99.9, -876.5, -9999], 1),
        ("wmo_normals_9120_PRCP.csv", [-99.9, -876.5, -9999], 3),
        ("ghcnm_v4_stations.csv", [9999, -999], 0),
        ("usgs_earthquakes_1965-2016_m5.5.csv", [99], 0),
        ("guan_172.csv", [], 0),
        ("isea3h_272.csv", [], 0),
        ("jason3_wind.csv", [], 0),
        ("laterite_poles.csv", [], 0),
    ],
)
def test_real_files_agree_with_pandas(data_file, name, missing, unplaced):
    with pytest.warns(XsphereWarning, match="impossible") if unplaced else nullcontext():
        stations = read_stations(data_file(name), missing=missing)
    expected = pd.read_csv(data_file(name)).rename(columns=str.strip)
    assert list(stations) == [*expected, "geometry"]
    assert stations.is_empty.sum() == unplaced
    for column, values in expected.select_dtypes(float).items():
        gaps = values.isin(missing) & (column.lower() != "longitude")
        np.testing.assert_allclose(stations[column], values.mask(gaps), rtol=1e-14)


def test_the_climat_list(data_file):
    with pytest.warns(XsphereWarning) as caught:
        stations = read_stations(data_file("dwd_CLIMAT_stations.txt"))
    assert any(str(warning.message).startswith(f"{stations.is_empty.sum()} row") for warning in caught)
    assert len(stations) == 4398
    assert stations.iloc[0, :4].tolist() == ["01001", "Jan Mayen", 70.94, -8.67]
