"""Each value against what the others say of it, with the suspect ones set aside."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xsphere.conditioning.observations import Observations
from xsphere.conditioning.stations import Dated, Network
from xsphere.core import parallel
from xsphere.core.arrays import Bools, Floats, Ints, MaybeLazy
from xsphere.interpolation.kriging.kriging import Kriging
from xsphere.interpolation.quality.limits import limit_of
from xsphere.interpolation.records.layers import Layer, Timeline, over_layers, picked
from xsphere.interpolation.records.own_errors import neighbors_of
from xsphere.interpolation.records.record import each_from_the_others
from xsphere.labeled.fields import as_rows

_ROUNDS = 2
# Values are set aside as at this share of false alarms, whatever the user's.
_SUSPECT = 0.005
# The limit is only estimated, so it aims a little below the share that is allowed.
_MARGIN = 0.9
_RIVALS = 8
# Blunders are no smaller where error bars are narrow, so this share of a variance is the usual one of its
# date.
_POOLED = 1 / 3
_DATES_IN_A_TASK = 32
# Of the data's spread: an error bar is never narrower, so that rounding is no error.
_FINEST = 1e-6


class Verdict(NamedTuple):
    """Over (dates, observations). `counted` are the scores that could have been large."""

    estimates: Floats
    variances: Floats
    scores: Floats
    counted: Bools

    def limit(self, share: float) -> float:
        """A value inside its own interval is supported, however few others lie that far out."""
        share *= _MARGIN
        return max(limit_of(np.abs(self.scores[self.counted]), share), -float(ndtri(share / 2)))


@dataclass(frozen=True)
class Judge:
    """Of `values` over (dates, observations). If they `are_amounts`, all below zero is dry."""

    observations: Observations
    values: Floats
    are_amounts: bool

    def scored(self, estimates: Floats, variances: Floats) -> Verdict:
        values, counted = self.values, ~np.isnan(self.values + estimates + variances)
        if not self.are_amounts:
            usual = np.ma.median(np.ma.masked_invalid(variances), axis=1, keepdims=True).filled(0)
            spreads = np.sqrt(variances + _POOLED * (usual - variances) + self.floor)
            return Verdict(estimates, variances, (values - estimates) / spreads, counted)
        # A shower can fall on one gauge alone, however dry the others are.
        errors = np.maximum(values, 0) - np.maximum(estimates, 0)
        return Verdict(
            estimates, variances, errors / np.sqrt(variances + self.floor), counted & (errors != 0)
        )

    def settled(
        self, predict: Callable[[Floats], tuple[Floats, Floats]], aside: Bools
    ) -> tuple[Verdict, Bools]:
        """The verdict once suspects stay out of what predicts the others, and those suspects.

        A bad value gives its neighbours large errors too, so only the worst of a group goes in each round.
        """
        for _ in range(_ROUNDS):
            verdict = self.scored(*predict(np.where(aside, np.nan, self.values)))
            sizes = np.nan_to_num(np.abs(verdict.scores))
            rivals, worst = np.pad(np.where(aside, 0, sizes), [(0, 0), (0, 1)]), np.zeros(sizes.shape)
            for column in self._rivals.T:
                np.maximum(worst, rivals[:, column], out=worst)
            before, aside = aside, (sizes > verdict.limit(_SUSPECT)) & (aside | (sizes >= worst))
            if np.array_equal(before, aside):
                break
        return verdict, aside

    def with_values(self, rows: Floats) -> Observations:
        return replace(
            self.observations, values=rows.reshape(self.observations.values.shape), unscreened=None
        )

    @cached_property
    def dated(self) -> Dated:
        return {
            column: as_rows(np.asarray(values), "a drift")
            for column, values in self.observations.dated.items()
        }

    @cached_property
    def floor(self) -> float:
        """What is added to every variance. An ordinary amount on one gauge alone is two deviations off."""
        if self.are_amounts and (self.values > 0).any():
            return float(np.mean(self.values[self.values > 0] ** 2)) / 4
        return max(_FINEST * float(np.nanmedian(self.observations.survey.spreads)), 1e-100) ** 2

    @cached_property
    def _rivals(self) -> Ints:
        return neighbors_of(np.ascontiguousarray(self.observations.network.points[:, :3]))[:, :_RIVALS]


def from_neighbors(method: Kriging, network: Network, dated: Dated, rows: Floats) -> tuple[Floats, Floats]:
    """Each date by itself."""
    parts = [slice(start, start + _DATES_IN_A_TASK) for start in range(0, len(rows), _DATES_IN_A_TASK)]
    blocks = parallel.each([rows[part] for part in parts])
    drifts = parallel.each([{column: values[part] for column, values in dated.items()} for part in parts])
    found = parallel.run(
        each_from_the_others, blocks, drifts, parallel.share(method), parallel.share(network)
    )
    estimates, _, variances = np.concatenate(parallel.compute(found), axis=1)
    return estimates, variances


class FromRecords:
    """Predicts from the other dates too. A single record keeps the model of the first call."""

    def __init__(self, judge: Judge, method: Kriging, timeline: Timeline) -> None:
        self.judge, self.method, self.timeline = judge, method, timeline

    def __call__(self, rows: Floats) -> tuple[Floats, Floats]:
        observations = self.judge.with_values(rows)
        estimates, variances = over_layers(
            observations, self.method, self.timeline, self._at_stations
        ).outputs
        return np.reshape(estimates, rows.shape), np.reshape(variances, rows.shape)

    def _at_stations(self, layer: Layer) -> list[MaybeLazy]:
        if not layer.position:
            self.method = self.method._with(model=layer.record.model)
        return [picked(one, self.timeline.wanted) for one in layer.record.at_stations()]
