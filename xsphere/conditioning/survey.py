"""One pass over every date, for the choices that are left to the data: which dates to fit, and which values
cannot be measurements."""

from typing import NamedTuple

import numpy as np

from xsphere import parallel
from xsphere.arrays import Bools, Floats, Ints, MaybeLazy
from xsphere.located.fields import as_rows

# A few values stand apart if a gap of this many times the range of the others lies before them.
_GAP = 1.5
_FEWEST_TO_JUDGE = 15
# A date is worth a fit with these shares of the best date's informative values, and of its spread.
_ENOUGH_VALUES, _ENOUGH_SPREAD = 0.5, 0.1
_VALUES_AT_ONCE = 2**22


class Survey(NamedTuple):
    """For each date. The `bulk` is the least and the greatest value, without a few that stand apart."""

    informative: Floats  # how many values differ from the median
    spreads: Floats
    bulk: Floats
    extremes: Floats

    @classmethod
    def of(cls, values: MaybeLazy, name: str) -> "Survey":
        """From (other dimensions..., observations) values. Lazy ones are read a block at a time."""
        chunks = parallel.chunks_of(values, whole=1, per_block=max(1, _VALUES_AT_ONCE // values.shape[-1]))
        slices = parallel.block_slices(chunks)
        if isinstance(values, np.ndarray):
            blocks = [_surveyed(values[where], name) for where in slices]
        else:
            lazy = parallel.blocks_of(parallel.cut(values, chunks), whole=1)
            blocks = parallel.compute(parallel.run(_surveyed, lazy, name))
        table = np.empty((*values.shape[:-1], 6))
        for where, block in zip(slices, blocks, strict=True):
            table[where[:-1]] = block
        table = table.reshape(-1, 6)
        return cls(table[:, 0], table[:, 1], table[:, 2:4], table[:, 4:])

    def telling_dates(self, most: int) -> Ints:
        """Up to `most` dates, evenly spread among those that hold much, or among all if none varies."""
        chosen = (self.informative >= _ENOUGH_VALUES * self.informative.max()) & ~np.isnan(self.spreads)
        if not chosen.any():
            return np.zeros(1, np.int64)
        dates = np.flatnonzero(chosen & (self.spreads >= _ENOUGH_SPREAD * self.spreads[chosen].max()))
        return dates[np.unique(np.linspace(0, len(dates) - 1, min(len(dates), most)).round().astype(int))]

    @property
    def plausible(self) -> tuple[float, float]:
        """The limits beyond which a value stands apart from the whole record."""
        low, high = np.fmin.reduce(self.bulk[:, 0]), np.fmax.reduce(self.bulk[:, 1])
        margin = _GAP * (high - low)
        # Amounts such as rain are skewed, so they must stand apart in their fourth roots too.
        skewed = (2 * high**0.25 - low**0.25) ** 4 if low >= 0 else high
        return float(low - margin), float(max(high + margin, skewed))


def stand_apart(rows: Floats, gap: float) -> Bools:
    """Which values are among a few that lie beyond all others in their row, by `gap` times the others'
    range."""
    low, high = _bulk(np.sort(rows, axis=1), gap).T[:, :, None]
    return (rows < low) | (rows > high)


def few_of(count: Ints | int) -> Ints:
    """How many of so many values may be wild."""
    return np.where(np.less(count, _FEWEST_TO_JUDGE), 0, np.minimum(count // 10, 3 + count // 50))


def _surveyed(block: np.ndarray, name: str) -> Floats:
    ordered = np.sort(as_rows(block, name), axis=1)
    counts, dates = np.count_nonzero(~np.isnan(ordered), axis=1), np.arange(len(ordered))
    extremes = np.column_stack([ordered[:, 0], ordered[dates, counts - 1]])
    medians = ordered[dates, counts // 2, None]
    informative = np.count_nonzero(np.abs(ordered - medians) > 1e-12 * np.abs(medians), axis=1)
    # Among values that are mostly the same, as on a dry day, any other stands apart.
    bulk = np.where(2 * informative[:, None] > counts[:, None], _bulk(ordered, _GAP), extremes)
    squares = np.nansum((np.clip(ordered, bulk[:, :1], bulk[:, 1:]) - medians) ** 2, axis=1)
    spreads = np.sqrt(squares / np.where(counts, counts, np.nan))
    return np.column_stack([informative, spreads, bulk, extremes]).reshape(*block.shape[:-1], 6)


def _bulk(ordered: Floats, gap: float) -> Floats:
    """(rows, 2) from rows that are sorted, with their gaps last."""
    counts = np.count_nonzero(~np.isnan(ordered), axis=1)[:, None]
    few = few_of(counts)
    depths = np.minimum(np.arange(few.max(initial=0) + 1), few)
    lows, highs = (np.take_along_axis(ordered, at, 1) for at in (depths, counts - 1 - depths))
    ends = []
    for own, opposite in ((lows, highs), (highs, lows)):
        steps = np.abs(np.diff(own, axis=1, prepend=own[:, :1]))
        deepest = np.where(steps > gap * np.abs(own - opposite[:, -1:]), depths, 0).max(axis=1, keepdims=True)
        ends.append(np.take_along_axis(own, deepest, 1))
    return np.hstack(ends)
