"""The kernels that sum a term of the values over pairs of scattered points.

Both work out the geometry of two leaves once for all rows. `sum_pairs` then puts eight pairs in the lanes,
and `sum_stacks` eight rows, which is quicker when there are many.
"""

from typing import Any, NamedTuple

import numpy as np

from xsphere.core import lanes
from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import inlined, kernel
from xsphere.core.lanes import WIDTH
from xsphere.pairs.bins import BLOCK, Bins, bin_of, fill_squares, find_partners
from xsphere.pairs.terms import (
    ANGLE,
    NARROW,
    PAIRS,
    TERM,
    Form,
    angles_of,
    fill_angles_near,
    in_cone,
    term_of,
)
from xsphere.spherical.tree import LEAF, CapTree

# Up to this many bins in reach, one vector pass for each beats a look-up for each pair.
_MOST_SWEEPS = 24


class Survey(NamedTuple):
    """The points, their (leaves, LEAF) weights, and the classes of distance and direction."""

    tree: CapTree
    weights: Floats
    bins: Bins
    cones: Floats


@kernel
def sum_pairs(survey: Survey, chosen: Ints, form: int, a: Floats, b: Floats) -> Floats:
    """(rows, directions, wanted bins, 3) sums over the `chosen` leaves' pairs that have both values.

    The channels `a` and `b` are (rows, leaves, LEAF).
    """
    tree, weights, bins, cones = survey
    sums = np.zeros((len(a), max(1, len(cones)), bins.beyond + 1, 3))
    partners = np.empty((len(tree.leaves), 4), np.int64)
    squares, angles, aimed, present, terms = _buffers()
    spans = lanes.aligned(2 * LEAF)
    for leaf in chosen:
        for found in range(find_partners(tree, leaf, tree, True, bins, partners)):
            low, high = partners[found, 2], partners[found, 3]
            for other in range(partners[found, 0], partners[found, 1]):
                _fill_geometry(tree, weights, leaf, other, squares, angles)
                for direction in range(sums.shape[1]):
                    selected = _aim(tree.leaves, leaf, other, cones, direction, squares, aimed)
                    for row in range(len(a)):
                        is_whole = _fill_terms(
                            form, a[row], b[row], weights, leaf, other, selected, present, terms, spans
                        )
                        counted = selected if is_whole else present
                        if high - low <= _MOST_SWEEPS:
                            _sweep(counted, angles, terms, spans, bins, low, high, sums[row, direction])
                        else:
                            _look_up(counted, angles, terms, bins, sums[row, direction])
    return sums[:, :, bins.first : bins.beyond]


@kernel
def sum_stacks(survey: Survey, chosen: Ints, form: int, a: Floats, b: Floats) -> Floats:
    """As `sum_pairs`, with channels (stacks, points, WIDTH) and sums (stacks, directions, bins, 3,
    WIDTH)."""
    tree, weights, bins, cones = survey
    shape = (len(a), max(1, len(cones)), bins.beyond + 1, 3, WIDTH)
    sums = lanes.aligned(shape[0] * shape[1] * shape[2] * 3 * WIDTH).reshape(shape)
    sums[:] = 0.0
    partners, listed = np.empty((len(tree.leaves), 4), np.int64), np.empty((BLOCK + 1, 3), np.int64)
    squares, angles, aimed, _, _ = _buffers()
    factors = np.empty((BLOCK + 1, 2))
    for leaf in chosen:
        for found in range(find_partners(tree, leaf, tree, True, bins, partners)):
            for other in range(partners[found, 0], partners[found, 1]):
                _fill_geometry(tree, weights, leaf, other, squares, angles)
                for direction in range(sums.shape[1]):
                    selected = _aim(tree.leaves, leaf, other, cones, direction, squares, aimed)
                    count = _list_pairs(selected, angles, weights, leaf, other, bins, listed, factors)
                    for stack in range(len(a)):
                        _add_listed(form, a[stack], b[stack], listed, factors, count, sums[stack, direction])
    return sums[:, :, bins.first : bins.beyond]


@kernel
def _buffers() -> tuple[Floats, Floats, Floats, Floats, Floats]:
    # Buffers a whole number of pages apart would make loads wait on unrelated stores.
    all_five = lanes.aligned(5 * (BLOCK + 104)).reshape(5, -1)
    return all_five[0], all_five[1], all_five[2], all_five[3], all_five[4]


