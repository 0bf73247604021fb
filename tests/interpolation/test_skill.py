"""The default call on real networks."""

import json

import numpy as np
import pandas as pd
import pytest

import xsphere
from tests.interpolation.test_all_stations import assert_as_all
from tests.support import table

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::xsphere.XsphereWarning")]


def normals(path, column):
    stations = xsphere.read_stations(path, missing=[-99.9, -876.5, -9999])
    rows = stations.dropna(subset=[column, "Elevation", "geometry"])
    places = rows.groupby(["Longitude", "Latitude"], as_index=False)[[column, "Elevation"]].mean()
    return table(places.Longitude, places.Latitude, z=places[column], Elevation=places.Elevation)


def withheld(given, unseen):
    """The RMSE, the CRPS by 99 quantiles, and the 95% interval's coverage."""
    levels = np.arange(0.005, 1, 0.01)
    found = given.sphere.krige("z", to=unseen, quantiles=levels)
    excess = found.z_quantile.values - unseen.z.values
    crps = 2 * np.mean(excess * ((excess > 0) - levels[:, None]))
    return np.mean((found.z.values - unseen.z.values) ** 2) ** 0.5, crps, np.mean(excess[2] * excess[-3] < 0)


@pytest.mark.parametrize(
    ("kind", "column"), [("TAVG", "Annual"), ("TAVG", "Jan"), ("TAVG", "Jul"), ("PRCP", "Annual")]
)
def test_wmo_normals(data_file, kind, column):
    data = normals(data_file(f"wmo_normals_9120_{kind}.csv"), column)
    found = data.sphere.cross_validate("z", method=xsphere.Kriging(drift="Elevation"))
    needed = abs(2 * found.pit.to_series() - 1)
    model = xsphere.model_from_dict(json.loads(found.attrs["model"]))
    blocks = data.sphere.cross_validate(
        "z",
        method=xsphere.Kriging(model=model, drift="Elevation"),
        folds=xsphere.SpatialBlocks(size=1000, count=10),
    )
    boxes = (
        (needed < 0.95).groupby([(data.geometry.x + 180) // 40, data.geometry.y // 30]).agg(["size", "mean"])
    )
    shares = boxes["mean"][boxes["size"] >= 80]
    print(
        kind,
        column,
        *np.round(
            [
                found.rmse,
                found.crps.mean(),
                (needed < 0.5).mean(),
                shares.min(),
                shares.max(),
                blocks.coverage,
            ],
            4,
        ),
    )
    assert 0.47 < (needed < 0.5).mean() < 0.53
    assert shares.between(0.9, 0.99).all()
    assert 0.92 < blocks.coverage < 0.98
    if (kind, column) == ("TAVG", "Annual"):
        assert found.rmse < 0.935
        assert found.crps.mean() < 0.4


def test_calabar_is_named(data_file):
    data = normals(data_file("wmo_normals_9120_TAVG.csv"), "Annual")
    with pytest.warns(xsphere.XsphereWarning, match=r"11.6 at row \d+ \(lon 8.35, lat 4.97\)"):
        data.sphere.krige("z", to=data[:1], drift="Elevation")


def test_heaton(data_file):
    pixels = pd.read_csv(data_file("heaton_satellite.csv")).dropna(subset="true")
    data = table(pixels.lon, pixels.lat, z=pixels["true"].values)
    rmse, crps, coverage = withheld(data[pixels.train.notna().values], data[pixels.train.isna().values])
    print("Heaton", rmse, crps, coverage)
    assert rmse < 1.5
    assert crps < 0.8
    assert 0.93 < coverage < 0.97


def test_sic97(data_file):
    gauges = pd.read_csv(data_file("sic97.csv"))
    data = table(gauges.lon_pseudo, gauges.lat_pseudo, z=gauges.rain_tenth_mm)
    scores = withheld(data[gauges.train == 1], data[gauges.train == 0])
    print("SIC97", *scores)
    assert scores[0] < 57


def test_january_1901(data_file):
    years = (
        pd.read_csv(data_file("ghcnm_v4_tavg_1901-1910.csv")).query("Year == 1901").dropna(subset="VALUE1")
    )
    rows = years.merge(pd.read_csv(data_file("ghcnm_v4_stations.csv")), on="ID")
    data, grid = table(rows.LONGITUDE, rows.LATITUDE, z=rows.VALUE1 / 100), xsphere.grid(5)
    found, mean = data.sphere.krige(to=grid), data.sphere.krige_mean(over=grid)
    assert_as_all(found, data.sphere.krige(to=grid, neighbors="all"))
    assert found.z.sphere.mean() == pytest.approx(float(mean.z), abs=0.01)
