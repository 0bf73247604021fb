"""Maximising a Gaussian likelihood by Fisher scoring.

Whitening gives each station a standardised residual and a variance. Their changes with the parameters give
the gradient and the information alike, for any model and for exact and approximate likelihoods.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear

from xsphere.conditioning.drift import Drift
from xsphere.conditioning.stations import Stations
from xsphere.conditioning.whitening import (
    Conditioning,
    SingularError,
    cholesky_factor,
    innovations,
    regressions,
)
from xsphere.core import parallel, progress
from xsphere.core.arrays import Bools, Floats, Ints
from xsphere.models import Model
from xsphere.models.model import covariances_of

_STATIONS_PER_TASK = 2**15
# From so many stations on, one model is evaluated in several tasks.
_FEWEST_TO_SHARE = 2**12
# With fewer stations, a task costs more to schedule than to run.
_FEWEST_FOR_TASKS = 500
_STEP = 1e-4
_LONGEST_MOVE = 1.5
_MOST_ITERATIONS = 60
# Twice the log-likelihood; a change of 1 is one standard error.
SETTLED = 1e-3
_ON_BOUND = 1e-3

# Residuals and log variances, or None if the model is singular.
_Whitened: TypeAlias = tuple[Floats, Floats] | None


class Replicates(NamedTuple):
    """Dates that share stations. `columns` holds the drift's functions and then each date's values."""

    stations: Stations
    columns: Floats
    drift: Drift
    dates: Ints
    conditioning: Conditioning | None  # None for the exact likelihood
    weights: Floats | None = None  # that each of its stations' innovations is multiplied by

    @property
    def drift_size(self) -> int:
        return self.drift.size


class Evaluation(NamedTuple):
    """Minus twice the log-likelihood, and for each set of replicates its residuals and log variances."""

    deviance: float
    residuals: list[Floats]
    log_variances: list[Floats]


class Optimum(NamedTuple):
    """Where a search within the bounds `low` and `high` ended."""

    position: Floats
    deviance: float
    information: Floats
    converged: bool
    low: Floats
    high: Floats

    @property
    def on_bound(self) -> Bools:
        return np.minimum(self.position - self.low, self.high - self.position) < _ON_BOUND

    @property
    def covariance(self) -> Floats:
        """That of the errors in the position, along the axes on which it is not on a bound."""
        free = ~self.on_bound
        information = self.information[np.ix_(free, free)] + 1e-9 * np.eye(free.sum())
        return np.asarray(np.linalg.inv(information), np.float64)


class Likelihood:
    """The likelihood of models for some data. `restricted` integrates the drift's coefficients out."""

    def __init__(self, data: Sequence[Replicates], covariates: Sequence[str], *, restricted: bool) -> None:
        self.data, self.covariates, self.restricted = data, tuple(covariates), restricted
        self.batches = _batches_of(data)

    def evaluate(self, models: Sequence[Model]) -> list[Evaluation]:
        is_small = len(self.batches) == 1 and max(len(one.columns) for one in self.data) < _FEWEST_FOR_TASKS
        if is_small and parallel.uses_threads():
            return parallel.with_serial_blas(
                lambda: [_evaluation(self.layout, [_whiten_batch(self, model, 0)]) for model in models]
            )
        tasks = parallel.run(
            _whiten_batch,
            parallel.share(self),
            parallel.each(models)[:, None],
            parallel.each(range(len(self.batches))),
        )
        return parallel.compute(
            parallel.run(_evaluation, parallel.share(self.layout), parallel.combine(list, tasks))
        )

    def of_noise(self) -> "Likelihood":
        """The same for models of white noise, and quicker, since neighbours tell them nothing."""
        data = [
            one._replace(conditioning=own._replace(neighbors=own.neighbors[:, :1].copy()))
            if (own := one.conditioning)
            else one
            for one in self.data
        ]
        return Likelihood(data, self.covariates, restricted=self.restricted)

    @property
    def layout(self) -> tuple[list[int], list[int], bool]:
        owners = [number for batch in self.batches for number, _ in batch]
        return owners, [one.drift_size for one in self.data], self.restricted

    def maximise(
        self,
        model_at: Callable[[Floats], Model],
        start: Floats,
        low: Floats,
        high: Floats,
        *,
        settled: float = SETTLED,
    ) -> Optimum:
        """Steps are limited to a box that shrinks after each failure."""
        position, reach = np.clip(start, low, high), _LONGEST_MOVE
        (here,) = self.evaluate([model_at(position)])
        information = np.zeros((len(position),) * 2)
        if not np.isfinite(here.deviance) or len(position) == 0:
            return Optimum(position, here.deviance, information, True, low, high)
        for _ in progress.steps(_MOST_ITERATIONS):
            steps = np.where(position + _STEP > high, -_STEP, _STEP)
            nudged = self.evaluate([model_at(position + step) for step in np.diag(steps)])
            if not all(np.isfinite(one.deviance) for one in nudged):
                break
            slope, information = _derivatives(here, nudged, steps)
            while True:
                move = _best_move(
                    slope, information, np.maximum(low - position, -reach), np.minimum(high - position, reach)
                )
                promised = -(slope @ move + move @ information @ move)
                if promised < settled:
                    return Optimum(position, here.deviance, information, True, low, high)
                (there,) = self.evaluate([model_at(position + move)])
                gained = here.deviance - there.deviance
                reach = min(2 * reach, _LONGEST_MOVE) if gained > promised / 4 else np.abs(move).max() / 3
                if gained > 0:
                    position, here = position + move, there
                    break
        return Optimum(position, here.deviance, information, False, low, high)