@kernel
def _fill_geometry(
    tree: CapTree, weights: Floats, leaf: int, other: int, squares: Floats, angles: Floats
) -> None:
    one, two = tree.leaf_nodes[leaf], tree.leaf_nodes[other]
    caps, radii = tree.caps, 2 * (tree.caps[one, 3] + tree.caps[two, 3])
    cosine = caps[one, 0] * caps[two, 0] + caps[one, 1] * caps[two, 1] + caps[one, 2] * caps[two, 2]
    apart = np.arccos(min(max(cosine, -1.0), 1.0))
    # Short distances keep their digits only if they are measured from zero.
    base, is_narrow = (0.0, apart + radii < NARROW) if apart < 1.5 * radii + 1e-6 else (apart, radii < NARROW)
    fill_squares(tree.leaves, leaf, tree.leaves, other, other == leaf, squares)
    if is_narrow:
        fill_angles_near(squares, base, angles)
    else:
        for pair in range(0, BLOCK, WIDTH):
            lanes.store(angles, pair, angles_of(lanes.load(squares, pair)))
    if not _are_ones(weights, leaf) or not _are_ones(weights, other):
        for pair in range(0, BLOCK, WIDTH):
            weight = weights[leaf, pair // LEAF] * lanes.load(weights, other * LEAF + pair % LEAF)
            lanes.store(angles, pair, weight * lanes.load(angles, pair))


@inlined
def _are_ones(weights: Floats, leaf: int) -> bool:
    others = 0
    for j in range(leaf * LEAF, (leaf + 1) * LEAF, WIDTH):
        others |= lanes.bits(abs(lanes.load(weights, j) - 1.0) > 0)
    return not others


@kernel
def _aim(
    leaves: Floats, leaf: int, other: int, cones: Floats, direction: int, squares: Floats, aimed: Floats
) -> Floats:
    """The squared chords, with NaN for pairs in another direction."""
    if len(cones) == 0:
        return squares
    cone = cones[direction]
    for i in range(LEAF):
        x1, y1, z1 = leaves[leaf, 0, i], leaves[leaf, 1, i], leaves[leaf, 2, i]
        for j in range(0, LEAF, WIDTH):
            start, square = 3 * LEAF * other + j, lanes.load(squares, i * LEAF + j)
            x2, y2, z2 = (
                lanes.load(leaves, start),
                lanes.load(leaves, start + LEAF),
                lanes.load(leaves, start + 2 * LEAF),
            )
            inside = in_cone(cone, x1, y1, z1, x2, y2, z2, square)
            lanes.store(aimed, i * LEAF + j, lanes.where(inside, square, np.nan))
    return aimed


@inlined
def _fill_terms(
    form: int,
    a: Floats,
    b: Floats,
    weights: Floats,
    leaf: int,
    other: int,
    squares: Floats,
    present: Floats,
    terms: Floats,
    spans: Floats,
) -> bool:
    """Each pair's weighted term, and in `present` its squared chord, or NaN if it lacks a value.

    `spans` gets the least of those squares for each point of the leaf, and then the greatest.
    Returns True, and spares filling `present`, in the usual case in which it would repeat `squares`.
    """
    is_plain = (
        form == Form.DIFFERENCE_PRODUCT
        and _are_plain(a, b, weights, leaf)
        and _are_plain(a, b, weights, other)
    )
    for i in range(LEAF):
        a1, b1, weight = lanes.spread(a[leaf, i]), lanes.spread(b[leaf, i]), weights[leaf, i]
        least, greatest = lanes.spread(np.inf), lanes.spread(-np.inf)
        for j in range(0, LEAF, WIDTH):
            start, pair = other * LEAF + j, i * LEAF + j
            a2, b2, square = lanes.load(a, start), lanes.load(b, start), lanes.load(squares, pair)
            if is_plain:
                lanes.store(terms, pair, (a1 - a2) * (b1 - b2))
            else:
                term = term_of(form, a1, a2, b1, b2)
                square = lanes.where(term <= np.inf, square, np.nan)
                lanes.store(terms, pair, term * lanes.load(weights, start) * weight)
                lanes.store(present, pair, square)
            least, greatest = (
                lanes.where(square < least, square, least),
                lanes.where(square > greatest, square, greatest),
            )
        spans[i], spans[LEAF + i] = lanes.least(least), lanes.greatest(greatest)
    return is_plain


@inlined
def _are_plain(a: Floats, b: Floats, weights: Floats, leaf: int) -> bool:
    """Whether all points of the leaf have both values, and a weight of 1."""
    plain = -1
    for j in range(leaf * LEAF, (leaf + 1) * LEAF, WIDTH):
        plain &= lanes.bits(abs(lanes.load(a, j) + lanes.load(b, j)) < np.inf)
    return plain == 2**WIDTH - 1 and _are_ones(weights, leaf)


@inlined
def _sweep(
    squares: Floats,
    angles: Floats,
    terms: Floats,
    spans: Floats,
    bins: Bins,
    low: int,
    high: int,
    sums: Floats,
) -> None:
    """A point's pairs span half as many bins as a leaf's, so each bin visits only the points in reach."""
    done, before = 0, (0.0, 0.0, 0.0)
    of_done = (lanes.no_tally(), lanes.spread(0.0), lanes.spread(0.0))
    for bin_number in range(low, min(high + 1, bins.beyond)):
        threshold, begun, ended = bins.thresholds[bin_number], 0, 0
        for i in range(0, LEAF, WIDTH):
            begun |= lanes.bits(lanes.load(spans, i) <= threshold) << i
            ended |= lanes.bits(lanes.load(spans, LEAF + i) <= threshold) << i
        of_done, done = _add_within(squares, angles, terms, threshold, ended & ~done, of_done), ended
        pairs, angle, term = _add_within(squares, angles, terms, threshold, begun & ~ended, of_done)
        so_far = (lanes.total(pairs), lanes.total(angle), lanes.total(term))
        for part in range(3):
            sums[bin_number, part] += so_far[part] - before[part]
        before = so_far


@inlined
def _add_within(
    squares: Floats, angles: Floats, terms: Floats, threshold: float, points: int, sums: Any
) -> Any:
    """`points` has a bit for each point of the leaf whose pairs are to be added."""
    pairs, angle, term = sums
    while points:
        first = LEAF * lanes.lowest_bit(points)
        points &= points - 1
        for step in range(0, LEAF, WIDTH):
            j = first + step
            within = lanes.load(squares, j) <= threshold
            pairs += within
            angle += lanes.where(within, lanes.load(angles, j), 0.0)
            term += lanes.where(within, lanes.load(terms, j), 0.0)
    return pairs, angle, term


@inlined
def _look_up(squares: Floats, angles: Floats, terms: Floats, bins: Bins, sums: Floats) -> None:
    last = bins.thresholds[bins.beyond - 1]
    for start in range(0, BLOCK, WIDTH):
        if lanes.bits(lanes.load(squares, start) <= last):
            for pair in range(start, start + WIDTH):
                bin_number = bin_of(bins, squares[pair])
                sums[bin_number, PAIRS] += 1
                sums[bin_number, ANGLE] += angles[pair]
                sums[bin_number, TERM] += terms[pair]


@inlined
def _list_pairs(
    squares: Floats,
    angles: Floats,
    weights: Floats,
    leaf: int,
    other: int,
    bins: Bins,
    listed: Ints,
    factors: Floats,
) -> int:
    """For the pairs in reach: the offsets of both points and of their bin; their weight and angle."""
    count = 0
    for i in range(LEAF):
        for j in range(LEAF):
            bin_number = np.int64(bin_of(bins, squares[i * LEAF + j]))
            listed[count, 0], listed[count, 1] = (leaf * LEAF + i) * WIDTH, (other * LEAF + j) * WIDTH
            listed[count, 2] = bin_number * 3 * WIDTH
            factors[count, 0], factors[count, 1] = weights[leaf, i] * weights[other, j], angles[i * LEAF + j]
            count += int(bin_number < bins.beyond)
    return count


@inlined
def _add_listed(
    form: int, a: Floats, b: Floats, listed: Ints, factors: Floats, count: int, sums: Floats
) -> None:
    for pair in range(count):
        one, two, bin_number = listed[pair, 0], listed[pair, 1], listed[pair, 2]
        term = term_of(form, lanes.load(a, one), lanes.load(a, two), lanes.load(b, one), lanes.load(b, two))
        present = term <= np.inf
        _add(sums, bin_number + PAIRS * WIDTH, lanes.where(present, 1.0, 0.0))
        _add(sums, bin_number + ANGLE * WIDTH, lanes.where(present, factors[pair, 1], 0.0))
        _add(sums, bin_number + TERM * WIDTH, lanes.where(present, factors[pair, 0] * term, 0.0))


@inlined
def _add(sums: Floats, offset: int, more: Floats) -> None:
    lanes.store(sums, offset, lanes.load(sums, offset) + more)
