"""The Spherekit manual's examples 2.1 to 2.3, on the WMO January temperature normals and ETOPO relief.

Downloads the data once, unless XSPHERE_DATA_DIR holds them. Writes spherekit_interpolation.png here.
"""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt

import xsphere

stations = xsphere.datasets.temperature_normals().dropna(subset=["Jan", "Elevation"])
projections = {
    "AB": ccrs.LambertAzimuthalEqualArea(104, 36),
    "C": ccrs.Orthographic(-40, 60),
    "DEF": ccrs.LambertAzimuthalEqualArea(134, -27),
}
figure = plt.figure(figsize=(14, 9), layout="constrained")
panels = figure.subplot_mosaic(
    "ABC;DEF", per_subplot_kw={k: {"projection": p} for k, p in projections.items()}
)
temperatures = {"cmap": "RdYlBu_r", "vmin": -30, "vmax": 30}

# 2.1: few stations stand on the Tibetan Plateau, so only the lapse rate shows how cold it is.
china = stations[stations["Country"] == "China"]
grid = xsphere.grid(0.5, bounds=(74, 18, 135, 54), mask="land")
grid["Elevation"] = xsphere.datasets.relief(arc_minutes=20).clip(min=0).sphere.sample(to=grid)
lapse = xsphere.transforms.LapseRate("Elevation", rate=0.0065)
for panel, title, transform in [
    ("A", "Multiquadric", None),
    ("B", "Multiquadric with the lapse rate", lapse),
]:
    field = china.sphere.interpolate("Jan", to=grid, method="multiquadric", transform=transform)
    field.sphere.plot("Jan", ax=panels[panel], **temperatures).set_title(title)
smart = china.sphere.compare("Jan", methods={"plain": "multiquadric", "lapse rate": ("multiquadric", lapse)})
print(smart)

# 2.2: isotherms cross the pole without a seam.
about_seven = xsphere.Neighborhood(average_count=7, min_count=4, max_count=10)
shepard = xsphere.InverseDistance(weights="shepard", angular=1, gradient=0.1, neighbors=about_seven)
globe = stations.sphere.interpolate("Jan", to=xsphere.grid(1.0), method=shepard)
globe.sphere.plot("Jan", ax=panels["C"], **temperatures).set_title("Shepard's method")

# 2.3: errors go to a grid, so that the crowded coasts do not decide the score.
australia = stations[stations["Country"] == "Australia"].cx[112:155, -45:-10]
grid = xsphere.grid(1.0, bounds=(112, -45, 155, -10), mask="land")
methods = {"Spline": xsphere.Spline(), "Cressman": xsphere.InverseDistance(weights="cressman")}
errors = {
    name: australia.sphere.cross_validate("Jan", method=m).sphere.grid_errors(to=grid)
    for name, m in methods.items()
}
signed = {"cmap": "RdBu_r", "vmin": -2, "vmax": 2}
for panel, (name, gridded) in zip("DE", errors.items(), strict=True):
    gridded.sphere.plot("error", ax=panels[panel], **signed).set_title(
        f"{name}: MAE {float(gridded.mae):.2f} °C"
    )
difference = errors["Cressman"]["error"] - errors["Spline"]["error"]
difference.sphere.plot(ax=panels["F"], **signed).set_title("Cressman's error minus the spline's")

figure.savefig("spherekit_interpolation.png", dpi=100)
print("Wrote spherekit_interpolation.png")
