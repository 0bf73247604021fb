"""The spectrum of the Earth's relief (NOAA ETOPO, 20 arc-minutes), and the relief at large scales alone.

Needs etopo20.cdf from NOAA-PMEL/FerretDatasets, in this folder or in the one that XSPHERE_DATA_DIR names.
Writes relief_spectrum.png here.
"""

import os
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xsphere

path = Path(os.environ.get("XSPHERE_DATA_DIR", ".")) / "etopo20.cdf"
relief = xr.load_dataset(path)["ROSE"].rename("relief").assign_attrs(long_name="relief", units="m")

coefficients = xsphere.to_harmonics(relief)
spectrum = coefficients.sphere.spectrum()
filtered = coefficients.sphere.truncate(lmax=40, taper=20)
covariance = coefficients.sphere.covariance_function().covariance

middle = spectrum.power.sel(degree=slice(10, 300))
slope = np.polyfit(np.log(middle.degree), np.log(middle), 1)[0]

figure = plt.figure(figsize=(11, 9), layout="constrained")
panels = figure.subplot_mosaic("MM;MM;SC", per_subplot_kw={"M": {"projection": ccrs.EqualEarth()}})
large_scales = filtered.sphere.from_harmonics(to=xsphere.grid(1.0))
large_scales.sphere.plot(ax=panels["M"]).set_title("Relief up to degree 40, tapered")
spectrum.sphere.plot(ax=panels["S"]).set_title(f"Power spectrum: slope {slope:.2f} from degree 10 to 300")
covariance.plot(ax=panels["C"])
panels["C"].set_title("Autocovariance")
figure.savefig("relief_spectrum.png", dpi=90)
print(f"Standard deviation {float(covariance[0]) ** 0.5:.0f} m. Power falls as degree^{slope:.2f}.")
