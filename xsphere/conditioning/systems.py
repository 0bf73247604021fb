"""Many small kriging systems, solved side by side, and their weights applied to every date.

Each is the symmetric matrix over (stations, constraints, target)::

    | C   F   c  |
    | F'  0   f  |
    | c'  f'  c0 |

Its LDL' factorisation ends with the kriging variance as the last pivot, and the last row of L gives the
weights. A station whose pivot vanishes adds nothing to those before it, and gets no weight.
"""

import numpy as np

from xsphere.core import lanes
from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import in_place, inlined
from xsphere.core.lanes import WIDTH

_ROWS_AT_ONCE = 4
_LEAST_PIVOT = 1e-12
_ENTRIES_PER_BATCH = 2**19


def solve_systems(
    covariances: Floats, neighbors: Ints, noise: Floats, basis: Floats
) -> tuple[Floats, Floats]:
    """Weights and variances, from the packed covariances among each target's neighbours and itself.

    `neighbors` (targets, k) is negative where there is none, and `noise` has its shape. The weights
    reproduce the functions in `basis`, which is (targets, k + 1, constraints) with the target last.
    """
    targets, count = neighbors.shape
    size = count + basis.shape[2] + 1
    weights, variances = np.empty((targets, count)), np.empty(targets)
    # The spare rows let the factorisation take several rows at once without a remainder.
    matrices = lanes.aligned((size + _ROWS_AT_ONCE) * size * WIDTH).reshape(-1, size, WIDTH)
    pivots, work = lanes.aligned(size * WIDTH), lanes.aligned(size * WIDTH)
    matrices[:], chosen = 0.0, np.empty(WIDTH, np.int64)
    _solve(covariances, neighbors, noise, basis, chosen, matrices, pivots, work, weights, variances)
    return weights, variances


@in_place
def _solve(
    covariances: Floats,
    neighbors: Ints,
    noise: Floats,
    basis: Floats,
    chosen: Ints,
    matrices: Floats,
    pivots: Floats,
    work: Floats,
    weights: Floats,
    variances: Floats,
) -> None:
    (targets, count), size = neighbors.shape, matrices.shape[1]
    for first in range(0, targets, WIDTH):
        for lane in range(WIDTH):
            chosen[lane] = min(first + lane, targets - 1)
        _fill(matrices, chosen, covariances, neighbors, noise, basis, work)
        _factor(matrices, size, pivots, work)
        _substitute(matrices, size, work)
        for lane in range(min(WIDTH, targets - first)):
            variances[first + lane] = pivots[(size - 1) * WIDTH + lane]
            for i in range(count):
                weights[first + lane, i] = work[i * WIDTH + lane]


@inlined
def _fill(
    matrices: Floats,
    chosen: Ints,
    packed: Floats,
    neighbors: Ints,
    noise: Floats,
    basis: Floats,
    used: Floats,
) -> None:
    """Lay out the systems of the `chosen` targets. An absent neighbour gets a row and column of zeros."""
    count, constraints, stride = neighbors.shape[1], basis.shape[2], matrices.shape[1] * WIDTH
    target = count + constraints
    for lane in range(WIDTH):
        for i in range(count):
            used[i * WIDTH + lane] = neighbors[chosen[lane], i] >= 0
        used[count * WIDTH + lane] = 1.0
    for i in range(count + 1):
        row, start, present = i if i < count else target, i * (i + 1) // 2, lanes.load(used, i * WIDTH)
        for j in range(i + 1):
            entry = lanes.gather(packed, chosen, start + j) * (
                present if i < count else lanes.load(used, j * WIDTH)
            )
            lanes.store(matrices, row * stride + (j if j < count else target) * WIDTH, entry)
        if i < count:
            diagonal = i * stride + i * WIDTH
            lanes.store(
                matrices, diagonal, lanes.load(matrices, diagonal) + present * lanes.gather(noise, chosen, i)
            )
        for k in range(constraints):
            entry = present * lanes.gather(basis, chosen, i * constraints + k)
            lanes.store(
                matrices,
                (count + k) * stride + i * WIDTH if i < count else target * stride + (count + k) * WIDTH,
                entry,
            )
    for k in range(count, target):
        for j in range(count, k + 1):
            lanes.store(matrices, k * stride + j * WIDTH, lanes.spread(0.0))


