"""The order of a check: date by date, then whole stations, and then the sound stations' records."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from xsphere.conditioning.observations import stand_apart
from xsphere.core.arrays import Bools, Floats
from xsphere.interpolation.kriging.kriging import Kriging
from xsphere.interpolation.quality.faults import condemns, faults_of
from xsphere.interpolation.quality.values import FromRecords, Judge, Verdict, from_neighbors
from xsphere.interpolation.records.layers import Timeline
from xsphere.interpolation.transforms.chain import Transformed
from xsphere.interpolation.transforms.predictive import Steps
from xsphere.interpolation.transforms.sides import Side
from xsphere.labeled.fields import as_rows

# A shorter record says too little of a station.
_FEWEST_DATES = 20
# A station with a larger share of suspect dates merely differs from its neighbours, which its record will
# show.
_RARE = 0.1
# A station stands apart by this share of the others' range, in place or in a covariate.
_UNLIKE = 0.5
# The model is fitted again while newly found errors have this share of the others' squared scores.
_MOST_FITS, _BLUNTING = 6, 0.2


def judged(
    judge: Judge, data: Transformed, method: Kriging, time: Hashable | None
) -> tuple[Verdict, np.ndarray]:
    """The verdict on each value, and each observation's fault."""
    fitted, verdict, aside = _date_by_date(judge, method)
    if fitted is None:
        return verdict, np.full(aside.shape[1], "", object)
    faults = faults_of(judge, fitted, verdict, aside, partial(_converted, judge, data))
    sound = replace(judge, values=np.where(condemns(faults), np.nan, judge.values))
    if time is not None and not judge.are_amounts and data.field.array.sizes[time] >= _FEWEST_DATES:
        aside &= aside.sum(axis=0) < _RARE * verdict.counted.sum(axis=0)
        verdict = sound.settled(FromRecords(sound, method, Timeline.of(data.field, time)), aside)[0]
    elif condemns(faults).any():
        verdict = sound.settled(
            partial(from_neighbors, fitted, judge.observations.network, judge.dated), aside
        )[0]
    return judge.scored(verdict.estimates, verdict.variances)._replace(counted=verdict.counted), faults


def _date_by_date(judge: Judge, method: Kriging) -> tuple[Kriging | None, Verdict, Bools]:
    """The fitted method, or None if the sound values are all equal; the verdict; and the suspects."""
    network, is_known = judge.observations.network, ~np.isnan(judge.values)
    aside = is_known & np.isnan(as_rows(np.asarray(method._screened(judge.observations).values), "the data"))
    # One station far from the rest would decide the drift by itself.
    apart = is_known & stand_apart(network.points.T, _UNLIKE).any(axis=0)
    # Gross errors blunt the model and hide lesser ones, so it is fitted again without those that it finds.
    for _ in range(_MOST_FITS):
        rest = np.where(before := aside | apart, np.nan, judge.values)
        fitted = method._with(_is_check=True)._fitted(judge.with_values(rest))
        if not isinstance(fitted, Kriging):
            zeros = np.zeros(rest.shape)
            return None, judge.scored(np.fmax.reduce(rest, axis=1, keepdims=True) + zeros, zeros), aside
        verdict, aside = judge.settled(partial(from_neighbors, fitted, network, judge.dated), before)
        squares = np.nan_to_num(verdict.scores) ** 2
        if squares[aside & ~before].sum() < _BLUNTING * squares[~aside].sum():
            break
    assert isinstance(fitted, Kriging)
    return fitted, verdict, aside


def _converted(judge: Judge, data: Transformed, scale: float, offset: float) -> Floats:
    """The values to judge, had the data been multiplied and shifted."""
    values = data.original.array.values * scale + offset
    (found,) = data.through(Side.of_stations(data.field), [values], _forward, 1)
    return found.reshape(len(judge.values), -1)[:, judge.observations.rows]


def _forward(steps: Steps, values: Floats) -> Floats:
    return steps.forward(values)[None]
