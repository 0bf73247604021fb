"""Graphs on a fine grid hold its axes and not its points, and what they leave out is rebuilt exactly."""

import pickle

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import xsphere
from tests.support import seeds, station_array, uniform_lon_lat
from xsphere.core.parallel.compression import Compressible, opened

MODEL = xsphere.Exponential(variance=1, scale=900)
STATIONS = station_array(*uniform_lon_lat(40), np.arange(40.0))
COARSE = xsphere.grid(30)


def north_of(field):
    return xsphere.grid(float(field.lat[1] - field.lat[0]), mask=xsphere.Band(0, 90))


OPERATIONS = {
    "variogram": lambda field: field.sphere.variogram(area_weighted=True),
    "k": lambda field: (field > 0.5).sphere.ripley_k(),
    "mean": lambda field: field.sphere.mean(region=xsphere.Band(0, 40)),
    "centre of mass": lambda field: field.sphere.center_of_mass(),
    "aggregate": lambda field: field.sphere.aggregate(to=COARSE),
    "interpolation": lambda field: field.sphere.interpolate(to=COARSE, method="nearest"),
    "cross-validation": lambda field: field.sphere.cross_validate(method="nearest"),
    "harmonic fit": lambda field: field.sphere.fit_harmonics(lmax=3),
    "cap fit": lambda field: field.sphere.fit_cap_harmonics(cap=xsphere.Cap(0, 0, 8000), kmax=2),
    "vorticity": lambda field: xr.Dataset({"u": field, "v": field}).sphere.vorticity(),
    "simulation": lambda field: xsphere.simulate(MODEL, to=field, seed=0, chunks="auto"),
    "masked target": lambda field: STATIONS.sphere.krige(to=north_of(field), model=MODEL, chunks="auto"),
    "conditioning": lambda field: xsphere.simulate(
        MODEL, to=north_of(field), given=STATIONS, seed=0, chunks="auto"
    ),
}


def lazy_field(step):
    grid = xsphere.grid(step, kind="poles")
    values = da.random.default_rng(0).random((2, grid.lat.size, grid.lon.size), chunks=(1, -1, -1))
    return xr.DataArray(values, grid.coords, ("time", "lat", "lon"), "z")


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_graph_takes_under_two_bytes_a_point(name):
    field = lazy_field(0.5)
    assert len(cloudpickle.dumps(dict(OPERATIONS[name](field).__dask_graph__()))) < 2 * field[0].size


@pytest.mark.slow
@pytest.mark.parametrize("name", OPERATIONS)
def test_rebuilt_inputs_change_nothing(monkeypatch, name):
    field = lazy_field(10)
    expected = OPERATIONS[name](field).compute()
    monkeypatch.setattr("xsphere.labeled.chunking._FEWEST_WORTH_REBUILDING", 0)
    monkeypatch.setattr("xsphere.core.parallel.compression.LEAST_BYTES", 100)
    sent = pickle.loads(cloudpickle.dumps(OPERATIONS[name](field)))
    xr.testing.assert_identical(dask.compute(sent)[0], expected)


@given(seeds, arrays.scalar_dtypes(), st.sampled_from([0, 7, 9001, 70_001]), st.sampled_from("CF"))
def test_a_parcel_keeps_any_array(seed, dtype, length, order):
    regular = np.zeros((length, 3), dtype, order)
    regular.ravel("K").view(np.uint8)[: length // 50] = 1
    contents = [regular, regular[::2], np.random.default_rng(seed).normal(size=length), "text"]
    found = opened(pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(Compressible(contents))))))
    for got, expected in zip(found, contents, strict=True):
        np.testing.assert_array_equal(got, expected)
    assert found[0].flags.writeable  # numba would compile again for a read-only array


def test_small_inputs_are_no_roots_for_a_scheduler_to_put_last():
    dates = station_array(*uniform_lon_lat(40), np.ones((50, 40))).chunk(time=1)
    (field,) = dask.optimize(dates.sphere.krige(to=COARSE, model=MODEL).z.data)
    assert sum(key[0].startswith("input") for key in field.__dask_graph__()) < 10
