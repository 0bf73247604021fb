"""From a buoy network to a global map and its spectrum, offline.

The "truth" is a month of sea-surface temperature from the NEMO ocean model (Met Office, UK Open Government
Licence), which the iris-sample-data package ships. Writes quickstart.nc and quickstart.png here.
"""

from pathlib import Path

import cartopy.crs as ccrs
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xsphere

path = Path(iris_sample_data.path) / "NEMO" / "nemo_1m_20150101-20150201_grid-T.nc"
truth = xr.load_dataset(path)["tos"].squeeze(drop=True)
ocean = truth.stack(cell=("y", "x"), create_index=False).dropna("cell")

shuffled = np.random.default_rng(0).permutation(ocean.size)
buoys, withheld = ocean[shuffled[:3000]], ocean[shuffled[3000:]]

k = buoys.sphere.ripley_k()
variogram = buoys.sphere.variogram()

predicted = buoys.sphere.krige(to=withheld, quantiles=[0.025, 0.975])
lower, upper = predicted["tos_quantile"]
rmse, spread = float(np.sqrt(((predicted["tos"] - withheld) ** 2).mean())), float(withheld.std())
coverage = float(((lower <= withheld) & (withheld <= upper)).mean())
print(
    f"RMSE on {withheld.size:,} withheld cells: {rmse:.2f} °C (their standard deviation is {spread:.1f} °C)"
)
print(f"The 95% intervals cover {coverage:.1%} of them")

field = buoys.sphere.krige(to=xsphere.grid(1.0))
field.to_netcdf("quickstart.nc")
spectrum = field["tos"].sphere.spectrum()

figure = plt.figure(figsize=(12, 8), layout="constrained")
panels = figure.subplot_mosaic("MMM;MMM;KVS", per_subplot_kw={"M": {"projection": ccrs.EqualEarth()}})
at_sea = field["tos"].where(truth.sphere.sample(to=field, method="nearest").notnull())
at_sea.sphere.plot(ax=panels["M"], cmap="magma").set_title("Kriged from 3,000 buoys")
k.sphere.plot(ax=panels["K"]).set_title("Buoys cluster at sea")
variogram.sphere.plot(ax=panels["V"]).set(title="Variogram", ylabel="semivariance (°C²)")
spectrum.sphere.plot(ax=panels["S"]).set(title="Spectrum of the global field", ylabel="power (°C²)")
figure.savefig("quickstart.png", dpi=110)
print("Wrote quickstart.nc and quickstart.png")
