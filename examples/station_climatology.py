"""The WMO 1991-2020 temperature normals (WMO members and NOAA NCEI), from the raw table to a global field.

Downloads the table once, unless XSPHERE_DATA_DIR holds it. Writes annual.nc and station_climatology.png here.
"""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt

import xsphere

figure = plt.figure(figsize=(12, 8), layout="constrained")
panels = figure.subplot_mosaic("MMM;MMM;KVS", per_subplot_kw={"M": {"projection": ccrs.EqualEarth()}})

# One row lies at latitude -98.6: a warning names it, and the analyses skip it.
path = xsphere.datasets.fetch("wmo_normals_9120_TAVG.csv")
stations = xsphere.read_stations(path, missing=[-99.9, -876.5, -9999])

stations.sphere.ripley_k().sphere.plot(ax=panels["K"])

variogram = stations.sphere.variogram("Annual")
model = variogram.sphere.fit("exponential")
variogram.sphere.plot(ax=panels["V"], model=model)
print(model)

field = stations.sphere.krige("Annual", to=xsphere.grid(1.0), model=model)
field.to_netcdf("annual.nc")
field.sphere.plot(ax=panels["M"], cmap="RdYlBu_r").set_title("Annual mean temperature, 1991-2020 (°C)")

field["Annual"].sphere.spectrum().sphere.plot(ax=panels["S"])
figure.savefig("station_climatology.png", dpi=110)
print("Wrote annual.nc and station_climatology.png")
