"""How the dependence of the 200 hPa wind (NCEP/NCAR) changes with latitude, and what kriging gains by it.

Models are fitted to six months, and predict withheld cells of the other six from a tenth of the cells. The
months are long-term means in one seasonal cycle, so they are far from independent. That flatters the
non-parametric model, which can remember their patterns. Writes axial_symmetry.png here.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xsphere

winds = xsphere.datasets.winds().sel(lat=np.arange(-80, 81, 5), lon=np.arange(0, 360, 5)).astype(float)
anomalies = winds - winds.isel(time=slice(0, None, 2)).mean("time")
observed = xr.DataArray(np.random.default_rng(0).random((33, 72)) < 0.1, dims=("lat", "lon"))
area = np.cos(np.radians(winds.lat))

figure, panels = plt.subplots(2, 3, figsize=(14, 8), layout="constrained")
rmse, coverage = {}, {}
for name, (spread, along, skill) in zip("uv", panels, strict=True):
    training, truth = (anomalies[name].isel(time=slice(first, None, 2)) for first in (0, 1))
    models = {
        "isotropic": training.sphere.fit_likelihood(family="matern"),
        "parametric": training.sphere.fit_axial(replicates="time"),
        "non-parametric": training.sphere.fit_axial(replicates="time", method="nonparametric"),
    }
    for label, model in models.items():
        kriged = truth.where(observed).sphere.krige(to=truth.isel(time=0, drop=True), model=model, mean=0)
        squares = ((kriged[name] - truth) ** 2).where(~observed)
        inside = (squares < 1.96**2 * kriged[f"{name}_variance"]).where(~observed)
        rmse[name, label] = float(squares.weighted(area).mean() ** 0.5)
        coverage[name, label] = float(inside.weighted(area).mean())
        print(f"{name} {label:15} RMSE {rmse[name, label]:.2f} m/s, 95% coverage {coverage[name, label]:.0%}")
        skill.plot(winds.lat, squares.mean(("time", "lon")) ** 0.5, label=f"{label}: {rmse[name, label]:.2f}")

    covariance = models["non-parametric"].covariance_by_latitude
    spread.plot(winds.lat, covariance(winds.lat, winds.lat, 0) ** 0.5, "k")
    for lat in (-60, -30, 0, 30, 60):
        lags = np.arange(0, 181, 5)
        km = xsphere.EARTH.radius * np.radians(lags) * np.cos(np.radians(lat))
        along.plot(km, covariance(lat, lat, lags) / covariance(lat, lat, 0), label=f"{lat}°")
    spread.set(title=f"Seasonal standard deviation of {name}", xlabel="latitude", ylabel="m/s", ylim=0)
    along.set(
        title=f"Correlation of {name} along a parallel", xlabel="km along the parallel", xlim=(0, 10_000)
    )
    skill.set(title=f"RMSE of {name} at withheld cells", xlabel="latitude", ylabel="m/s", ylim=0)
    along.legend()
    skill.legend()
figure.savefig("axial_symmetry.png", dpi=90)
