import numpy as np
import pytest
from scipy.spatial.distance import pdist

from tests.support import cartesian
from xsphere.pairs.bins import bins_up_to
from xsphere.pairs.counts import count_pairs
from xsphere.spherical.tree import build_tree


@pytest.mark.parametrize("width", [170, 10, 1e-2, 1e-5])
@pytest.mark.parametrize("is_lattice", [True, False])
def test_counts_are_exact_for_ties_and_near_ties_at_any_scale(width, is_lattice):
    rng = np.random.default_rng(0)
    places = np.indices((40, 40)).reshape(2, -1) / 40 if is_lattice else rng.random((2, 1600))
    points = cartesian(*(width * (places - 0.5)))
    points[800:] *= -1 if width == 10 else 1  # whose squared chords to the rest are all near 4
    squares = np.sort(pdist(points, "sqeuclidean"))
    angles = np.unique(2 * np.arcsin(np.sqrt(rng.choice(squares[squares < 3.9999], 40)) / 2))
    tree, bins = build_tree(points), bins_up_to(angles)
    found = count_pairs(tree, np.arange(len(tree.leaves)), tree, True, bins)
    np.testing.assert_array_equal(found.cumsum(), np.searchsorted(squares, bins.thresholds[:-1], "right"))
