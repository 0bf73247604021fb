"""Wild values: setting the impossible ones aside, and naming them to the user."""

from dataclasses import replace

import numpy as np

from xsphere import parallel
from xsphere.arrays import Bools, Floats, Ints
from xsphere.conditioning.observations import Observations
from xsphere.conditioning.survey import stand_apart
from xsphere.errors import warn

_MOST_NAMED = 5
# A station may be unlike the others if its place or a covariate is, by this share of their range.
_UNLIKE = 0.5


def without_impossible(observations: Observations) -> Observations:
    """With gaps for values far outside the range of all the rest, such as codes for a missing value."""
    survey = observations.survey
    low, high = survey.plausible
    numbers = np.flatnonzero((survey.extremes[:, 0] < low) | (survey.extremes[:, 1] > high))
    if not len(numbers):
        return observations
    ordinary = ~stand_apart(observations.network.points.T, _UNLIKE).any(axis=0)
    shown = observations.dates(numbers[:_MOST_NAMED])
    if not (beyond := ordinary & ((shown < low) | (shown > high))).any():
        return observations  # an unusual station widens the range for all
    warn(
        f"{observations.field.name!r} has values far outside the range of all the others, "
        f"{np.nanmin(survey.bulk):.4g} to {np.nanmax(survey.bulk):.4g}: "
        f"{_named(observations, numbers, shown, beyond, more=len(numbers) > _MOST_NAMED)}. They are "
        "left out. Make them NaN if they are errors or codes for a gap, or give a model to keep them."
    )
    limits, values = np.where(ordinary, [[low], [high]], [[-np.inf], [np.inf]]), observations.values
    if isinstance(values, np.ndarray):
        kept = _within(values, limits)
    else:
        values = parallel.chunked(values, whole=1, per_block=1)
        blocks = parallel.run(_within, parallel.blocks_of(values, whole=1), parallel.share(limits))
        kept = parallel.assemble(blocks, values.chunks, np.float64)
    screened = replace(observations, values=kept, unscreened=observations.values)
    vars(screened)["survey"] = survey  # it allowed for these values, so the data need not be read again
    return screened


def warn_of_wild(observations: Observations, numbers: Ints, wild: Bools) -> None:
    """`wild` is over the dates of these `numbers`, and the observations."""
    if wild.any():
        warn(
            f"{observations.field.name!r} has values that the stations around them do not support: "
            f"{_named(observations, numbers, observations.dates(numbers), wild, more=False)}. The model is "
            "fitted without them, but the estimates use them. Make them NaN if they are errors."
        )


def _within(values: np.ndarray, limits: Floats) -> Floats:
    values = np.ma.filled(values.astype(np.float64), np.nan)
    return np.where((values < limits[0]) | (values > limits[1]), np.nan, values)


def _named(observations: Observations, numbers: Ints, values: Floats, chosen: Bools, *, more: bool) -> str:
    found = np.argwhere(chosen)
    names = [
        f"{values[date, column]:.6g} at {observations.described(numbers[date], column)}"
        for date, column in found[:_MOST_NAMED]
    ]
    return "; ".join(names) + ("; and more" if more or len(found) > _MOST_NAMED else "")
