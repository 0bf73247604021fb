from itertools import combinations

import numpy as np
import pytest

import xsphere
from tests.support import table, uniform_lon_lat
from xsphere import InputError

A, B, C = (table(*uniform_lon_lat(200, seed)) for seed in range(3))
MEASURED = xsphere.triangle(A, B, C).assign(
    a=B.sphere.distance(C), b=C.sphere.distance(A), c=A.sphere.distance(B)
)


@pytest.mark.parametrize("names", list(combinations(MEASURED.columns.drop("area"), 3)), ids="-".join)
def test_any_three_parts_give_the_measured_triangle(names):
    found = xsphere.solve_triangle(**{name: MEASURED[name] for name in names})
    misfit = sum(abs(found[name] / MEASURED[name].values - 1) for name in MEASURED)
    assert (misfit.min("solution") if "solution" in found.dims else misfit).max(skipna=False) < 1e-6
    for name in names:
        assert abs(found[name] / MEASURED[name].values - 1).max() < 1e-7


def test_two_triangles_one_or_none():
    found = xsphere.solve_triangle(a=[30, 50, 10], b=40, angle_a=35, sphere=xsphere.DEGREES)
    assert found.c.count("solution").values.tolist() == [2, 1, 0]
    assert np.isnan(xsphere.solve_triangle(a=1, b=1, c=3).area)
    np.testing.assert_allclose(
        xsphere.solve_triangle(a=3e-3, b=4e-3, angle_c=90)[["c", "area"]].to_array(), [5e-3, 6e-6]
    )
    with pytest.raises(InputError, match="three of"):
        xsphere.solve_triangle(a=1, b=1)
    with pytest.raises(InputError, match="between 0 and 180"):
        xsphere.solve_triangle(a=1, b=1, angle_c=200)
