"""Patterns, variograms, models and simulation on awkward input: a right answer, or an XsphereError."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsphere
from tests.support import station_array, table, uniform_lon_lat
from xsphere.errors import InputError, XsphereError

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::xsphere.errors.XsphereWarning"),
]

MODEL = xsphere.Exponential(variance=1, scale=3000, nugget=0.1)
# Whole numbers are the same in every type.
LON, LAT = np.round(uniform_lon_lat(40))
NOISE = np.random.default_rng(0).integers(0, 30, (4, 8, 16))
STATIONS = station_array(LON, LAT, np.round(LAT / 2) + 50 + NOISE.reshape(4, -1)[:2, :40])
CELLS = {"time": np.arange(4), "lat": np.arange(-78.75, 90, 22.5), "lon": np.arange(16) * 22.5}
GRID = xr.DataArray(NOISE.astype(float), CELLS, name="z")
TARGET = table([0, 50], [10, -20])
QUICK = {"simulations": 19, "seed": 0}
NEAR = {"distances": [500, 2000, 4000]}

ON_POINTS = {
    "ripley_k": lambda p: p.sphere.ripley_k(),
    "ripley_k in a window": lambda p: p.sphere.ripley_k(window=xsphere.Band(-89, 89)),
    "cross_k": lambda p: p.sphere.cross_k(TARGET),
    "pair_correlation": lambda p: p.sphere.pair_correlation(),
    "nearest_neighbor_g": lambda p: p.sphere.nearest_neighbor_g(),
    "empty_space_f": lambda p: p.sphere.empty_space_f(),
    "j_function": lambda p: p.sphere.j_function(),
    "neighbor_distances": lambda p: p.sphere.neighbor_distances(),
    "clark_evans": lambda p: p.sphere.clark_evans(**QUICK),
    "envelope": lambda p: p.sphere.envelope(**QUICK, **NEAR),
    "kernel intensity": lambda p: p.sphere.ripley_k(intensity=xsphere.KernelIntensity(), **NEAR),
    "suggest_sites": lambda p: p.sphere.suggest_sites(2),
    "simulate": lambda p: xsphere.simulate(MODEL, to=p, seed=0),
}
ON_STATIONS = {
    "variogram": lambda z: z.sphere.variogram(bins=5),
    "correlogram": lambda z: z.sphere.variogram(bins=5, estimator="correlogram"),
    "general_relative": lambda z: z.sphere.variogram(bins=5, estimator="general_relative"),
    "fit": lambda z: z.sphere.variogram(bins=8, pooled=True).sphere.fit("exponential"),
    "fit_likelihood": lambda z: z.sphere.fit_likelihood(family="exponential", scale=3000),
    "fit_coregionalization": lambda z: xr.Dataset({"a": z, "b": z // 3}).sphere.fit_coregionalization(
        var=["a", "b"], structures=[xsphere.Exponential(variance=1, scale=3000)], bins=5
    ),
    "simulate given": lambda z: xsphere.simulate(MODEL, to=TARGET, given=z, seed=0),
}
ON_GRIDS = {
    "variogram": lambda z: z.sphere.variogram(bins=5),
    "axial_covariance": lambda z: z.sphere.axial_covariance(replicates="time"),
    "zonal_spectrum": lambda z: z.sphere.zonal_spectrum(),
    "circle_covariance": lambda z: z.sphere.circle_covariance(),
    "circle_variogram": lambda z: z.sphere.circle_variogram(),
    "fit_axial": lambda z: z.sphere.fit_axial(replicates="time", method="nonparametric", taper=20),
    "isotropy_test": lambda z: z.sphere.isotropy_test(replicates="time", **QUICK),
    "reversibility_test": lambda z: z.sphere.reversibility_test(replicates="time", **QUICK),
}
ON_VALUES = {f"{name} of stations": (STATIONS, call) for name, call in ON_STATIONS.items()} | {
    f"{name} of a grid": (GRID, call) for name, call in ON_GRIDS.items()
}


def first_is(z, value):
    changed = z.copy()
    changed.values.flat[0] = value
    return changed


def numbers(result):
    """Everything that a result says, as one flat array."""
    if isinstance(result, xsphere.Coregionalization):
        return np.ravel(result.matrices)
    if hasattr(result, "covariance_by_latitude"):
        return result.covariance_by_latitude([10, 30], [20, 30], 0)
    if isinstance(result, xsphere.Model):
        return result.variogram([100, 3000])
    if isinstance(result, pd.DataFrame):
        return result.select_dtypes("number").to_numpy().ravel()
    arrays = result.data_vars.values() if isinstance(result, xr.Dataset) else [result]
    return np.concatenate([np.ravel(array) for array in arrays])


def outcome(call, data):
    """None stands for a refusal."""
    try:
        return numbers(call(data))
    except XsphereError:
        return None


def assert_same(found, expected):
    assert (found is None) == (expected is None)
    if expected is not None:
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ON_VALUES)
def test_values_of_any_type_give_the_float64_answer(name):
    z, call = ON_VALUES[name]
    expected = numbers(call(z))
    assert np.isfinite(expected).any()
    for twin in (z.astype(np.uint8), z.astype(np.int64), z.astype(np.float32), z.chunk(time=1)):
        assert_same(outcome(call, twin), expected)


@pytest.mark.parametrize("name", ON_VALUES)
def test_a_masked_value_is_a_gap_and_an_infinite_one_is_refused(name):
    z, call = ON_VALUES[name]
    masked = z.copy(data=np.ma.masked_equal(first_is(z, -999).values, -999))
    expected = outcome(call, first_is(z, np.nan))
    assert (expected is None) == any(word in name for word in ON_CIRCLES.split())
    assert_same(outcome(call, masked), expected)
    assert outcome(call, first_is(z, np.inf)) is None


DEGENERATE = {
    "empty": lambda z: z[..., :0],
    "one": lambda z: z[..., :1],
    "two": lambda z: z[..., :: z.shape[-1] // 2],
    "one row": lambda z: z[..., :1, :],
    "constant": lambda z: z * 0 + 3,
    "zero": lambda z: z * 0,
    "all NaN": lambda z: z * np.nan,
    "doubled": lambda z: xr.concat([z, z], z.dims[1]),
    "no dates": lambda z: z[:0],
}

# Words in the names of the operations that must refuse each. All others must answer.
ON_CIRCLES = "axial zonal circle test"
REFUSED = {
    "empty": "stations grid",
    "one": f"fit correlogram relative variogram_of_stations {ON_CIRCLES}",
    "two": "fit_of likelihood coregionalization test",
    "one row": "fit_axial test",
    **dict.fromkeys(("constant", "zero"), "fit test"),
    **dict.fromkeys(("all NaN", "no dates"), f"fit simulate {ON_CIRCLES}"),
    "doubled": "fit_axial test",
}


@pytest.mark.parametrize("case", DEGENERATE)
@pytest.mark.parametrize("name", ON_VALUES)
def test_degenerate_values_give_one_answer_in_memory_and_lazily(name, case):
    z, call = ON_VALUES[name]
    z = DEGENERATE[case](z)
    found = outcome(call, z)
    assert (found is None) == any(word in name.replace(" ", "_") for word in REFUSED[case].split())
    if (name, case) == ("simulate given of stations", "all NaN"):  # lazy data cannot be looked at in advance
        assert np.isnan(numbers(call(z.chunk()))).all()
    else:
        assert_same(outcome(call, z.chunk()), found)
    if found is not None:
        assert not np.isinf(found).any()
        if case == "all NaN":
            assert not np.nan_to_num(found).any()
        if case in ("empty", "no dates"):
            assert found.size == 0


def test_degenerate_variograms_have_their_known_values():
    for z in (STATIONS, GRID):
        np.testing.assert_allclose((z * 0 + 3).sphere.variogram(bins=3).gamma, 0, atol=1e-12)
    bins = [1, 5000, 9000]
    once, twice = (z.sphere.variogram(bins=bins) for z in (STATIONS, DEGENERATE["doubled"](STATIONS)))
    np.testing.assert_allclose(twice.gamma, once.gamma)
    np.testing.assert_array_equal(twice.pairs, 4 * once.pairs)


def points(lon, lat):
    return xr.Dataset(coords={"lon": ("station", lon), "lat": ("station", lat)})


@pytest.mark.slow
@pytest.mark.parametrize("name", ON_POINTS)
def test_coordinates_of_any_type_give_the_float64_answer(name):
    call = ON_POINTS[name]
    expected = numbers(call(points(LON, LAT)))
    for dtype in (np.int16, np.float32):
        assert_same(outcome(call, points(LON.astype(dtype), LAT.astype(dtype))), expected)
    masked = np.ma.masked_array(LAT, np.arange(40) == 0)
    unlocated = numbers(call(points(LON, masked.filled(np.nan))))
    for lat in (masked, masked.filled(np.inf)):
        assert_same(outcome(call, points(LON, lat)), unlocated)


FEW = {
    "empty": (LON[:0], LAT[:0]),
    "one": (LON[:1], LAT[:1]),
    "two": (LON[:2], LAT[:2]),
    "one place": (np.full(5, 10.0), np.full(5, 20.0)),
    "all NaN": (LON * np.nan, LAT * np.nan),
    "doubled": (np.tile(LON, 2), np.tile(LAT, 2)),
}


@pytest.mark.parametrize("case", FEW)
@pytest.mark.parametrize("name", ON_POINTS)
def test_degenerate_patterns_give_one_answer_as_a_table_and_a_dataset(name, case):
    found = outcome(ON_POINTS[name], points(*FEW[case]))
    assert_same(outcome(ON_POINTS[name], table(*FEW[case])), found)
    needs_a_pair = name not in ("cross_k", "suggest_sites", "simulate")
    assert (found is None) == (case in ("empty", "all NaN") or (case == "one" and needs_a_pair))
    assert found is None or not np.isinf(found).any()


@pytest.mark.parametrize("method", ["covariance", "variogram"])
@pytest.mark.parametrize(
    "model",
    [MODEL, xsphere.Matern(variance=1, scale=900), MODEL + MODEL, xsphere.Spectral([1, 2, 1])],
    ids=lambda model: type(model).__name__,
)
def test_models_take_distances_of_any_type(model, method):
    call, distances = getattr(model, method), np.array([0.0, 100, 200])
    assert call([]).shape == (0,)
    for dtype in (np.uint8, np.float32):
        np.testing.assert_allclose(call(distances.astype(dtype)), call(distances))
    masked = np.ma.masked_equal(distances, 100)
    np.testing.assert_array_equal(np.asarray(call(masked)), [call(0), np.nan, call(200)])
    assert not np.isinf(call([np.inf])).any()


BILLION = 10**9
ABSURD = {
    "bins": lambda: STATIONS.sphere.variogram(bins=BILLION),
    "lazy bins": lambda: GRID.chunk().sphere.variogram(bins=BILLION),
    "distances": lambda: STATIONS.sphere.ripley_k(distances=100 * BILLION),
    "envelope": lambda: STATIONS.sphere.envelope(simulations=BILLION),
    "clark_evans": lambda: STATIONS.sphere.clark_evans(simulations=100 * BILLION),
    "sites": lambda: STATIONS.sphere.suggest_sites(BILLION),
    "isotropy": lambda: GRID.sphere.isotropy_test(replicates="time", simulations=BILLION),
    "reversibility": lambda: GRID.sphere.reversibility_test(replicates="time", simulations=BILLION),
    "realizations": lambda: xsphere.simulate(MODEL, to=GRID, realizations=BILLION),
    "lazy realizations": lambda: xsphere.simulate(MODEL, to=GRID, realizations=BILLION, chunks="auto"),
    "circles": lambda: xsphere.simulate_circle(MODEL, realizations=BILLION),
    "degree": lambda: xsphere.simulate(MODEL, to=TARGET, method="harmonics", lmax=1_000_000),
    "global factor": lambda: xsphere.simulate(MODEL, to=xsphere.grid(0.5), method="cholesky", chunks="auto"),
    "spectrum": lambda: MODEL.spectrum(100_000),
    "points": lambda: xsphere.Binomial(1000 * BILLION).sample(),
}


@pytest.mark.parametrize("name", ABSURD)
def test_absurd_requests_are_refused(name):
    with pytest.raises(InputError, match=r"memory|at most"):
        ABSURD[name]()