@inlined
def _factor(matrices: Floats, size: int, pivots: Floats, scaled: Floats) -> None:
    """Overwrite the strict lower triangles with L, column by column."""
    stride = size * WIDTH
    for column in range(size):
        here = column * WIDTH
        pivot = lanes.load(matrices, column * stride + here)
        magnitude = abs(pivot)
        for k in range(0, here, WIDTH):
            entry = lanes.load(matrices, column * stride + k)
            product = entry * lanes.load(pivots, k)
            lanes.store(scaled, k, product)
            pivot -= entry * product
        lanes.store(pivots, here, pivot)
        usable = lanes.where(magnitude > 0, pivot, abs(pivot)) > _LEAST_PIVOT * magnitude
        inverse = lanes.where(usable, 1.0 / pivot, 0.0)
        for row in range((column + 1) * stride, size * stride, _ROWS_AT_ONCE * stride):
            a, b = lanes.load(matrices, row + here), lanes.load(matrices, row + stride + here)
            c, d = (
                lanes.load(matrices, row + 2 * stride + here),
                lanes.load(matrices, row + 3 * stride + here),
            )
            for k in range(0, here, WIDTH):
                product = lanes.load(scaled, k)
                a -= lanes.load(matrices, row + k) * product
                b -= lanes.load(matrices, row + stride + k) * product
                c -= lanes.load(matrices, row + 2 * stride + k) * product
                d -= lanes.load(matrices, row + 3 * stride + k) * product
            lanes.store(matrices, row + here, a * inverse)
            lanes.store(matrices, row + stride + here, b * inverse)
            lanes.store(matrices, row + 2 * stride + here, c * inverse)
            lanes.store(matrices, row + 3 * stride + here, d * inverse)


@inlined
def _substitute(matrices: Floats, size: int, solution: Floats) -> None:
    """Solve L' x = l, where l is the target's row of L."""
    stride = size * WIDTH
    for k in range(0, stride - WIDTH, WIDTH):
        lanes.store(solution, k, lanes.load(matrices, (size - 1) * stride + k))
    for row in range(size - 2, 0, -1):
        known = lanes.load(solution, row * WIDTH)
        for k in range(0, row * WIDTH, WIDTH):
            lanes.store(solution, k, lanes.load(solution, k) - lanes.load(matrices, row * stride + k) * known)


def batches(targets: int, count: int) -> list[slice]:
    """Runs of targets with `count` neighbours: enough to hide Python's overhead, few enough for the cache."""
    size = max(WIDTH, _ENTRIES_PER_BATCH // (count + 1) ** 2)
    return [slice(start, start + size) for start in range(0, targets, size)]


def apply_weights(neighbors: Ints, weights: Floats, values: Floats) -> Floats:
    """(targets, dates) weighted sums of (stations, dates) values; NaN for a target with no neighbour."""
    estimates = np.full((len(neighbors), values.shape[1]), np.nan)
    _apply(neighbors, weights, values, estimates)
    return estimates


@in_place
def _apply(neighbors: Ints, weights: Floats, values: Floats, estimates: Floats) -> None:
    dates = values.shape[1]
    in_lanes = dates - dates % lanes.WIDTH
    for target in range(len(neighbors)):
        count = 0
        while count < neighbors.shape[1] and neighbors[target, count] >= 0:
            count += 1
        if count == 0:
            continue
        for date in range(0, in_lanes, lanes.WIDTH):
            sums = lanes.spread(0.0)
            for i in range(count):
                sums += weights[target, i] * lanes.load(values, neighbors[target, i] * dates + date)
            lanes.store(estimates, target * dates + date, sums)
        for date in range(in_lanes, dates):
            total = 0.0
            for i in range(count):
                total += weights[target, i] * values[neighbors[target, i], date]
            estimates[target, date] = total
