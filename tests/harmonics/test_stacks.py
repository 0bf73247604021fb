import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from numpy.testing import assert_allclose

from tests.harmonics.test_transforms import GAUSSIAN, LATITUDES, LON
from tests.support import seeds
from xsphere.errors import InputError
from xsphere.harmonics.numerics import batched_analysis, batched_synthesis
from xsphere.harmonics.transforms import from_harmonics, to_harmonics
from xsphere.labeled.grids import grid
from xsphere.labeled.locating import locate
from xsphere.labeled.rings import find_rings


def noise(lat=GAUSSIAN, lon=LON, seed=0):
    values = np.random.default_rng(seed).normal(size=(21, len(lat), len(lon)))
    return xr.DataArray(values, {"time": np.arange(21), "lat": lat, "lon": lon}, name="z")


def assert_equals_ducc(stack, atol=1e-12, **options):
    """Blocks of one field go to ducc0."""
    coefficients = to_harmonics(stack, **options)
    assert coefficients.dtype == stack.dtype
    assert_allclose(coefficients, to_harmonics(stack.chunk(time=1), **options), rtol=0, atol=atol)
    assert_allclose(
        from_harmonics(coefficients), from_harmonics(coefficients.chunk(time=1)), rtol=0, atol=atol
    )


@pytest.mark.parametrize("lat", [*LATITUDES.values(), np.linspace(-90, 90, 18), np.arange(-72.0, 90, 36)])
@pytest.mark.parametrize(("lon", "lmax"), [(LON - 175, None), (np.arange(15) * 24, None), (LON, 0), (LON, 1)])
def test_noise_equals_ducc(lat, lon, lmax):
    assert_equals_ducc(noise(lat, lon), lmax=lmax, normalization="schmidt")


@pytest.mark.parametrize("lmax", [63, 70])
def test_high_orders_that_vanish_near_the_poles(lmax):
    globe = grid(2.5)
    values = np.random.default_rng(0).normal(size=(72, 72, 144))
    stack = xr.DataArray(values, {"time": np.arange(72), "lat": globe.lat, "lon": globe.lon}, name="z")
    assert_equals_ducc(stack, lmax=lmax)


@pytest.mark.parametrize("fields", [1, 21])
@pytest.mark.parametrize("dims", [("lat", "lon"), ("lon", "lat")])
@pytest.mark.parametrize("columns", [slice(None), slice(None, None, -1), np.roll(np.arange(36), 5)])
def test_results_are_written_in_any_order_of_the_grid(fields, dims, columns):
    smooth = from_harmonics(to_harmonics(noise()[:fields]))
    stack = smooth.isel(lat=slice(None, None, -1), lon=columns).transpose("time", *dims)
    xr.testing.assert_allclose(from_harmonics(to_harmonics(stack)), stack, atol=1e-12)


@pytest.mark.parametrize(("rows", "lmax"), [(2, 0), (3, 1), (4, 40), (19, 1100)])
def test_synthesis_of_any_degree_on_few_rings(rows, lmax):
    real = np.random.default_rng(0).normal(size=(3, lmax + 1, 2 * lmax + 1))
    coords = {"degree": np.arange(lmax + 1), "order": np.arange(-lmax, lmax + 1), "normalization": "4pi"}
    stack = xr.DataArray(real, coords, ("time", "degree", "order"))
    lon = np.linspace(3, 363, 2 * lmax + 2, endpoint=False)
    target = xr.Dataset(coords={"lat": np.linspace(-90, 90, rows), "lon": lon})
    assert batched_synthesis.pays_off(find_rings(locate(target)), lmax, per_block=3)
    together, apart = (from_harmonics(stack.chunk(time=n), to=target).compute() for n in (3, 1))
    assert_allclose(together, apart, rtol=0, atol=1e-10 * (lmax + 1))


def test_float32():
    assert_equals_ducc(noise().astype("f4"), atol=1e-5)


@given(seeds)
def test_chunks_and_order_do_not_matter(seed):
    rng, stack = np.random.default_rng(seed), noise(seed=seed)
    shuffled = stack.isel(lat=rng.permutation(18), lon=rng.permutation(36)).T
    lazy = to_harmonics(shuffled.chunk(time=int(rng.integers(1, 22))))
    assert_allclose(lazy, to_harmonics(stack), atol=1e-13)
    assert_allclose(to_harmonics(from_harmonics(lazy)), lazy, atol=1e-13)


def test_only_the_triangle_is_read():
    whole = to_harmonics(noise())
    for filler in (7, np.nan):
        assert_allclose(
            from_harmonics(whole.where(abs(whole.order) <= whole.degree, filler)), from_harmonics(whole)
        )
    with pytest.raises(InputError, match="fillna"):
        from_harmonics(whole.where(whole.degree < 3))


@pytest.mark.parametrize(
    ("step", "lmax", "fields", "used"),
    [
        (10, 17, 21, True),
        (10, 18, 21, False),
        (1, 179, 12, False),
        (0.5, 359, 999, True),
        (0.25, 719, 999, False),
    ],
)
def test_tables_are_bounded_and_must_pay(step, lmax, fields, used):
    assert batched_analysis.pays_off(find_rings(locate(grid(step))), lmax, fields=fields, per_block=8) == used


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
@pytest.mark.parametrize("rows", [200, 207, 223, 241])
@pytest.mark.parametrize("has_poles", [True, False])
def test_noise_on_a_fine_grid_equals_ducc(rows, has_poles, dtype, tolerance, monkeypatch):
    lat = np.linspace(-90, 90, rows) if has_poles else (np.arange(rows) + 0.5) * 180 / rows - 90
    values = np.random.default_rng(0).normal(size=(35, rows, 500)).astype(dtype)
    stack = xr.DataArray(
        values, {"lat": lat, "lon": np.arange(500) * 0.72 - 170}, ("time", "lat", "lon"), "z"
    )
    some = [0, 17, 34]
    expected = to_harmonics(stack[some])
    monkeypatch.setattr("xsphere.harmonics.numerics.engine.analyze", None)
    assert_allclose(to_harmonics(stack)[some], expected, rtol=0, atol=tolerance * float(abs(expected).max()))
