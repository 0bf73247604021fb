"""From rows of values with gaps to solvers, one for each pattern of gaps."""

from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from xsphere import parallel
from xsphere.arrays import Bools, Floats, Ints
from xsphere.conditioning.observations import Observations
from xsphere.conditioning.stations import Network, Stations, gap_patterns, stations_of
from xsphere.interpolation.method import Method, Solver
from xsphere.located.fields import as_rows

_ROWS_PER_BLOCK = 512
# Each pattern of gaps holds a solver, which can be a large matrix.
_PATTERNS_PER_BLOCK = 4


class Pattern(NamedTuple):
    """The stations and solver for the observations that are `present`."""

    present: Bools
    stations: Stations
    solver: Solver


class Fit(NamedTuple):
    """The `rows` of a block that share a solver, ready for any target."""

    rows: Ints
    solver: Solver
    prepared: Any


def in_blocks(observations: Observations, most: int = _ROWS_PER_BLOCK) -> da.Array:
    """The values in blocks of at `most` so many dates. Lazy ones keep their own."""
    values, per_block = observations.values, min(most, _ROWS_PER_BLOCK)
    if isinstance(values, np.ndarray):
        rows = as_rows(values, observations.field.name)
        per_block = min(per_block, _PATTERNS_PER_BLOCK * len(rows) // len(gap_patterns(rows)))
    return parallel.chunked(values, whole=1, per_block=per_block)


def fits_of(method: Method, network: Network, rows: parallel.Tasks) -> parallel.Tasks:
    """A list of `Fit`s for each block of `rows`."""
    shared = parallel.share(method), parallel.share(network)
    known = parallel.run(_first_pattern, *shared, rows[(0,) * len(rows.shape)])
    return parallel.run(_fit_rows, *shared, known, rows)


def pattern_of(method: Method, network: Network, present: Bools) -> Pattern:
    stations = stations_of(network, present, method._nugget)
    return Pattern(present, stations, method._solver(stations, network.sphere))


def _first_pattern(method: Method, network: Network, rows: Floats) -> Pattern | None:
    """The pattern that all blocks will share if the gaps, like a land mask, never change."""
    patterns = gap_patterns(rows[:1])
    return pattern_of(method, network, patterns[0][0]) if patterns else None


def _fit_rows(method: Method, network: Network, known: Pattern | None, rows: Floats) -> list[Fit]:
    fits = []
    for present, same in gap_patterns(rows):
        is_known = known is not None and np.array_equal(present, known.present)
        _, stations, solver = known if known and is_known else pattern_of(method, network, present)
        fits.append(Fit(same, solver, solver.prepare(stations.values(rows[same]))))
    return fits
