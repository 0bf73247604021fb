"""Weighted least squares of a family against binned semivariances.

The nugget and the variance enter linearly, so they are solved for exactly at each trial of the scale and
shape. Those few are scanned on a logarithmic grid and then polished, which needs no first guess.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from xsphere.arrays import Floats
from xsphere.models.isotropic import Isotropic

_LINEAR = ("nugget", "variance")
_SCALE_TRIALS, _SHAPE_TRIALS = 60, 7
# Scales this many times beyond the lags all look alike: flat below, a power law above.
_REACH = 30.0
_ON_BOUND = 1e-3

# Short lags show structure when they lie below the rest by this share and this many standard errors.
_LEAST_RISE, _LEAST_ERRORS = 0.1, 3.5


class Lags(NamedTuple):
    """The bins that hold pairs, by increasing distance."""

    distance: Floats
    gamma: Floats
    pairs: Floats
    weight: Floats


class Fitted(NamedTuple):
    model: Isotropic
    misfit: float
    on_bound: list[str]


def shows_structure(lags: Lags) -> bool:
    """Whether, at some split, the shorter lags are lower than white noise could plausibly make them."""
    sums = lags.pairs * lags.gamma
    near_pairs, near_sums = np.cumsum(lags.pairs)[:-1], np.cumsum(sums)[:-1]
    far_pairs, far_sums = lags.pairs.sum() - near_pairs, sums.sum() - near_sums
    # The mean of n squared Gaussian differences has a relative variance of 2 / n.
    margin = np.maximum(_LEAST_RISE, _LEAST_ERRORS * np.sqrt(2 / near_pairs + 2 / far_pairs))
    return bool((far_sums / far_pairs > np.exp(margin) * near_sums / near_pairs).any())


def scale_range(lags: Lags, *, structured: bool) -> tuple[float, float]:
    """The scales worth trying. Without structure, a long one would blow a chance slope up into a sill."""
    shortest, longest = lags.distance[lags.distance > 0].min(), lags.distance.max()
    return shortest / _REACH, longest * (_REACH if structured else 1)


def fit_family(
    lags: Lags, family: type[Isotropic], fixed: Mapping[str, Any], scales: tuple[float, float]
) -> Fitted:
    """The best model of `family` with the constructor's arguments `fixed`."""
    ranges = {name: ends for name, ends in _ranges(family, fixed, scales).items() if name not in fixed}
    if set(ranges) - {"scale"} and fixed["metric"] == "auto":
        fixed = {**fixed, "metric": "chord"}  # the one metric that holds for every shape in the search
    problem = _Problem(lags, family, fixed, ranges)

    trials = [np.linspace(0, 1, _SCALE_TRIALS if name == "scale" else _SHAPE_TRIALS) for name in ranges]
    position = _minimum(problem.residuals, trials)
    unit_model = problem.unit_model(position)
    amounts, residuals = problem.amounts(unit_model)

    on_bound = [name for name, x in zip(ranges, position, strict=True) if min(x, 1 - x) < _ON_BOUND]
    if amounts["variance"] == 0:
        on_bound = [] if "variance" in fixed else ["variance"]
    model = replace(unit_model, variance=amounts["variance"], nugget=amounts["nugget"])
    return Fitted(model, float(residuals @ residuals), on_bound)


def _ranges(
    family: type[Isotropic], fixed: Mapping[str, Any], scales: tuple[float, float]
) -> dict[str, tuple[float, float]]:
    ranges = {"scale": scales}
    for name, shape in family._shapes.items():
        low, high = shape.searched
        if fixed["metric"] == "arc":
            low, high = max(low, shape.on_arc[0]), min(high, shape.on_arc[1])
        ranges[name] = low, high
    return ranges


def _minimum(residuals: Callable[[Floats], Floats], trials: list[Floats]) -> Floats:
    """The point of the unit cube with the least sum of squares."""
    if not trials:
        return np.empty(0)
    start = min(np.array(list(product(*trials))), key=lambda x: float(np.sum(residuals(x) ** 2)))
    return least_squares(residuals, start, jac="3-point", bounds=(0, 1), xtol=1e-12, ftol=1e-14, gtol=1e-15).x


@dataclass(frozen=True)
class _Problem:
    """A fit without units: positions run from 0 to 1 along each range, and the data's norm is 1."""

    lags: Lags
    family: type[Isotropic]
    fixed: Mapping[str, Any]
    ranges: Mapping[str, tuple[float, float]]

    def residuals(self, position: Floats) -> Floats:
        return self.amounts(self.unit_model(position))[1]

    def unit_model(self, position: Floats) -> Isotropic:
        free = {
            name: min(high, low * (high / low) ** x)
            for (name, (low, high)), x in zip(self.ranges.items(), position, strict=True)
        }
        return self.family(**{**self.fixed, **free, "variance": 1.0, "nugget": 0.0})

    def amounts(self, unit_model: Isotropic) -> tuple[dict[str, float], Floats]:
        """The best nugget and variance, neither negative, and the weighted residuals that they leave."""
        root = np.sqrt(self.lags.weight / self.lags.weight.sum())
        size = np.linalg.norm(root * self.lags.gamma)
        columns = {"nugget": root, "variance": root * unit_model._semivariance(self.lags.distance)}

        amounts = {name: self.fixed[name] for name in _LINEAR if name in self.fixed}
        left = (root * self.lags.gamma - sum(amounts[name] * columns[name] for name in amounts)) / size
        if free := [name for name in _LINEAR if name not in amounts]:
            design = np.column_stack([columns[name] for name in free])
            solution = nnls(design, left)[0]
            amounts.update(zip(free, size * solution, strict=True))
            left = left - design @ solution
        return amounts, left
