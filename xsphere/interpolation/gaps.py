"""From rows of values with gaps and repeated places to solvers, one for each pattern of gaps."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from xsphere.arrays import Bools, Floats, Ints
from xsphere.geometry.sphere import Sphere
from xsphere.interpolation.method import Method, Solver, Stations


class Network(NamedTuple):
    """The distinct places of the data, and the place of each observation."""

    points: Floats
    place: Ints
    sphere: Sphere


class Pattern(NamedTuple):
    """The solver for the observations that are `present`; `averaging` takes them to its stations."""

    present: Bools
    averaging: sparse.csr_array
    solver: Solver


class Fit(NamedTuple):
    """The `rows` of a block that share a solver, ready for any target."""

    rows: Ints
    solver: Solver
    prepared: Any


def gap_patterns(rows: Floats) -> list[tuple[Bools, Ints]]:
    """Each distinct pattern of present values but the empty one, with the rows that have it."""
    present = ~np.isnan(rows)
    sharing: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(present.any(axis=1)).tolist():
        sharing.setdefault(np.packbits(present[row]).tobytes(), []).append(row)
    return [(present[same[0]], np.array(same)) for same in sharing.values()]


def first_pattern(method: Method, network: Network, rows: Floats) -> Pattern | None:
    """The pattern that all blocks will share if the gaps, like a land mask, never change."""
    patterns = gap_patterns(rows[:1])
    return _pattern(method, network, patterns[0][0]) if patterns else None


def fit_rows(method: Method, network: Network, known: Pattern | None, rows: Floats) -> list[Fit]:
    fits = []
    for present, same in gap_patterns(rows):
        is_known = known is not None and np.array_equal(present, known.present)
        _, averaging, solver = known if known and is_known else _pattern(method, network, present)
        values = np.ascontiguousarray(averaging @ rows[same].T)
        fits.append(Fit(same, solver, solver.prepare(values)))
    return fits


def _pattern(method: Method, network: Network, present: Bools) -> Pattern:
    observations = np.flatnonzero(present)
    places = network.place[observations]
    counts = np.bincount(places)
    used = np.flatnonzero(counts)
    station = (np.cumsum(counts > 0) - 1)[places]
    averaging = sparse.csr_array(
        (1 / counts[places], (station, observations)), shape=(len(used), len(present))
    )
    return Pattern(
        present, averaging, method.solver(Stations(network.points[used], counts[used]), network.sphere)
    )
