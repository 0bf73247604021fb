"""Fields that persist in time, as sums of independent ones, so that any block of dates is drawn by itself."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from xsphere.core.arrays import Floats, Ints
from xsphere.models.space_time import Persistence

_NEGLIGIBLE = 1e-3


class History(NamedTuple):
    """Independent fields are numbered by date: those of the noise, then the fast part, then the slow one."""

    days: Floats
    persistence: Persistence

    def shares(self, dates: Ints) -> dict[int, dict[int, float]]:
        """For each independent field, its coefficient on each of `dates`, by position."""
        own, found = self.persistence, defaultdict[int, dict[int, float]](dict)
        parts = ((own.fast_variance, own.fast_scale), (own.slow_variance, own.slow_scale))
        for row, date in enumerate(dates.tolist()):
            terms = {date: own.noise**0.5}
            for part, (variance, scale) in enumerate(parts, 1):
                bridged = self._bridged(date, scale).items()
                terms |= {part * len(self.days) + knot: variance**0.5 * share for knot, share in bridged}
            for number, share in terms.items():
                if (share := share / own.variance**0.5) > _NEGLIGIBLE:
                    found[number][row] = share
        return dict(found)

    def _bridged(self, date: int, scale: float) -> dict[int, float]:
        """Lévy's construction of an exponential covariance: the ends, and then each middle given the two
        around it."""

        def kept(a: int, b: int) -> float:
            return float(np.exp((self.days[a] - self.days[b]) / scale))

        first, last = 0, len(self.days) - 1
        whole = kept(first, last)
        before, after = {first: 1.0}, {first: whole, last: (1 - whole**2) ** 0.5}
        while first < date < last:
            middle = (first + last) // 2
            a, b = kept(first, middle), kept(middle, last)
            both = 1 - (a * b) ** 2
            own = {
                knot: (a * (1 - b * b) * before.get(knot, 0) + b * (1 - a * a) * after.get(knot, 0)) / both
                for knot in sorted({*before, *after})
            }
            own[middle] = ((1 - a * a) * (1 - b * b) / both) ** 0.5
            first, last, before, after = (
                (first, middle, before, own) if date <= middle else (middle, last, own, after)
            )
        return before if date == first else after
