"""Monthly temperatures of 1901-1910 (GHCN-M v4, NOAA NCEI), from station records with gaps to a global cube.

Needs ghcnm_v4_tavg_1901-1910.csv and ghcnm_v4_stations.csv, in this folder or in the one that
XSPHERE_DATA_DIR names. They are decades/1901-1910.csv and station-metadata.csv in datasets/noaa-ghcn of
github.com/PhilChodrow/PIC16B. Writes monthly_cube.nc and monthly_cube.png here.
"""

import argparse
import os
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt

import xsphere

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--step", type=float, default=1.0, help="the grid's spacing in degrees")
parser.add_argument("--months", type=int, default=120, help="how many months, from January 1901")
options = parser.parse_args()

folder = Path(os.environ.get("XSPHERE_DATA_DIR", "."))
# The values have a row for each station and year, and a column of hundredths of a degree for each month.
records = xsphere.read_records(
    folder / "ghcnm_v4_tavg_1901-1910.csv", folder / "ghcnm_v4_stations.csv", "tavg", missing=9999
)
records = records.isel(time=slice(options.months)) / 100

cube = records.sphere.krige("tavg", to=xsphere.grid(options.step), time="time")
cube.to_netcdf("monthly_cube.nc")

# The error cannot know that Antarctica, all but unobserved, is colder.
coarse = xsphere.grid(max(options.step, 3.0))
series = records.sphere.krige_mean("tavg", over=coarse, time="time")
# With each month alone, every polar station that opens cools the globe.
alone = records.sphere.krige("tavg", to=coarse, variance=False)["tavg"].sphere.mean()

figure = plt.figure(figsize=(11, 9), layout="constrained")
panels = figure.subplot_mosaic("M;M;S", per_subplot_kw={"M": {"projection": ccrs.EqualEarth()}})
cube["tavg"].isel(time=0).sphere.plot(ax=panels["M"], cmap="RdYlBu_r").set_title("January 1901 (°C)")
for label, mean in {"dates inform each other": series["tavg"], "each month alone": alone}.items():
    panels["S"].plot(
        mean["time"], mean.rolling(time=min(12, options.months), center=True).mean(), label=label
    )
panels["S"].set(title="Global mean over 12 months", ylabel="°C")
panels["S"].legend()
figure.savefig("monthly_cube.png", dpi=90)
print(f"Wrote monthly_cube.nc, of shape {cube['tavg'].shape}, and monthly_cube.png.")
