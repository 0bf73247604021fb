"""Turning correlated values into independent ones, by taking from each what those before it predict.

With all earlier stations that is the Cholesky factor. With the nearest few, in an order that goes from
coarse to fine, it is Vecchia's approximation, whose cost is linear in the stations.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from xsphere.conditioning.systems import apply_weights, batches, solve_systems
from xsphere.core.arrays import Floats, Ints
from xsphere.core.checks import require_memory
from xsphere.core.parallel import with_serial_blas
from xsphere.errors import InputError
from xsphere.models.covariances import Covariances
from xsphere.spherical.neighbors import maximin_order, nearest_points
from xsphere.spherical.tree import build_tree, compact_order

# A station that the others predict to this share of its variance leaves no digits to solve with.
LEAST_PIVOT = 1e-13
# Stations are searched in runs of this share of those before: one tree a run, with few later ones in it.
_GROWTH = 0.25
# The most correlated stations are sought among this many times as many of the nearest.
_CANDIDATES = 3
# OpenBLAS's threaded Cholesky factorisation can crash the process on larger matrices.
_MOST_THREADED = 12_000


class SingularError(InputError):
    """The stations' covariance matrix cannot be factored."""


class Conditioning(NamedTuple):
    """Stations; for each, those of lower rank that it depends on, padded with -1; and its rank.

    They are listed by rank, except that stations of nearly the same rank are grouped by place, for speed.
    """

    stations: Ints
    neighbors: Ints
    ranks: Ints

    def part(self, chosen: slice | Ints) -> "Conditioning":
        return Conditioning(self.stations[chosen], self.neighbors[chosen], self.ranks[chosen])


def vecchia_conditioning(vectors: Floats, count: int) -> Conditioning:
    """Each station depends on the nearest `count` of those before it in maximin order."""
    require_memory(
        16 * len(vectors) * count, f"{count} neighbours for {len(vectors):,} stations", "Use fewer."
    )
    order = maximin_order(vectors)
    neighbors = np.full((len(order), max(1, min(count, len(order) - 1))), -1)
    done = min(len(order), count + 1)
    for number in range(1, done):
        neighbors[number, :number] = order[:number]
    ranks = np.arange(len(order))
    while done < len(order):
        end = min(len(order), done + max(1, int(_GROWTH * done)))
        run = ranks[done:end] = done + compact_order(vectors[order[done:end]])
        found = nearest_points(build_tree(vectors[order[:end]]), vectors[order[run]], count + count // 2 + 2)[
            0
        ]
        found[found >= run[:, None]] = -1
        earlier = np.take_along_axis(found, np.argsort(found < 0, axis=1, kind="stable")[:, :count], axis=1)
        neighbors[done:end], done = np.where(earlier < 0, -1, order[earlier]), end
    return Conditioning(order[ranks], neighbors, ranks)


def most_correlated(points: Floats, covariances: Covariances, count: int) -> Conditioning:
    """`vecchia_conditioning` for an anisotropic model, whose nearest stations are not the most telling."""
    stations, near, ranks = vecchia_conditioning(np.ascontiguousarray(points[:, :3]), _CANDIDATES * count)
    neighbors = np.empty_like(near[:, :count])
    for batch in batches(*near.shape):
        pairs = np.stack(np.broadcast_arrays(near[batch], stations[batch, None]), axis=-1)
        between = covariances.among(points[pairs.reshape(-1, 2)])[:, 1].reshape(pairs.shape[:2])
        order = np.argsort(np.where(near[batch] < 0, np.inf, -between), axis=1, kind="stable")
        neighbors[batch] = np.take_along_axis(near[batch], order[:, :count], axis=1)
    return Conditioning(stations, neighbors, ranks)


def regressions(
    conditioning: Conditioning, points: Floats, covariances: Covariances, noise: Floats
) -> tuple[Floats, Floats]:
    """Each station's weights on its neighbours, and the variance that they leave, never quite zero."""
    stations, neighbors, _ = conditioning
    weights, variances = np.empty(neighbors.shape), np.empty(len(stations))
    for batch in batches(*neighbors.shape):
        groups = np.column_stack([neighbors[batch], stations[batch]])
        packed, unconstrained = covariances.among(points.take(groups, axis=0)), np.empty((*groups.shape, 0))
        weights[batch], left = solve_systems(packed, neighbors[batch], noise[neighbors[batch]], unconstrained)
        variances[batch] = np.maximum(left + noise[stations[batch]], LEAST_PIVOT * packed[:, -1])
    return weights, variances


def innovations(conditioning: Conditioning, weights: Floats, variances: Floats, columns: Floats) -> Floats:
    """Independent values of unit variance, from (all stations, any) `columns`."""
    predicted = np.nan_to_num(apply_weights(conditioning.neighbors, weights, columns), copy=False)
    return (columns[conditioning.stations] - predicted) / np.sqrt(variances)[:, None]


def cholesky_factor(points: Floats, covariances: Covariances, noise: Floats) -> Floats:
    """The lower triangular factor of the stations' covariance."""
    require_memory(
        16 * len(points) ** 2,
        f"Solving with all {len(points):,} stations at once",
        "Solve locally instead, for instance with neighbors=32.",
    )
    matrix = covariances.between(points, points)
    matrix[np.diag_indices_from(matrix)] += noise
    diagonal = matrix.diagonal().copy()
    # LAPACK works in place on the transpose, where the lower factor is the upper one.
    factorise = partial(lapack.dpotrf, matrix.T, lower=False, overwrite_a=True, clean=True)
    factor, failed = with_serial_blas(factorise) if len(matrix) > _MOST_THREADED else factorise()
    if failed or (factor.diagonal() ** 2 < LEAST_PIVOT * diagonal).any():
        raise SingularError(
            f"The covariance matrix of the {len(points):,} stations is singular to working precision: the "
            f"model is too smooth for stations this close. Add a nugget, such as "
            f"{diagonal.max() * 1e-8:.1g}, "
            "choose a rougher model, or solve locally with neighbors=32."
        )
    return factor.T
