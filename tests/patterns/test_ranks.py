import numpy as np
from hypothesis import given

from tests.support import seeds
from xsphere.patterns.ranks import global_test, pointwise_band


def p_values(curves):
    return np.array([global_test(np.roll(curves, -i, axis=0), 0.9)[2] for i in range(len(curves))])


@given(seeds)
def test_tied_curves_against_brute_force(seed):
    curves = np.random.default_rng(seed).integers(0, 6, (20, 4)).astype(float)
    keys = [sorted(np.minimum((curves <= one).sum(0), (curves >= one).sum(0))) for one in curves]
    np.testing.assert_allclose(p_values(curves), [np.mean([k <= key for k in keys]) for key in keys])


@given(seeds)
def test_a_curve_leaves_the_global_band_exactly_when_it_is_rejected(seed):
    curves = np.random.default_rng(seed).normal(size=(30, 8))
    lower, upper, _ = global_test(curves, 0.9)
    np.testing.assert_array_equal(((curves < lower) | (curves > upper)).any(axis=1), p_values(curves) <= 0.1)


@given(seeds)
def test_gaps_do_not_inflate_the_size(seed):
    curves = np.random.default_rng(seed).normal(size=(20, 6))
    curves[curves > 0.5] = curves[:, -1] = np.nan
    assert (p_values(curves) <= 0.1).sum() <= 2


def test_rounding_is_no_evidence_and_an_undefined_curve_has_no_p_value():
    curves = np.ones((20, 3))
    curves[0] += 1e-15
    assert global_test(curves, 0.95)[2] == 1
    curves[0] = np.nan
    assert np.isnan(global_test(curves, 0.95)[2])


def test_the_pointwise_band_takes_order_statistics():
    simulated = np.column_stack([np.arange(199.0, 0, -1), np.full(199, np.nan)])
    np.testing.assert_array_equal(pointwise_band(simulated, 0.9), [[10, np.nan], [190, np.nan]])
