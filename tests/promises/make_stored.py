"""Writes samples of everything that users can store: `python -m tests.promises.make_stored FOLDER`.

Run it into a new folder whenever a format changes. Folders that exist stay as they are for good.
"""

import json
import sys
from pathlib import Path

import numpy as np

import xsphere
from tests.promises.uses import records, uses_of


def stored_things():
    stations = xsphere.lattice("fibonacci", count=60)
    noise = np.random.default_rng(0).normal(0, 0.2, 60)
    stations["z"] = np.cos(np.radians(stations.geometry.y)) * np.cos(np.radians(stations.geometry.x)) + noise
    grid, plain = xsphere.grid(30), xsphere.Exponential(variance=2, scale=3000, nugget=0.1)
    field = stations.sphere.krige("z", to=grid, model=plain)
    automatic = stations.sphere.krige("z", to=grid, quantiles=[0.1, 0.9], thresholds=0.5)
    mask = stations.assign(z=1.0 * (stations.z > 0))
    dates = xsphere.simulate(plain, to=xsphere.grid(22.5), realizations=3, seed=0)
    results = {
        "field": field,
        "automatic_field": automatic,
        "masked_grid": xsphere.grid(30, mask=xsphere.Band(0, 90)),
        "k": stations.sphere.ripley_k(distances=5),
        "envelope": stations.sphere.envelope(distances=5, simulations=39, seed=0),
        "variogram": stations.sphere.variogram("z", bins=[2000, 3500, 5000, 7000, 9000, 12000]),
        "validation": stations.sphere.cross_validate("z", method=xsphere.Kriging(model=plain)),
        "harmonics": field.sphere.to_harmonics("z", normalization="schmidt"),
        "vector_harmonics": field.sphere.to_vector_harmonics("z", "z_variance"),
        "cap_harmonics": stations.sphere.fit_cap_harmonics("z", cap=xsphere.Cap(0, 0, 9000), kmax=2),
        "variogram_in_time": records().sphere.variogram(time="time", time_lags=2, bins=4),
        "healpix_harmonics": field.sphere.sample(
            "z", to=xsphere.grid(kind="healpix", nside=2)
        ).sphere.to_harmonics(),
        "station_check": records().sphere.check_stations(),
        "spectrum": field.sphere.spectrum("z"),
    }
    families = ["Spherical", "Matern", "Gaussian", "PoweredExponential", "Cauchy", "MultiquadricModel"]
    families += ["Askey", "Wendland", "Linear", "Power"]
    models = {name: getattr(xsphere, name)(variance=1.5, scale=4000, nugget=0.1) for name in families} | {
        "Spectral": xsphere.Spectral([0, 1, 0.5, 0.2], nugget=0.1),
        "Anisotropic": plain.anisotropic(angle=30, factor=2),
        "Sum": plain + xsphere.Exponential(variance=1e-4, scale=900).times("height", origin=5),
        "AxiallySymmetric": xsphere.AxiallySymmetric(
            amplitude=1, decay=1, persistence=0.5, shear=0.5, nugget=0.1
        ),
        "AxialFourier": dates.sphere.fit_axial(replicates="realization", method="nonparametric"),
        "Coregionalization": xsphere.Coregionalization(
            variables=("z", "height"),
            structures=(xsphere.Exponential(variance=1, scale=3000),),
            matrices=([[1, 0.5], [0.5, 1]],),
            nugget=[[0.1, 0], [0, 0.1]],
        ),
        "Calibrated": xsphere.model_from_dict(json.loads(automatic.attrs["model"])),
        "Contrasted": xsphere.model_from_dict(json.loads(mask.sphere.krige("z", to=grid).attrs["model"])),
        "SpaceTime": xsphere.SpaceTime(space=plain, time_scale=2, exponent=1.5, interaction=0.5, noise=0.1),
        "StationRecords": xsphere.model_from_dict(json.loads(records().sphere.fill_gaps().attrs["model"])),
        "Helmholtz": xsphere.Helmholtz(rotational=plain, factor=2, pole=(10, 70)),
        "Product": plain * xsphere.Spherical(variance=1, scale=9000),
        "LatitudeMatern": xsphere.LatitudeMatern(lat=[0, 60], variances=[1, 4], scales=[3000, 900]),
        "Kent": xsphere.distributions.Kent(lon=10, lat=20, kappa=8, beta=2, azimuth=30),
    }
    return results, models


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True)
    results, models = stored_things()
    if wanted := sys.argv[2:]:  # only what is new in a format that has its samples already
        results, models = (
            {name: one for name, one in own.items() if name in wanted} for own in (results, models)
        )
    for name, result in results.items():
        result.to_netcdf(folder / f"{name}.nc")
    (folder / "models.json").write_text(json.dumps({name: model.to_dict() for name, model in models.items()}))
    (folder / "expected.json").write_text(json.dumps({name: use() for name, use in uses_of(folder).items()}))
