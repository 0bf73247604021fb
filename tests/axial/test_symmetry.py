"""Size and power, as the share of independent sets of fields that a 5% test rejects."""

import numpy as np
import pytest
import xarray as xr

import xsphere
from tests.support import no_compute

GRID = xsphere.grid(5)
ROUGH = xsphere.Exponential(variance=1, scale=2000)
SMOOTH = xsphere.Matern(variance=1, scale=1000)


def trials(model, dates=5, count=200):
    fields = xsphere.simulate(model, to=GRID, realizations=count * dates, seed=1).values
    return xr.DataArray(fields.reshape(count, dates, 36, 72), GRID.coords, ("trial", "time", "lat", "lon"))


def rejected(test, fields, **options):
    found = [
        test(one, replicates="time", simulations=39, seed=seed, **options).p_value
        for seed, one in enumerate(fields)
    ]
    share = np.mean(np.array(found) <= 0.05)
    print(f"{test.__name__} rejected {share:.1%} of {len(found)}")
    return share


@pytest.mark.slow
@pytest.mark.parametrize(("model", "dates"), [(ROUGH, 5), (SMOOTH, 1)])
def test_size_of_the_isotropy_test(model, dates):
    climate = 10 * np.cos(np.radians(GRID.lat)) * (dates > 1)
    assert 0.015 < rejected(xsphere.isotropy_test, trials(model, dates) + climate) < 0.095


@pytest.mark.slow
def test_a_model_calibrates_the_isotropy_test_for_a_nugget():
    noisy = xsphere.Exponential(variance=0.02, scale=2000, nugget=1)
    fields = trials(noisy, dates=20, count=30)
    assert rejected(xsphere.isotropy_test, fields) > 0.5
    assert rejected(xsphere.isotropy_test, fields, model=noisy) < 0.2


@pytest.mark.parametrize("more", [[], [ROUGH]])
def test_calibrating_by_a_model_that_is_not_isotropic_warns(more):
    field = xsphere.simulate(ROUGH, to=xsphere.grid(20), seed=0)
    model = sum(more, start=SMOOTH.anisotropic(angle=90, factor=2))
    with pytest.warns(xsphere.XsphereWarning, match="not an isotropic model"):
        assert 0 < xsphere.isotropy_test(field, model=model, simulations=9, seed=0).p_value <= 1


def test_power_of_the_isotropy_test():
    stretched = trials(SMOOTH.anisotropic(angle=90, factor=2), dates=10, count=30)
    assert rejected(xsphere.isotropy_test, stretched) > 0.8
    stronger_north = trials(ROUGH, dates=10, count=30) * (1 + 0.5 * np.sin(np.radians(GRID.lat)))
    assert rejected(xsphere.isotropy_test, stronger_north) > 0.8


@pytest.mark.slow
def test_size_of_the_reversibility_test():
    fields = trials(SMOOTH.anisotropic(angle=90, factor=2)) * (2 + np.sin(np.radians(GRID.lat)))
    assert 0.015 < rejected(xsphere.reversibility_test, fields) < 0.095


def test_power_of_the_reversibility_test():
    assert (
        rejected(xsphere.reversibility_test, trials(SMOOTH.anisotropic(angle=45, factor=1.2), count=30)) > 0.8
    )


@pytest.mark.parametrize("test", [xsphere.isotropy_test, xsphere.reversibility_test])
def test_an_unnamed_dimension_gets_a_test_each(test):
    fields = trials(ROUGH, dates=2, count=1)[0]
    xr.testing.assert_allclose(test(fields, seed=0).isel(time=1), test(fields[1], seed=0))


@pytest.mark.parametrize("test", [xsphere.isotropy_test, xsphere.reversibility_test])
def test_chunks_and_layout_change_nothing(test):
    fields = trials(ROUGH, count=3)
    with no_compute():
        lazy = test(
            fields.isel(lat=slice(None, None, -1)).T.chunk(trial=2, time=2, lat=5), replicates="time", seed=0
        )
    xr.testing.assert_allclose(lazy.compute(), test(fields, replicates="time", seed=0))


@pytest.mark.parametrize("test", [xsphere.isotropy_test, xsphere.reversibility_test])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.rename(time="date"), "must name"),
        (lambda f: f[0].where(f.lat > -80), "NaN|gaps"),
        (lambda f: f[0] * 0 + 3, "does not vary"),
        (lambda f: f[0].isel(lon=slice(20)), "round the globe|full circle"),
    ],
)
def test_bad_input(test, spoil, message):
    with pytest.raises(xsphere.XsphereError, match=message):
        test(spoil(trials(ROUGH, count=2)), replicates="time")
