"""Variograms of January temperature by direction, after figures 2.7 to 2.9 of the Spherekit manual (1997).

Spherekit used GHCN stations; these are the WMO 1991-2020 normals (WMO members and NOAA NCEI). Downloads the
table once, unless XSPHERE_DATA_DIR holds it. Writes spherekit_variograms.png here.
"""

import matplotlib.pyplot as plt

import xsphere

stations = xsphere.datasets.temperature_normals()

azimuths = {"All directions": None, "East-west": 90, "North-south": 0}
variograms = {
    title: stations.sphere.variogram("Jan", bins=40, max_distance=20_000, azimuth=azimuth)
    for title, azimuth in azimuths.items()
}

figure, panels = plt.subplots(1, 3, figsize=(13, 4), sharey=True, layout="constrained")
for panel, (title, variogram) in zip(panels, variograms.items(), strict=True):
    variogram.sphere.plot(ax=panel).set(title=title, xticks=range(0, 20_001, 5000))
figure.savefig("spherekit_variograms.png", dpi=100)
print("Wrote spherekit_variograms.png")
