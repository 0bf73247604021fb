"""What a user would do with each stored thing, reduced to a few numbers."""

import json
from functools import partial

import numpy as np
import xarray as xr

import xsphere
from tests.support import station_array, table, uniform_lon_lat

STATIONS = table([0, 30, -100, 150], [0, 40, -20, 70], z=[1, 2, 4, 3], height=[0, 100, 50, 20])
PLACES = table([10, -40], [5, 30], height=[10, 60])
MODEL = xsphere.Exponential(variance=1, scale=3000)


def records():
    values = np.sin(np.arange(360).reshape(12, 30)) + np.arange(30) % 3
    return station_array(*uniform_lon_lat(30), np.where(values < 2.9, values, np.nan))


def drawn(result):
    return [line.get_ydata() for line in result.sphere.plot().lines][-1]


USES = {
    "field": lambda r: [r.sphere.mean("z"), xsphere.model_from_dict(json.loads(r.attrs["model"])).sill],
    "automatic_field": lambda r: [*r.sphere.mean("z_quantile"), *r.sphere.mean("z_probability")],
    "masked_grid": lambda r: STATIONS.sphere.krige("z", to=r, model=MODEL).z.count("lon"),
    "k": drawn,
    "envelope": lambda r: [len(drawn(r)), r.p_value, *r.global_upper],
    "variogram": lambda r: r.sphere.fit("linear").variogram([3000, 6000]),
    "validation": lambda r: r.sphere.grid_errors(to=xsphere.grid(30), method="nearest").rmse,
    "harmonics": lambda r: r.sphere.from_harmonics().z.sel(lat=15),
    "healpix_harmonics": lambda r: r.sphere.from_harmonics().z,
    "station_check": lambda r: [r.flag.sum(), (r.fault != "").sum(), *r.sphere.mean("expected")],
    "vector_harmonics": lambda r: r.sphere.from_vector_harmonics().u.sel(lat=15),
    "cap_harmonics": lambda r: r.sphere.from_cap_harmonics(to=PLACES).z,
    "variogram_in_time": lambda r: (
        r.sphere.fit(interaction=0, exponent=1, nugget=0, scale=3000, time_scale=1).sill
    ),
    "spectrum": lambda r: xsphere.Spectral(r).covariance([0, 3000]),
}


def use_model(name, stored):
    if name == "Kent":
        return xsphere.distributions.from_dict(stored).density(PLACES)
    model = xsphere.model_from_dict(stored)
    if name == "Coregionalization":
        return STATIONS.sphere.cokrige(["z", "height"], to=PLACES, model=model)[["z", "z_variance"]]
    if name == "Helmholtz":
        return STATIONS.sphere.krige(vector=("z", "height"), to=PLACES, model=model)[["z", "z_variance"]]
    if name in ("SpaceTime", "StationRecords"):
        return records().sphere.krige(to=PLACES, model=model, time="time")[["z", "z_variance"]].to_array()
    if name in ("Calibrated", "Contrasted"):  # which need more stations to take effect
        many = table(*uniform_lon_lat(30), z=np.sin(np.arange(30)))
        return many.sphere.krige("z", to=PLACES, model=model, quantiles=0.9).z_quantile
    return STATIONS.sphere.krige("z", to=PLACES, model=model)[["z", "z_variance"]]


def uses_of(folder):
    def numbers(use, *arguments):
        return np.ravel(use(*arguments)).astype(float).tolist()

    uses = {
        path.stem: partial(numbers, USES[path.stem], xr.load_dataset(path))
        for path in sorted(folder.glob("*.nc"))
    }
    models = json.loads((folder / "models.json").read_text())
    return uses | {name: partial(numbers, use_model, name, stored) for name, stored in models.items()}
