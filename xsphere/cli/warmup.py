"""Small runs of the main jobs, which leave their kernels compiled in the cache."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

import xsphere


def compile_kernels() -> Iterator[str]:
    """Gives the name of each job when it is done."""
    rng, places = np.random.default_rng(0), xsphere.lattice("fibonacci", count=1200)
    lon, lat = places.geometry.x.to_numpy(), places.geometry.y.to_numpy()
    values = np.cos(np.radians(3 * lat)) * np.sin(np.radians(lon)) + rng.normal(0, 0.1, (24, len(places)))
    dates = xr.date_range("2000", periods=len(values))
    many = xr.DataArray(
        values, {"time": dates, "lon": ("station", lon), "lat": ("station", lat)}, ("time", "station"), "z"
    )
    few, coarse = many[:, ::20], xsphere.grid(6)
    gappy, fields = (
        few.where(rng.random(few.shape) < 0.9),
        xsphere.sample(few, to=xsphere.grid(2), method="nearest"),
    )
    jobs: dict[str, Callable[[], object]] = {
        "kriging": lambda: [xsphere.krige(one[0], to=coarse) for one in (few, many)],
        "cross-validation and checks": lambda: [
            xsphere.cross_validate(few[0]),
            xsphere.check_stations(gappy),
        ],
        "records in time": lambda: [xsphere.krige(gappy, to=coarse, time="time"), xsphere.fill_gaps(gappy)],
        "other interpolators": lambda: [
            xsphere.interpolate(few[0], to=coarse, method=name)
            for name in ("inverse_distance", "spline", "triangulation")
        ],
        "variograms": lambda: [xsphere.variogram(one) for one in (many[0], few, fields[0])],
        "point patterns": lambda: xsphere.envelope(places[::6], simulations=39, seed=0),
        "harmonics": lambda: xsphere.from_harmonics(xsphere.to_harmonics(fields)),
    }
    for name, job in jobs.items():
        with warnings.catch_warnings(action="ignore", category=xsphere.XsphereWarning):
            job()
        yield name
