from tests.support import table, uniform_lon_lat
from xsphere.patterns.envelopes import envelope


def test_many_simulations_of_a_small_pattern(bench):
    points = table(*uniform_lon_lat(172))
    result, seconds = bench.time(lambda: envelope(points, simulations=999, seed=0))
    assert result.p_value > 0.05
    bench.note("envelope of K, 999 simulations of 172 points", f"{seconds:.3g} s")
