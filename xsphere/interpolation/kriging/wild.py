"""Wild values: setting the impossible ones aside, and naming them to the user."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xsphere import parallel
from xsphere.arrays import Bools, Floats, Ints, MaybeLazy
from xsphere.conditioning.observations import Observations
from xsphere.conditioning.survey import stand_apart
from xsphere.errors import warn
from xsphere.geometry.nearest import nearest_points
from xsphere.geometry.tree import build_tree
from xsphere.located.fields import as_rows

_MOST_NAMED = 5
# A station may be unlike the others if its place or a covariate is, by this share of their range.
_UNLIKE = 0.5
# On a peak, one of so many neighbours has this share of its height, and this many median departures.
_NEAREST, _SHOULDER, _RAISED = 4, 0.01, 6.0
_DATES_AT_ONCE = 16


class _Screen(NamedTuple):
    """The plausible values of a record, and the stations that are held to them."""

    low: float
    high: float
    vectors: Floats
    ordinary: Bools

    def impossible(self, rows: Floats) -> Bools:
        """Over (dates, observations). The top of a real peak is spared, since its neighbours rise towards
        it."""
        beyond = (rows < self.low) | (rows > self.high)
        found = beyond & self.ordinary
        for date in np.flatnonzero(found.any(axis=1)):
            present, own = np.flatnonzero(~np.isnan(rows[date])), np.flatnonzero(found[date])
            if len(present) <= _NEAREST:
                continue
            near = present[
                nearest_points(build_tree(self.vectors[present]), self.vectors[own], _NEAREST + 1)[0]
            ]
            departures = rows[date] - np.median(rows[date, present])
            shares = departures[near] / departures[own, None]
            is_raised = np.abs(departures[near]) > _RAISED * np.nanmedian(np.abs(departures))
            # Two errors may be neighbours by chance, so another such value counts only if it is the nearest.
            counts = (~beyond[date, near] | (np.arange(_NEAREST + 1) < 2)) & (shares != 1)
            found[date, own] = ~(counts & is_raised & (shares > _SHOULDER)).any(axis=1)
        return found


def without_impossible(observations: Observations) -> Observations:
    """With gaps for values far outside the range of all the rest, such as codes for a missing value."""
    survey, points = observations.survey, observations.network.points
    low, high = survey.plausible
    suspect = np.flatnonzero((survey.extremes[:, 0] < low) | (survey.extremes[:, 1] > high))
    if not len(suspect):
        return observations
    screen = _Screen(low, high, points[:, :3], stand_apart(points.T, _UNLIKE).sum(axis=0) == 0)
    for numbers in np.split(suspect, range(_DATES_AT_ONCE, len(suspect), _DATES_AT_ONCE)):
        values = observations.dates(numbers)
        if (found := screen.impossible(values)).any():
            break
    else:
        return observations
    warn(
        f"{observations.field.name!r} has values far outside the range of all the others, "
        f"{np.nanmin(survey.bulk):.4g} to {np.nanmax(survey.bulk):.4g}: "
        f"{_named(observations, numbers, values, found, more=numbers[-1] < suspect[-1])}. They are "
        "left out. Make them NaN if they are errors or codes for a gap, or give a model to keep them."
    )
    kept: MaybeLazy
    if isinstance(observations.values, np.ndarray):
        kept = _possible(observations.values, screen)
    else:
        lazy = parallel.chunked(observations.values, whole=1, per_block=1)
        blocks = parallel.run(_possible, parallel.blocks_of(lazy, whole=1), parallel.share(screen))
        kept = parallel.assemble(blocks, lazy.chunks, np.float64)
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


def _possible(block: np.ndarray, screen: _Screen) -> Floats:
    rows = as_rows(block, "the data")
    return np.where(screen.impossible(rows), np.nan, rows).reshape(block.shape)


def _named(observations: Observations, numbers: Ints, values: Floats, chosen: Bools, *, more: bool) -> str:
    found = np.argwhere(chosen)
    names = [
        f"{values[date, column]:.6g} at {observations.described(numbers[date], column)}"
        for date, column in found[:_MOST_NAMED]
    ]
    return "; ".join(names) + ("; and more" if more or len(found) > _MOST_NAMED else "")