def _batches_of(data: Sequence[Replicates]) -> list[list[tuple[int, slice]]]:
    """The work of each task: one part of a large set of replicates, or several small sets."""
    batches: list[list[tuple[int, slice]]] = []
    room = 0
    for number, one in enumerate(data):
        for part in _parts(one):
            size = part.stop - part.start if one.conditioning else len(one.columns)
            if size > room:
                batches.append([])
                room = _FEWEST_TO_SHARE // 2
            batches[-1].append((number, part))
            room -= size
    return batches


def _parts(data: Replicates) -> list[slice]:
    count = 1 if data.conditioning is None else len(data.conditioning.stations)
    # Some steps of a search evaluate one model, which must still fill more than one core.
    tasks = 1 if count < _FEWEST_TO_SHARE else 2 * -(-count // (2 * _STATIONS_PER_TASK))
    return [slice(count * task // tasks, count * (task + 1) // tasks) for task in range(tasks)]


def _whiten_batch(likelihood: Likelihood, model: Model, batch: int) -> list[_Whitened]:
    return [_whiten(likelihood, model, part) for part in likelihood.batches[batch]]


def _whiten(likelihood: Likelihood, model: Model, part: tuple[int, slice]) -> _Whitened:
    stations, columns, _, _, conditioning, factors = likelihood.data[part[0]]
    covariances, noise = covariances_of(model, likelihood.covariates), stations.noise(model.nugget)
    if conditioning is not None:
        conditioning = conditioning.part(part[1])
        weights, variances = regressions(conditioning, stations.points, covariances, noise)
        white = innovations(conditioning, weights, variances, columns)
        return white if factors is None else white * factors[part[1], None], np.log(variances)
    try:
        factor = cholesky_factor(stations.points, covariances, noise)
    except SingularError:
        return None
    return solve_triangular(factor, columns, lower=True, check_finite=False), 2 * np.log(factor.diagonal())


def _evaluation(layout: tuple[list[int], list[int], bool], batches: list[list[_Whitened]]) -> Evaluation:
    owners, drift_sizes, restricted = layout
    whitened = [part for batch in batches for part in batch if part is not None]
    if len(whitened) < len(owners):
        return Evaluation(np.inf, [], [])
    deviance, residuals, log_variances = 0.0, [], []
    for number, size in enumerate(drift_sizes):
        own = [part for part, owner in zip(whitened, owners, strict=True) if owner == number]
        white, logs = (np.concatenate(pieces) for pieces in zip(*own, strict=True))
        drift, values = white[:, :size], white[:, size:]
        gram = drift.T @ drift
        left = values - drift @ np.linalg.lstsq(gram, drift.T @ values, rcond=None)[0]
        each_date = logs.sum() + len(logs) * np.log(2 * np.pi)
        if restricted:
            each_date += np.linalg.slogdet(gram / (2 * np.pi))[1]
        deviance += values.shape[1] * each_date + np.sum(left**2)
        residuals.append(left)
        log_variances.append(logs)
    return Evaluation(float(deviance), residuals, log_variances)


def _derivatives(here: Evaluation, nudged: list[Evaluation], steps: Floats) -> tuple[Floats, Floats]:
    """The deviance's gradient, and the Fisher information, which is half its expected curvature."""
    information = np.zeros((len(steps),) * 2)
    for n, (residuals, logs) in enumerate(zip(here.residuals, here.log_variances, strict=True)):
        of_logs = np.array([one.log_variances[n] - logs for one in nudged])
        rescaled = (
            one.residuals[n] * np.exp(change / 2)[:, None]
            for one, change in zip(nudged, of_logs, strict=True)
        )
        of_means = np.array([(moved - residuals).ravel() for moved in rescaled])
        information += of_means @ of_means.T + residuals.shape[1] / 2 * of_logs @ of_logs.T
    information /= np.outer(steps, steps)
    # The curvature is known, so its share of a one-sided difference can be taken out.
    slope = (
        np.array([one.deviance - here.deviance for one in nudged]) / steps - steps * information.diagonal()
    )
    return slope, information


def _best_move(slope: Floats, information: Floats, low: Floats, high: Floats) -> Floats:
    """The move within a box that minimises slope·move + move·information·move."""
    root = np.linalg.cholesky(information + (1e-6 + 1e-10 * np.trace(information)) * np.eye(len(slope)))
    return lsq_linear(root.T, -solve_triangular(root, slope / 2, lower=True), (low, high), method="bvls").x
