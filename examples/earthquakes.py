"""Earthquakes of magnitude 5.5 and above, 1965-2016 (USGS NEIC): they cluster, and deep ones do so apart.

Needs usgs_earthquakes_1965-2016_m5.5.csv, in this folder or in the one that XSPHERE_DATA_DIR names. It is
database.csv of the data set "Significant Earthquakes, 1965-2016" on Kaggle. Writes earthquakes.png here.
"""

import os
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np

import xsphere

path = Path(os.environ.get("XSPHERE_DATA_DIR", ".")) / "usgs_earthquakes_1965-2016_m5.5.csv"
# A warning points out an odd "Horizontal Error", a column that is not used here.
events = xsphere.read_stations(path)
quakes = events[events["Type"] == "Earthquake"]  # the table lists nuclear tests too
quakes = quakes.assign(layer=np.where(quakes["Depth"] > 300, "deep", "shallow"))

distances = np.linspace(50, 1500, 30)
clustering = quakes.sphere.envelope("pair_correlation", distances=distances, simulations=99, seed=0)

# All earthquakes follow plate boundaries, so CSR says little. Shuffling depths among the real places does.
layers = {"layer": ("deep", "shallow")}
segregation = quakes.sphere.envelope(types=layers, null="labels", distances=distances, simulations=99, seed=0)

figure = plt.figure(figsize=(12, 9), layout="constrained")
panels = figure.subplot_mosaic("MM;MM;CS", per_subplot_kw={"M": {"projection": ccrs.EqualEarth(150)}})
quakes.sort_values("Depth").sphere.plot("Depth", ax=panels["M"], s=3).set_title("Depth (km)")
clustering.sphere.plot(ax=panels["C"]).set(title="Against complete spatial randomness", yscale="log")
segregation.sphere.plot(ax=panels["S"]).set(title="From deep to shallow, against random labels")
figure.savefig("earthquakes.png", dpi=90)
print(f"Clustering: p = {float(clustering.p_value):.2f}. Segregation: p = {float(segregation.p_value):.2f}.")
