"""Every harmonic operation on awkward input gives the right answer or an XsphereError."""

import numpy as np
import pytest
import xarray as xr

import xsphere

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::xsphere.XsphereWarning")

GRID, CAP = xsphere.grid(15), xsphere.Cap(0, 0, 8000)
WHOLE_NUMBERS = np.random.default_rng(0).integers(-9, 9, (2, 12, 24))
SCALAR = ["to_harmonics", "spectrum", "gradient", "laplacian", "inverse_laplacian", "biharmonic"]
VECTOR = ["vorticity", "divergence", "streamfunction", "velocity_potential", "helmholtz", "to_winds"]
VECTOR += ["to_vector_harmonics", "kinetic_energy_spectrum"]
OPERATIONS = {
    **{name: lambda d, name=name: getattr(xsphere, name)(d, "u") for name in SCALAR},
    **{name: lambda d, name=name: getattr(xsphere, name)(d, "u", "v") for name in VECTOR},
    "advection": lambda d: d.sphere.advection("u", "u", "v"),
    "differences": lambda d: d.sphere.vorticity("u", "v", method="differences"),
    "from_harmonics": lambda d: d.u.sphere.to_harmonics().sphere.from_harmonics(),
    "from_vector_harmonics": lambda d: d.sphere.to_vector_harmonics("u", "v").sphere.from_vector_harmonics(),
    "cross_spectrum": lambda d: d.u.sphere.cross_spectrum(d.v),
    "covariance_function": lambda d: d.u.sphere.covariance_function(),
    "truncate": lambda d: d.u.sphere.truncate(lmax=3),
    "gaussian_filter": lambda d: d.u.sphere.gaussian_filter(half_width=2000),
    "spectral_filter": lambda d: d.u.sphere.spectral_filter(response=lambda degree: 1 / (1 + degree)),
    "rotate_harmonics": lambda d: d.u.sphere.rotate_harmonics(pole=(10, 20)),
    "fit_harmonics": lambda d: d.u.sphere.fit_harmonics(lmax=3),
    "fit_cap_harmonics": lambda d: d.u.sphere.fit_cap_harmonics(cap=CAP, kmax=1).sphere.from_cap_harmonics(
        to=GRID
    ),
}
operations = pytest.mark.parametrize("name", OPERATIONS)


def wind(values):
    dims = ("time", "lat", "lon")
    return xr.Dataset({"u": (dims, values), "v": (dims, values[::-1])}, GRID.coords)


def numbers(result):
    arrays = result.data_vars.values() if isinstance(result, xr.Dataset) else [result]
    return [np.asarray(array, float) for array in arrays]


def outcome(name, data):
    try:
        return numbers(OPERATIONS[name](data))
    except xsphere.XsphereError:
        return None


@operations
@pytest.mark.parametrize("dtype", ["int16", "float32", ">f8"])
def test_any_number_type_equals_float64(name, dtype):
    expected = numbers(OPERATIONS[name](wind(WHOLE_NUMBERS.astype(float))))
    for found, wanted in zip(
        numbers(OPERATIONS[name](wind(WHOLE_NUMBERS.astype(dtype)))), expected, strict=True
    ):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-4 * np.nanmax(np.abs(wanted)))


@operations
def test_a_masked_array_is_its_twin_with_gaps(name):
    masked = np.ma.masked_equal(WHOLE_NUMBERS, 3)
    expected = outcome(name, wind(masked.astype(float).filled(np.nan)))
    take_gaps = ("gradient", "laplacian", "vorticity", "divergence", "advection", "differences")
    assert (expected is not None) == (name in take_gaps or name.startswith("fit_"))
    np.testing.assert_equal(outcome(name, wind(masked)), expected)


@operations
def test_zero_gives_zero(name):
    assert not any(
        np.nan_to_num(values).any() for values in numbers(OPERATIONS[name](wind(0.0 * WHOLE_NUMBERS)))
    )


@operations
@pytest.mark.parametrize("lazy", [False, True])
def test_nothing_comes_of_nothing(name, lazy):
    for data in (wind(np.nan * WHOLE_NUMBERS), wind(WHOLE_NUMBERS[:0]), wind(WHOLE_NUMBERS).isel(lat=[])):
        assert all(np.isnan(values).all() for values in outcome(name, data.chunk() if lazy else data) or [])


@operations
def test_infinity_is_refused(name):
    assert outcome(name, wind(np.where(WHOLE_NUMBERS == 3, np.inf, WHOLE_NUMBERS))) is None


@operations
@pytest.mark.parametrize("part", [{"lat": [3], "lon": [4]}, {"lat": [3, 3, 4]}])
def test_one_point_or_a_repeated_row_gives_no_infinity(name, part):
    found = outcome(name, wind(WHOLE_NUMBERS).isel(part))
    assert (found is not None) == (name.startswith("fit_") and len(part["lat"]) > 1)
    assert not any(np.isinf(values).any() for values in found or [])


@pytest.mark.slow
@pytest.mark.parametrize(
    "request_",
    [
        lambda u: u.sphere.to_harmonics(lmax=100_000),
        lambda u: u.sphere.fit_harmonics(lmax=100_000),
        lambda u: u.sphere.fit_cap_harmonics(cap=CAP, kmax=100_000),
        lambda u: u.sphere.to_harmonics().sphere.from_harmonics(to=xsphere.grid(0.0001)),
        lambda u: u.sphere.to_harmonics().sphere.from_harmonics(to=xsphere.grid(0.0001), chunks="auto"),
        lambda u: u.sphere.covariance_function(distances=10**12),
    ],
)
def test_absurd_requests_are_refused(request_):
    with pytest.raises(xsphere.XsphereError, match=r"memory|too high"):
        request_(wind(WHOLE_NUMBERS).u)
