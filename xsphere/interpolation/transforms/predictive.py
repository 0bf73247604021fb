"""The distribution of a kriged value in the data's own units: Student's t or a Gaussian, transformed back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from xsphere.core.arrays import Bools, Floats
from xsphere.interpolation.transforms.pointwise import Bounds, Transform
from xsphere.interpolation.transforms.precipitation import Precipitation

# The normal scores of the quantiles whose losses add up to the CRPS.
_SCORES = np.linspace(-3.6, 3.6, 145)


@dataclass(frozen=True)
class Standardized:
    """Student's t with a variance of 1. With infinite `degrees` of freedom it is Gaussian."""

    degrees: float

    @property
    def _scale(self) -> float:
        return (1 - 2 / self.degrees) ** 0.5

    def quantile(self, probability: Floats | float) -> Floats:
        if np.isinf(self.degrees):
            return special.ndtri(probability)
        return self._scale * special.stdtrit(self.degrees, probability)

    def below(self, x: Floats) -> Floats:
        return special.ndtr(x) if np.isinf(self.degrees) else special.stdtr(self.degrees, x / self._scale)

    def crps(self, errors: Floats, deviations: Floats) -> Floats:
        """The continuous ranked probability score, in closed form."""
        x, nu = np.where(deviations == 0, np.inf, np.abs(errors) / deviations), self.degrees
        if np.isinf(nu):
            rest = (2 * np.exp(-(x**2) / 2) - 2**0.5) / (2 * np.pi) ** 0.5
        else:
            beta = special.beta(0.5, nu / 2)
            decay = (1 + x**2 / (nu - 2)) ** ((1 - nu) / 2) - special.beta(0.5, nu - 0.5) / beta
            rest = 2 * (nu - 2) ** 0.5 / ((nu - 1) * beta) * decay
        return np.abs(errors) * (2 * self.below(x) - 1) + deviations * rest


@dataclass(frozen=True)
class Steps:
    """Transforms, each with its inputs at the places of one block, and the bounds on the outcome."""

    steps: Sequence[tuple[Transform, list[Floats]]]
    bounds: Sequence[Bounds]

    @property
    def is_affine(self) -> bool:
        return all(step._is_affine for step, _ in self.steps)

    def forward(self, values: Floats) -> Floats:
        for step, inputs in self.steps:
            values = step._forward(values, *inputs)
        return values

    def inverse(self, values: Floats) -> Floats:
        for step, inputs in self.steps[::-1]:
            values = step._inverse(values, *inputs)
        return np.where(np.isinf(values), np.nan, values)

    def bounded(self, values: Floats) -> Floats:
        for bounds in self.bounds:
            values = np.clip(values, bounds.lower, bounds.upper)
        return values

    def around(self, centres: Floats, widths: Floats) -> tuple[Floats, Floats, Bools]:
        """The inverses on either side of `centres`, the lower first, and where the inverse falls."""
        below, middle, above = (self.inverse(centres + sign * widths) for sign in (-1, 0, 1))
        falls = (below > middle) | (above < middle)
        return np.where(falls, above, below), np.where(falls, below, above), falls


def quantiles_of(
    probabilities: Sequence[float], errors: Standardized, steps: Steps, estimates: Floats, variances: Floats
) -> Floats:
    deviations = np.sqrt(variances)
    sides = (
        steps.around(estimates, abs(errors.quantile(p)) * deviations)[int(p > 0.5)] for p in probabilities
    )
    return steps.bounded(np.stack(list(sides)))


def chances_of(
    thresholds: Sequence[float], errors: Standardized, steps: Steps, estimates: Floats, variances: Floats
) -> Floats:
    """Of reaching each threshold."""
    chances, deviations, medians = [], np.sqrt(variances), steps.bounded(steps.inverse(estimates))
    for threshold in thresholds:
        limit = steps.forward(np.full(estimates.shape, threshold))
        lower, _, falls = steps.around(limit, np.maximum(deviations, 1e-6 * np.abs(limit)))
        chance = errors.below(np.where(falls, limit - estimates, estimates - limit) / deviations)
        # The median decides if the value is certain, or can only fall on one side of the threshold.
        lowest, highest = steps.bounded(np.array([-np.inf, np.inf]))
        decided = (deviations == 0) | ~np.isfinite(limit) | (not lowest < threshold <= highest)
        if not steps.is_affine:
            decided |= lower >= steps.inverse(limit)
        chances.append(np.where(decided, medians >= threshold, chance))
    return np.where(np.isnan(medians + deviations), np.nan, chances)


def scores_of(
    errors: Standardized, steps: Steps, estimates: Floats, variances: Floats, observed: Floats
) -> Floats:
    """The probabilities of a value below the one `observed` and of one up to it, which differ only where it
    is dry, and the continuous ranked probability score."""
    deviations, misses = np.sqrt(variances), steps.forward(observed) - estimates
    misses = np.where((deviations == 0) & (np.abs(misses) <= 1e-12 * np.abs(estimates)), 0, misses)
    falls = steps.around(estimates + misses / 2, np.abs(misses) / 2 + deviations)[2]
    pit = errors.below(np.where(misses == 0, 0 * deviations, np.where(falls, -misses, misses) / deviations))
    if steps.is_affine and not steps.bounds:
        medians = steps.inverse(estimates)
        return np.stack(
            [
                pit,
                pit,
                errors.crps(observed - medians, np.abs(steps.inverse(estimates + deviations) - medians)),
            ]
        )
    total, weights = np.zeros(estimates.shape), np.exp(-(_SCORES**2) / 2)
    for probability, weight in zip(special.ndtr(_SCORES), 2 * weights / weights.sum(), strict=True):
        excess = quantiles_of([probability], errors, steps, estimates, variances)[0] - observed
        total += weight * np.nan_to_num(excess * ((excess > 0) - probability))
    below = up_to = pit
    for number, (step, _) in enumerate(steps.steps):
        if isinstance(step, Precipitation):
            is_dry = Steps(steps.steps[:number], ()).forward(observed) == 0
            margins = Steps(steps.steps[number + 1 :], ()).forward(0 * estimates) - estimates
            chances = np.where(deviations == 0, margins >= 0, errors.below(margins / deviations))
            below, up_to = np.where(is_dry, 0 * chances, pit), np.where(is_dry, chances, pit)
    return np.stack([below, up_to, total + 0 * up_to])
