"""A result does not depend on how its input is spelled."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pint_xarray  # noqa: F401  (registers .pint)
import pytest
import xarray as xr
from hypothesis import given, settings

import xsphere
from tests.support import seeds, table, uniform_lon_lat

MODEL = xsphere.Exponential(variance=1, scale=3000, nugget=0.1)
TARGET = xsphere.grid(60).assign(h=lambda grid: grid.lat * grid.lon)
OPERATIONS = {
    "krige": lambda obj, **by: xsphere.krige(obj, "z", to=TARGET, model=MODEL, drift="h", **by),
    "krige_mean": lambda obj, **by: xsphere.krige_mean(obj, "z", model=MODEL, over=TARGET, **by),
    "interpolate": lambda obj, **by: xsphere.interpolate(obj, "z", to=TARGET, method="triangulation", **by),
    "cross_validate": lambda obj, **by: xsphere.cross_validate(obj, "z", method="nearest", **by)[["rmse"]],
    "variogram": lambda obj, **by: xsphere.variogram(obj, "z", bins=[0, 6e3, 9e3, 12e3], **by),
    "fit_harmonics": lambda obj, **by: xr.merge([xsphere.fit_harmonics(obj, "z", lmax=1, damping=0, **by)]),
}


def records(seed):
    """Three dates of 25 stations, of which each misses some but the first."""
    rng, (lon, lat) = np.random.default_rng(seed), uniform_lon_lat(25, seed)
    stations = pd.DataFrame(
        {"id": [f"S{n:02}" for n in range(25)], "lon": lon, "lat": lat, "h": rng.integers(0, 99, 25)}
    )
    rows = stations.merge(pd.DataFrame({"time": pd.date_range("2000", periods=3)}), how="cross")
    rows = rows.assign(z=rng.normal(size=75))
    return rows[(rng.random(75) < 0.8) | (rows.time == "2000")].reset_index(drop=True)


def located(rows):
    return gpd.GeoDataFrame(
        rows, geometry=table(rows.lon.astype(float), rows.lat.astype(float)).geometry.array
    )


def cube(rows):
    fixed = rows.groupby("id")[["lon", "lat", "h"]].first().to_xarray()
    return fixed.assign(z=rows.set_index(["time", "id"]).z.to_xarray()).set_coords(["lon", "lat"])


def ragged(rows):
    counts = ("id", rows.groupby("id").size().values, {"sample_dimension": "obs"})
    return cube(rows).drop_dims("time").assign(n=counts, time=("obs", rows.time), z=("obs", rows.z))


def padded(rows):
    own = rows.assign(obs=rows.groupby("id").cumcount()).set_index(["id", "obs"])[["time", "z"]].to_xarray()
    return cube(rows).drop_dims("time").merge(own).set_coords("time")


def in_arrow(rows):
    return rows.convert_dtypes(dtype_backend="pyarrow")


LONG = {
    "shuffled": lambda rows: located(rows.sample(frac=1, random_state=0)),
    "projected": lambda rows: located(rows).to_crs("ESRI:54009"),
    "nullable": lambda rows: located(rows.convert_dtypes()),
    "arrow": lambda rows: located(in_arrow(rows)),
    "zoned to_xarray": lambda rows: rows.assign(
        time=rows.time.dt.tz_localize("UTC").dt.tz_convert("CET")
    ).to_xarray(),
    "to_xarray": lambda rows: rows.to_xarray(),
    "nullable to_xarray": lambda rows: rows.convert_dtypes().to_xarray(),
    "arrow to_xarray": lambda rows: in_arrow(rows).to_xarray(),
    "geometry to_xarray": lambda rows: located(rows).drop(columns=["lon", "lat"]).to_xarray(),
}
SPREAD = {
    "cube": cube,
    "transposed": lambda rows: cube(rows).transpose("id", "time"),
    "array": lambda rows: cube(rows).set_coords("h").z,
    "lazy": lambda rows: cube(rows).chunk(time=1, id=9),
    "to_dataset": lambda rows: xsphere.to_dataset(located(rows), by="time"),
    "indexed to_xarray": lambda rows: rows.set_index(["time", "id"]).to_xarray(),
    "nullable indexed to_xarray": lambda rows: rows.convert_dtypes().set_index(["id", "time"]).to_xarray(),
    "arrow indexed to_xarray": lambda rows: in_arrow(rows).set_index(["time", "id"]).to_xarray(),
    "ragged": ragged,
    "padded": padded,
    "pint": lambda rows: cube(rows).pint.quantify(z="kelvin", h="m", lon="degree", lat="degree"),
    "radians in pint": lambda rows: (
        cube(rows).pint.quantify(lon="degree", lat="degree").pint.to(lon="rad", lat="rad")
    ),
    "length one": lambda rows: cube(rows).reset_coords().expand_dims(["band", "level"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("spelling", [*LONG, *SPREAD])
@settings(max_examples=2)
@given(seed=seeds)
def test_station_records(spelling, seed, tmp_path_factory):
    rows = records(seed)
    obj, by = (LONG[spelling](rows), {"by": "time"}) if spelling in LONG else (SPREAD[spelling](rows), {})
    for operation in OPERATIONS.values():
        expected, found = operation(located(rows), by="time"), operation(obj, **by)
        xr.testing.assert_allclose(found.squeeze(drop=True), expected, atol=1e-6)
        found.to_netcdf(tmp_path_factory.mktemp("results") / "result.nc")


GRIDS = {
    "two-dimensional": lambda z: xr.DataArray(
        z.values,
        {n: (("y", "x"), z[n].broadcast_like(z[0]).values) for n in ("lon", "lat")},
        ("time", "y", "x"),
    ),
    "repeated in time": lambda z: xr.DataArray(
        z.values,
        {n: (("time", "y", "x"), z[n].broadcast_like(z).values) for n in ("lon", "lat")},
        ("time", "y", "x"),
    ),
    "westward": lambda z: z.assign_coords(lon=("lon", -z.lon.values, {"units": "degrees_west"})),
    "packed": lambda z: (4 * z - 8).assign_attrs(scale_factor=0.25, add_offset=2),
    "pint": lambda z: z.pint.quantify({"z": "K", "lon": "degree", "lat": "degree"}),
    "length one": lambda z: z.expand_dims(band=[1]),
}


@pytest.mark.parametrize("spelling", GRIDS)
def test_grids(spelling):
    grid, places = xsphere.grid(20), table(*uniform_lon_lat(5))
    z = grid.assign(z=(("time", "lat", "lon"), np.random.default_rng(0).normal(size=(2, 9, 18)))).z
    for operation in (
        xsphere.mean,
        xsphere.spectrum,
        lambda obj: xsphere.to_harmonics(obj, lmax=3),
        lambda obj: xsphere.variogram(obj, bins=[1e3, 5e3, 9e3]).gamma,
        lambda obj: xsphere.interpolate(obj, to=places, method="inverse_distance").z,
    ):
        found, expected = operation(GRIDS[spelling](z).rename("z")), operation(z)
        found, expected = (
            one.to_dataarray() if isinstance(one, xr.Dataset) else one for one in (found, expected)
        )
        np.testing.assert_allclose(found.squeeze(), expected.squeeze(), atol=1e-9)
