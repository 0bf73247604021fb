"""From rows of values with gaps to solvers, one for each pattern of gaps."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import dask.array as da
import numpy as np

from xsphere.conditioning.observations import Observations
from xsphere.conditioning.stations import Dated, Network, Stations, networks_of, stations_of
from xsphere.core import parallel
from xsphere.core.arrays import Bools, Floats, Ints
from xsphere.interpolation.base import Method, Solver
from xsphere.labeled.fields import as_rows, gap_patterns

T = TypeVar("T")
# A pattern of present observations, and what was built for it.
Known: TypeAlias = tuple[Bools, T] | None

_ROWS_PER_BLOCK = 512
_PARTS_OF_A_VECTOR = 3  # which must stay in one block
# Each pattern of gaps holds a solver, which can be a large matrix.
_PATTERNS_PER_BLOCK = 4
# Where any date may need one, a block has from so few, which share out well, to so many in a long record.
_FEWEST_DATED, _MOST_DATED = 4, 32


class Fit(NamedTuple):
    """The `rows` of a block that share a solver, ready for any target."""

    rows: Ints
    solver: Solver
    prepared: Any
    for_scales: Any
    limits: Floats  # each row's least and greatest value
    has_first_gaps: bool  # those of the first row of the first block

    @classmethod
    def of(cls, rows: Ints, solver: Solver, values: Floats, has_first_gaps: bool = False) -> "Fit":
        for_scales, limits = (
            solver.scales and solver.scales.prepare(values),
            np.stack([values.min(0), values.max(0)]),
        )
        return cls(rows, solver, solver.prepare(values), for_scales, limits, has_first_gaps)

    def outputs(
        self, targets: Floats, count: int, known_variances: Floats | None = None, noise: Floats | float = 0.0
    ) -> list[Floats]:
        """The first `count` of the estimates, their variances with `noise` added, and their Lagrange
        terms."""
        solver: Any = self.solver
        if known_variances is None:
            estimates, variances = solver.predict(self.prepared, targets)
        else:
            estimates, variances = solver.estimate(self.prepared, targets), known_variances
        solver.check(estimates, self.limits, targets)
        if count == 1:
            return [estimates]
        spreads = [variances + noise, *([solver.lagrange_terms(self.prepared, targets)] if count > 2 else [])]
        if solver.scales:
            is_wide = targets.ndim == 3 and solver.has_wide_blocks
            factors = (
                self._mean_factors(targets)
                if is_wide
                else solver.scales.at(self.for_scales, targets, estimates, variances)
            )
            spreads = [factors * spread for spread in spreads]
        return [estimates, *spreads]

    def _mean_factors(self, blocks: Floats) -> Floats:
        """A block's error grows as those of its points do on average."""
        solver: Any = self.solver
        estimates, variances = solver.predict(self.prepared, points := blocks.reshape(-1, blocks.shape[-1]))
        scaled = variances * solver.scales.at(self.for_scales, points, estimates, variances)
        before, after = (
            np.sqrt(own).reshape(-1, *blocks.shape[:2]).mean(axis=2) for own in (variances, scaled)
        )
        return (after / np.where(before == 0, 1, before)) ** 2


def in_blocks(observations: Observations, most: int = _ROWS_PER_BLOCK) -> da.Array:
    """The values in blocks of at `most` so many dates. Lazy ones keep theirs, unless something is dated."""
    values, per_block = observations.values, int(np.clip(most, _PARTS_OF_A_VECTOR, _ROWS_PER_BLOCK))
    if observations.dated:
        per_block = int(np.clip(values.size // values.shape[-1] // _MOST_DATED, _FEWEST_DATED, _MOST_DATED))
        sizes = parallel.block_shape(values.shape[:-1], min(most, per_block))
        return parallel.cut(values, da.core.normalize_chunks((*sizes, -1), values.shape))
    if isinstance(values, np.ndarray):
        rows = as_rows(values, observations.field.name)
        per_block = min(per_block, _PATTERNS_PER_BLOCK * len(rows) // len(gap_patterns(rows)))
    return parallel.chunked(values, whole=1, per_block=per_block)


def fits_of(
    method: Method, observations: Observations, rows: parallel.Tasks, dated: parallel.Tasks | None = None
) -> parallel.Tasks:
    """A list of `Fit`s for each block of `rows`."""
    shared = parallel.share(method), observations.shared_network()
    if dated is not None:
        return parallel.run(_fit_dated, *shared, rows, dated)
    known = for_first_row(solver_for, rows, *shared)
    return parallel.run(_fit_rows, *shared, known, rows)


def solver_for(method: Method, network: Network, present: Bools) -> tuple[Stations, Solver]:
    """The stations and the solver of the observations that are `present`."""
    stations = stations_of(network, present, method._nugget)
    return stations, method._solver(stations, network.sphere)


def for_first_row(build: Callable[..., Any], rows: parallel.Tasks, *shared: parallel.Tasks) -> parallel.Tasks:
    """`build(*shared, present)` as a `Known`. It serves all blocks if the gaps never change."""
    return parallel.run(_built_for_first, build, rows[(0,) * len(rows.shape)], *shared)


def for_each_pattern(
    build: Callable[[Bools], T], rows: Floats, known: Known[T]
) -> Iterator[tuple[Bools, Ints, T]]:
    """Each of `gap_patterns` with `build` of it, which is not called again for the one that is `known`."""
    for present, same in gap_patterns(rows):
        yield present, same, known[1] if known and np.array_equal(present, known[0]) else build(present)


def _built_for_first(build: Callable[..., T], rows: Floats, *shared: Any) -> Known[T]:
    return next(((present, build(*shared, present)) for present, _ in gap_patterns(rows[:1])), None)


def _fit_rows(
    method: Method, network: Network, known: Known[tuple[Stations, Solver]], rows: Floats
) -> list[Fit]:
    solvers = for_each_pattern(partial(solver_for, method, network), rows, known)
    first = known[1][1] if known else None
    return [
        Fit.of(same, solver, stations.values(rows[same]), solver is first)
        for _, same, (stations, solver) in solvers
    ]


def _fit_dated(method: Method, network: Network, rows: Floats, dated: Dated) -> list[Fit]:
    """With a drift that varies, each row has a fit of its own, since the target's drift varies too."""
    fits = []
    for own, present, same in networks_of(network, rows, dated):
        stations, solver = solver_for(method, own, present)
        parts = same[:, None] if min(dated) < network.error_column else [same]
        fits += [Fit.of(part, solver, stations.values(rows[part])) for part in parts]
    return fits
