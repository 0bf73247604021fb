"""The mean July wind at 200 hPa (NCEP/NCAR): its jets, the monsoon's outflow, and its energy by scale.

Writes winds.png here.
"""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt

import xsphere

july = xsphere.datasets.winds().isel(time=6, drop=True)
vorticity = july.sphere.vorticity("u", "v", lmax=42)
parts = july.sphere.helmholtz("u", "v")
energy = july.sphere.kinetic_energy_spectrum("u", "v", lmax=35)  # the data hold nothing finer

figure = plt.figure(figsize=(13, 8), layout="constrained")
maps = {"projection": ccrs.PlateCarree(180)}
panels = figure.subplot_mosaic("ZS;PE", per_subplot_kw={"ZSP": maps})
vorticity.sphere.plot(ax=panels["Z"]).set_title("Relative vorticity")
for key, name, part in (("S", "streamfunction", "rotational"), ("P", "velocity_potential", "divergent")):
    parts[name].sphere.plot(ax=panels[key])
    arrows = parts.isel(lat=slice(4, -4, 4), lon=slice(None, None, 5))
    arrows.plot.quiver(
        x="lon",
        y="lat",
        u=f"u_{part}",
        v=f"v_{part}",
        ax=panels[key],
        transform=ccrs.PlateCarree(),
        add_guide=False,
    )
    panels[key].set_title(f"{parts[name].long_name.capitalize()} and {part} wind")
for part in ("rotational", "divergent"):
    energy[part].sel(degree=slice(1, None)).plot(ax=panels["E"], xscale="log", yscale="log", label=part)
panels["E"].set(title="Kinetic energy by degree", ylabel="m² s⁻²")
panels["E"].legend()
figure.savefig("winds.png", dpi=90)
print(f"The divergent wind holds {float(energy.divergent.sum() / energy.power.sum()):.1%} of the energy.")
