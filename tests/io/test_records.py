import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsphere
from xsphere.errors import InputError, XsphereWarning
from xsphere.io.dates import parse_dates

MONTHS = pd.date_range("1999-01", periods=24, freq="MS")
VALUES = np.arange(72.0).reshape(24, 3) / 4
LONG = pd.DataFrame({"code": np.tile([7, 12, 3], 24), "date": MONTHS.repeat(3), "t": VALUES.ravel()})
BY_PARTS = LONG.assign(Year=LONG.date.dt.year, Month=LONG.date.dt.month).drop(columns="date")
BY_MONTH = BY_PARTS.pivot(index=["code", "Year"], columns="Month", values="t")
SHAPES = {
    "long": LONG.sample(frac=1, random_state=0),
    "compact dates": LONG.assign(date=LONG.date.dt.strftime("%Y%m%d")),
    "year and month": BY_PARTS,
    "by station": LONG.pivot(index="date", columns="code", values="t").reset_index(),
    "by date": LONG.assign(date=LONG.date.dt.strftime("%Y-%m"))
    .pivot(index="code", columns="date", values="t")
    .reset_index(),
    "numbered months": BY_MONTH.add_prefix("VALUE").reset_index(),
    "named months": BY_MONTH.set_axis(MONTHS[:12].month_name(), axis=1).assign(Annual=0).reset_index(),
}
LIST = "id,name,lon,lat,height\n007,A,1,2,12\n012,B,3,4,7\n003,C,5,6,7\n044,D,7,8,3\n"
DAILY_LIST = """\
CA006105978  45.3833  -75.7167   79.0 ON OTTAWA CDA RCS                         71063
AGE00147705  36.7800    3.0700 -999.9    ALGIERS-VILLE/UNIVERSITE       GSN
"""
MONTHLY_LIST = """\
ACW00011604  57.7667   11.8667   18.0 SAVE
AE000041196  25.3330   55.5170 -999.0 SHARJAH INTER AIRP
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"list.csv": LIST, "daily.txt": DAILY_LIST, "monthly.inv": MONTHLY_LIST}.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_of_table_gives_the_same_records(shape):
    SHAPES[shape].to_csv("values.csv", index=False, sep=";", decimal=",")
    for values in ("values.csv", SHAPES[shape]):
        records = xsphere.read_records(values, "list.csv", "t")
        np.testing.assert_array_equal(records.t, VALUES)
        np.testing.assert_array_equal(records.time, MONTHS)
        assert records.station.values.tolist() == ["007", "012", "003"]
        assert (records.lon.values.tolist(), records["name"].values.tolist()) == ([1, 3, 5], ["A", "B", "C"])


def test_several_files_are_joined_and_the_records_survive_netcdf(folder):
    for year, rows in LONG.groupby(LONG.date.dt.year):
        rows.to_csv(f"t{year}.csv", index=False)
    records = xsphere.read_records("t*.csv", "list.csv")
    records.to_netcdf("records.nc")
    # Records count seconds, to reach before 1678, and older pandas finds dates in other units unequal.
    stored = xr.load_dataset("records.nc", decode_times=xr.coders.CFDatetimeCoder(time_unit="s"))
    xr.testing.assert_equal(stored, xsphere.read_records(LONG, "list.csv"))


def test_what_cannot_be_joined_is_named():
    with pytest.warns(XsphereWarning, match="1 station.* not in the list.*99"):
        assert xsphere.read_records(LONG.replace({"code": {3: 99}}), "list.csv").sizes["station"] == 2
    for table, words in [
        (pd.concat([LONG, LONG.head(1).assign(t=5)]), "007 has two values of 't' for 1999-01-01"),
        (LONG.assign(code="x"), "name the columns with on="),
        (LONG.drop(columns="date"), "no dates"),
    ]:
        with pytest.raises(InputError, match=words):
            xsphere.read_records(table, "list.csv")


@pytest.mark.parametrize(
    "written",
    [
        *(["31.01.2021", "1.2.2021"], ["01/31/2021", "02/01/2021"], [20210131, 20210201]),
        *(["31 Jan 2021", "February 1, 2021"], ["01/31/2021", "2021-02-01T01:00:00+01:00"]),
    ],
)
def test_dates_as_people_write_them(written):
    assert parse_dates(pd.Series([*written, None])).dt.strftime("%F %H").fillna("").tolist() == [
        "2021-01-31 00",
        "2021-02-01 00",
        "",
    ]


@pytest.mark.parametrize(
    "written",
    [["01/02/2021"], ["13/01/2021", "01/13/2021"], ["31/01/21"], ["2021-13-01"], ["30.02.2021"], ["soon"]],
)
def test_doubtful_dates_are_refused(written):
    with pytest.raises(InputError, match="date_format="):
        parse_dates(pd.Series(written, name="date"))


def test_ghcn_monthly(folder):
    cells = ["-1234  k", "  567a k", " 2000 Ok", " 2100 Ak", *["-9999   "] * 7, "   -5"]
    (folder / "tavg.dat").write_text("AE0000411961961TAVG" + "".join(cells) + "\r\n")
    records = xsphere.read_records("tavg.dat", "monthly.inv").squeeze("station")
    assert records.TAVG.to_series().rename(lambda date: f"{date:%F}").to_dict() == {
        "1961-01-01": -12.34,
        "1961-02-01": 5.67,
        "1961-04-01": 21.0,
        "1961-12-01": -0.05,
    }
    assert (records.TAVG.units, records["name"].item(), records.lat) == ("degC", "SHARJAH INTER AIRP", 25.333)
    assert records.elevation.isnull()
    assert xsphere.read_records("tavg.dat", "monthly.inv", flagged=True).TAVG.sel(time="1961-03") == 20
    (folder / "cut.dat").write_text((folder / "tavg.dat").read_text() + "AE0000411961962TAVG 1234")
    with pytest.raises(InputError, match=r"Line 2 of cut\.dat"):
        xsphere.read_records("cut.dat", "monthly.inv")


def test_ghcn_daily_against_a_plain_reading(data_file):
    path = data_file("ghcnd_CA006105978.dly")
    records = xsphere.read_records(path, "daily.txt").squeeze("station")
    assert (records["name"].item(), records.state.item(), records.lon) == ("OTTAWA CDA RCS", "ON", -75.7167)
    for element, steps, units in [("TMAX", 10, "degC"), ("PRCP", 10, "mm"), ("SNWD", 1, "mm")]:
        expected = {
            pd.Timestamp(int(line[11:15]), int(line[15:17]), day + 1): int(cell[:5]) / steps
            for line in path.read_text().splitlines()
            for day, cell in enumerate(line[at : at + 8] for at in range(21, 269, 8))
            if line[17:21] == element and cell[:5] != "-9999" and cell[6] == " "
        }
        assert records[element].to_series().dropna().to_dict() == expected
        assert records[element].units == units
    with pytest.raises(InputError, match="list of stations"):
        xsphere.read_stations(path)


def test_the_real_monthly_table(data_file):
    values = data_file("ghcnm_v4_tavg_1901-1910.csv")
    records = xsphere.read_records(values, data_file("ghcnm_v4_stations.csv"), missing=9999)
    assert dict(records.sizes) == {"time": 120, "station": 5247}
    assert records.value.sum() == pd.read_csv(values).iloc[:, 2:].sum().sum()
