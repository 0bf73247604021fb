"""Daily rain in Catalonia, from a table of gauges to checked stations, maps with quantiles, and basin totals.

Needs catalonia_prcp_daily.csv, in this folder or in the one that XSPHERE_DATA_DIR names. It holds GHCN-Daily
gauges as Sekulić et al. (2020) gathered them, in prcp_catalonia of github.com/AleksandarSekulic/RFSI. Writes
daily_rain.nc and daily_rain.png here.
"""

import os
from pathlib import Path

import cartopy.crs as ccrs
import geopandas as gpd
import matplotlib.pyplot as plt
import pandas as pd
import shapely

import xsphere

rows = xsphere.read_stations(Path(os.environ.get("XSPHERE_DATA_DIR", ".")) / "catalonia_prcp_daily.csv")
rows["date"] = pd.to_datetime(rows["date"])
rows = rows[rows["date"].between("2018-10-01", "2018-10-31")]

checked = rows.sphere.check_stations("prcp")
print(f"{checked['flag'].sum()} of {len(checked):,} reports are suspect")
sound = checked[~checked["flag"]]

rain = {"time": "date", "transform": xsphere.transforms.Precipitation()}
grid, coarse = (xsphere.grid(step, bounds=(0.2, 40.5, 3.4, 42.9)) for step in (0.05, 0.1))
daily = sound.sphere.krige("prcp", to=grid, quantiles=[0.05, 0.95], thresholds=[1, 50], **rain)
daily.to_netcdf("daily_rain.nc")

# Rough sketches. Real outlines come from geopandas.read_file().
outlines = {
    "Llobregat": [(1.5, 41.6), (2.05, 41.3), (2.2, 41.8), (2.1, 42.3), (1.55, 42.25)],
    "Ter": [(2.2, 41.8), (2.8, 41.8), (3.15, 42.05), (2.5, 42.1), (2.35, 42.4), (2.1, 42.3)],
    "Segre": [(0.4, 41.4), (1.3, 41.5), (1.55, 42.25), (1.9, 42.4), (1.0, 42.75), (0.6, 42.2)],
}
basins = gpd.GeoSeries({name: shapely.Polygon(ring) for name, ring in outlines.items()}, crs=4326)
means = sound.sphere.krige("prcp", to=basins, **rain)

# The errors of successive days are related, so the month's error bar takes an ensemble.
members = xsphere.simulate(None, given=sound, var="prcp", to=coarse, realizations=50, seed=0, **rain)
totals = members.sum("date").sphere.mean(to=basins)
low, high = totals.quantile([0.05, 0.95], "realization").values
print(pd.DataFrame({"total": means["prcp"].sum("date").to_series(), "5%": low, "95%": high}).round())

wettest = daily.isel(date=int(daily["prcp"].sphere.mean().values.argmax()))
on_map = {"projection": ccrs.LambertAzimuthalEqualArea(1.8, 41.7)}
figure = plt.figure(figsize=(13, 8), layout="constrained")
panels = figure.subplot_mosaic("ABC;ABC;SSS", per_subplot_kw={"ABC": on_map})
checked.sphere.plot(ax=panels["A"]).set_title("Gauges")
wettest["prcp"].sphere.plot(ax=panels["B"], cmap="YlGnBu").set_title(f"{wettest['date'].values!s:.10} (mm)")
basins.sphere.plot(ax=panels["B"])
wettest["prcp_probability"].sel(threshold=50).sphere.plot(ax=panels["C"]).set_title("Chance of 50 mm")
for name in outlines:
    basin = means.sel(station=name)
    panels["S"].errorbar(basin["date"], basin["prcp"], basin["prcp_variance"] ** 0.5, label=name)
panels["S"].set(title="Basin means, with their standard errors", ylabel="mm")
panels["S"].legend()
figure.savefig("daily_rain.png", dpi=90)
