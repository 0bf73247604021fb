import numpy as np
import pytest
import shapely
from scipy import stats

from tests.support import cartesian, table
from xsphere import DEGREES, XsphereError
from xsphere.spherical.vectors import lon_lat


@pytest.mark.slow
@pytest.mark.parametrize("axial", [False, True])
@pytest.mark.parametrize(("method", "size"), [("cap", 25), ("fisher", 5), ("median", 50), ("bootstrap", 12)])
def test_coverage(method, size, axial):
    trials = 200 if method == "median" else 400
    points = stats.vonmises_fisher(cartesian(175, 40), 20).rvs(trials * size, random_state=1)
    if axial:
        points[::2] *= -1
    samples = table(*lon_lat(points), trial=np.arange(len(points)) // size)
    regions = samples.sphere.confidence_region(method, by="trial", axial=axial, resamples=199, seed=0)
    covered = regions.contains(shapely.Point(175, 40)).mean()
    print(method, size, axial, covered)
    assert regions.is_valid.all()
    assert abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / trials)
    assert regions.contains(shapely.Point(-5, -40)).mean() == (covered if axial else 0)


def test_a_cap_over_the_pole():
    region = table([0, 90, 180, 270], [80] * 4).sphere.confidence_region("fisher", sphere=DEGREES)
    np.testing.assert_allclose(region.total_bounds, [-180, 90 - region.semi_major.item(), 180, 90], atol=0.01)


@pytest.mark.parametrize("method", ["cap", "fisher", "median", "bootstrap"])
def test_degenerate_groups(method):
    points = table([3] * 6 + [0, 180] * 3 + [9], [0] * 13, g=list("aaaaaabbbbbbc"))
    regions = points.sphere.confidence_region(method, by="g", seed=0)
    assert regions.semi_major["a"] < 1e-6
    assert regions.geometry["b"].area == 360 * 180
    assert regions.geometry["c"] is None


@pytest.mark.parametrize(
    "options", [{"level": 95}, {"method": "box"}, {"method": "bootstrap", "simulations": 5}]
)
def test_bad_options(options):
    with pytest.raises(XsphereError, match=list(options)[-1]):
        table(range(9), range(9)).sphere.confidence_region(**options)
