"""Figures 4 to 6 of Robeson, Li and Huang (2014), and figure 1 of Stål (2022): maps beside K minus CSR.

Figure 6 needs guan_172.csv, in this folder or in the one that XSPHERE_DATA_DIR names. It is the table GUAN
(stations of GCOS) of the R package SphericalK, saved as CSV. Writes robeson.png and stal.png here.
"""

import os
from pathlib import Path

import cartopy.crs as ccrs
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xsphere


def draw(envelopes: dict, patterns: dict, path: str) -> None:
    rows = len(patterns)
    figure = plt.figure(figsize=(11, 3.3 * rows), layout="constrained")
    for row, (title, points) in enumerate(patterns.items()):
        world = figure.add_subplot(rows, 2, 2 * row + 1, projection=ccrs.Mollweide(), title=title)
        points.sphere.plot(ax=world).set_global()
        envelopes[title].sphere.plot(ax=figure.add_subplot(rows, 2, 2 * row + 2))
        print(f"{title}: p = {float(envelopes[title].p_value):.3f}")
    figure.savefig(path, dpi=90)


def against_csr(points: gpd.GeoSeries, step: float, level: float = 0.95) -> xr.Dataset:
    distances = np.arange(step, np.pi, step)
    return points.sphere.envelope(
        distances=distances, simulations=999, level=level, seed=0, sphere=xsphere.UNIT
    )


def clusters(centers: gpd.GeoDataFrame, rng: np.random.Generator) -> gpd.GeoSeries:
    """25 points scattered about each of 10 centres."""
    parents = centers.iloc[np.repeat(np.arange(10), 25)].reset_index(drop=True)
    return parents.sphere.destination(bearing=rng.uniform(0, 360, 250), distance=rng.rayleigh(500, 250))


grid, hexagons = xsphere.lattice("latlon", resolution=10), xsphere.lattice("isea3h", resolution=3)
networks = {"10° grid": grid, "ISEA3H hexagons": hexagons}
robeson = {"10° grid": against_csr(grid, 0.1, level=0.99), "ISEA3H hexagons": against_csr(hexagons, 0.2)}
guan = Path(os.environ.get("XSPHERE_DATA_DIR", ".")) / "guan_172.csv"
if guan.exists():
    networks["GUAN"] = xsphere.read_stations(guan).geometry
    robeson["GUAN"] = against_csr(networks["GUAN"], 0.04)
else:
    print(f"Leaving out figure 6: there is no {guan}.")
draw(robeson, networks, "robeson.png")

rng = np.random.default_rng(0)
samples = {
    "Random": xsphere.lattice("random", count=250, seed=1),
    "Regular clusters": clusters(xsphere.lattice("fibonacci", count=10), rng),
    "Random clusters": clusters(xsphere.lattice("random", count=10, seed=2), rng),
    "Fibonacci lattice": xsphere.lattice("fibonacci", count=250),
    "Uniform in longitude and latitude": gpd.GeoSeries.from_xy(
        rng.uniform(-180, 180, 250), rng.uniform(-90, 90, 250), crs=4326
    ),
}
stal = {title: against_csr(points, 0.04) for title, points in samples.items()}
draw(stal, samples, "stal.png")
