"""Generalised cross-validation (GCV), which chooses how closely a surface follows its data.

The score is the mean squared residual over (1 - the mean weight of a station in its own estimate)².
Dates share one smoothing, which minimises the sum of the logarithms of their scores.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from xsphere.arrays import Floats
from xsphere.conditioning.weights import apply_weights
from xsphere.geometry.tree import compact_order
from xsphere.interpolation.kriging.local import LocalSolver
from xsphere.interpolation.kriging.problem import Problem
from xsphere.interpolation.search import Search

Score = Callable[[float], float]

_MOST_SCORED = 3000
_TINY = 1e-300


def dense_score(problem: Problem, values: Floats) -> Score:
    """With all stations: one eigendecomposition serves every smoothing."""
    points, scales = problem.stations.points, problem.stations.nugget_shares**-0.5
    contrasts = scales[:, None] * np.linalg.qr(scales[:, None], mode="complete")[0][:, 1:]
    strengths, modes = np.linalg.eigh(contrasts.T @ problem.covariances.between(points, points) @ contrasts)
    powers = (modes.T @ (contrasts.T @ (values - values[0]))) ** 2

    def score(smoothing: float) -> float:
        removed = smoothing / (np.maximum(strengths, 0) + smoothing)
        return float(np.log(removed**2 @ powers / removed.sum() ** 2 + _TINY).sum())

    return score


def local_score(problem: Problem, values: Floats, search: Search) -> Score:
    """With neighbourhoods, at a sample of the stations if they are many."""
    stations, values = problem.stations, values - values[0]
    scored = compact_order(stations.vectors)[:: -(-len(values) // _MOST_SCORED)]

    def score(smoothing: float) -> float:
        solver = LocalSolver(replace(problem, nugget=smoothing, exact=False), search)
        squares, freedom = np.full(values.shape[1], _TINY), 1e-12
        for found in solver.weights(stations.points[scored]):
            own = scored[found.batch]
            residuals = values[own] - apply_weights(found.neighbors, found.weights, values)
            squares += (1 / stations.nugget_shares[own]) @ residuals**2
            freedom += np.abs(1 - found.weights[:, 0]).sum()  # a station is its own nearest
        return float(np.log(squares / freedom**2).sum())

    return score


def best_smoothing(scores: Sequence[Score], least: float, most: float) -> float:
    """The score can have several minima, so a scan by decades comes before the refinement."""

    def total(exponent: float) -> float:
        return sum(score(10**exponent) for score in scores)

    exponents = np.arange(np.log10(least), np.log10(max(least, most)) + 1)
    best = int(np.argmin([total(exponent) for exponent in exponents]))
    bounds = exponents[max(best - 1, 0)], exponents[min(best + 1, len(exponents) - 1)]
    return float(10 ** minimize_scalar(total, bounds=bounds, method="bounded", options={"xatol": 0.02}).x)
