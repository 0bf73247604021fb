"""Each observation predicted without any of those at its place."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple, TypeAlias

import dask.array as da
import numpy as np

from xsphere.conditioning.observations import Observations
from xsphere.conditioning.stations import Dated, Network, Stations
from xsphere.core import parallel
from xsphere.core.arrays import Bools, Floats, Ints
from xsphere.interpolation.base import Method, Solver
from xsphere.interpolation.dates import Fit, Known, for_each_pattern, for_first_row, in_blocks, solver_for
from xsphere.labeled.fields import as_rows
from xsphere.spherical.tree import compact_order

_MOST_TASKS = 64

_Built: TypeAlias = tuple[Stations, Solver]


class _Piece(NamedTuple):
    """The method's outputs for some `rows` of a block at some of its `columns`."""

    rows: Ints
    columns: Ints
    outputs: list[Floats]


class _Pattern(NamedTuple):
    """Rows with the same gaps: what their solver gave at once, and numbers from 0 for the other columns."""

    present: Bools
    rows: Ints
    finished: list[_Piece]
    groups: Ints


def withheld(observations: Observations, method: Method, folds: Ints | None) -> list[da.Array]:
    """The method's outputs, in the shape of the values. `folds` are over the observations, or the dates
    too."""
    if method._is_kriging:
        # Away from the stations this changes only the variance, which gains the observation's nugget.
        method = method._with(exact=True)
    name, values = observations.field.name, in_blocks(observations)
    rows = parallel.run(as_rows, parallel.blocks_of(values, whole=1), name)
    unscreened = None
    if observations.unscreened is not None:
        blocks = parallel.blocks_of(parallel.cut(observations.unscreened, values.chunks), whole=1)
        unscreened = parallel.run(as_rows, blocks, name)
    shared = parallel.share(method), observations.shared_network()
    if observations.dated or (folds is not None and folds.ndim > 1):
        numbers = (
            None
            if folds is None
            else parallel.in_chunks(np.broadcast_to(folds, values.shape), values.chunks)[..., 0]
        )
        found = parallel.run(
            _date_by_date, *shared, numbers, rows, unscreened, observations.dated_blocks(values.chunks)
        )
    else:
        found = _of_one_network(method, observations.network, shared, folds, rows)
        if unscreened is not None:
            found = parallel.run(_with_set_aside, *shared, parallel.share(folds), found, rows, unscreened)
    shapes = parallel.shapes_of(values.chunks[:-1])
    return [
        parallel.assemble(parallel.run(_output, found, number, shapes), values.chunks, np.float64)
        for number in range(method._output_count)
    ]


def _output(found: Floats, number: int, shape: tuple[int, ...]) -> Floats:
    return found[number].reshape(*shape, -1)


def _of_one_network(
    method: Method,
    network: Network,
    shared: tuple[parallel.Tasks, ...],
    folds: Ints | None,
    rows: parallel.Tasks,
) -> parallel.Tasks:
    """For each block of (dates, observations) `rows`, the method's outputs, stacked."""
    if folds is None:
        parts = _parts(method._leave_one_out_tasks(network.place_count))
        patterns = parallel.run(_left_out, *shared, for_first_row(solver_for, rows, *shared), rows)
        pieces = parallel.run(_refitted, *shared, parts, patterns[..., None], rows[..., None])
    else:
        parts, numbers = _parts(int(folds.max()) + 1), parallel.share(folds)
        known = for_first_row(_without_first_fold, rows, *shared, numbers, parts)
        pieces = parallel.run(_by_folds, *shared, numbers, parts, known, rows[..., None])
    return parallel.run(_joined, parallel.combine(list, pieces), rows, method._output_count)


def _date_by_date(
    method: Method,
    network: Network,
    folds: Ints | None,
    rows: Floats,
    unscreened: Floats | None,
    dated: Dated | None,
) -> Floats:
    """The same for one block, where each date has folds or covariates of its own."""
    found = []
    for number, row in enumerate(rows[:, None]):
        own = network.on_date(dated or {}, number)
        groups = None if folds is None else folds.reshape(rows.shape)[number]
        if groups is None:
            pieces = _refitted(method, own, slice(None), _left_out(method, own, None, row), row)
        else:
            pieces = _by_folds(method, own, groups, slice(0, None), None, row)
        found.append(_joined([pieces], row, method._output_count))
        if unscreened is not None:
            found[-1] = _with_set_aside(method, own, groups, found[-1], row, unscreened[number, None])
    return np.concatenate(found, axis=1)


def _parts(wanted: int) -> parallel.Tasks:
    """Slices that deal the groups out among tasks."""
    count = min(wanted, _MOST_TASKS)
    return parallel.each([slice(number, None, count) for number in range(count)])


def _left_out(method: Method, network: Network, known: Known[_Built], rows: Floats) -> list[_Pattern]:
    patterns = for_each_pattern(partial(solver_for, method, network), rows, known)
    return [_leave_one_out(method, network, built, present, rows, same) for present, same, built in patterns]


def _leave_one_out(
    method: Method, network: Network, built: _Built, present: Bools, rows: Floats, same: Ints
) -> _Pattern:
    (stations, solver), columns = built, np.flatnonzero(present)
    places, station = np.unique(network.place[present], return_inverse=True)
    groups = np.full(len(present), -1)
    if len(places) < 2:
        return _Pattern(present, same, [], groups)
    groups[columns] = solver.groups_apart(len(places))[station]
    values = stations.values(rows[same])
    shortcut = solver.withheld(values) if method._has_lagrange_terms else solver.leave_one_out(values)  # type: ignore[attr-defined]
    if shortcut is None:
        return _Pattern(present, same, [], groups)

    # It predicts a place's average, which will not do for observations with covariates of their own.
    alike = np.isclose(network.points[present, 3:], stations.points[station, 3:], rtol=1e-12, atol=0)
    served = ~np.isin(station, station[~alike.all(axis=1)])
    (estimates, variances, *terms), columns, station = shortcut, columns[served], station[served]
    outputs = [estimates[:, station]]
    if variances is not None and method._has_variance:
        without_noise = np.maximum(variances - stations.noise(method._nugget), 0)
        spreads = [
            without_noise[..., station] + method._nugget + network.errors[columns],
            *(t[station] for t in terms),
        ]
        factors = solver.scales.withheld(values, estimates)[:, station] if solver.scales else 1.0
        outputs += [factors * spread for spread in spreads]
    groups[columns] = -1
    return _Pattern(present, same, [_Piece(same, columns, outputs)], groups)


def _refitted(
    method: Method, network: Network, part: slice, patterns: list[_Pattern], rows: Floats
) -> list[_Piece]:
    """A part of the finished pieces, and of the groups that each take a new solver."""
    pieces = [piece for pattern in patterns[part] for piece in pattern.finished]
    for present, same, _, groups in patterns:
        for number in np.unique(groups[groups >= 0])[part]:
            group = groups == number
            pieces += _predicted(
                method, network, _without(method, network, present, group), group, rows, same
            )
    return pieces


def _by_folds(
    method: Method, network: Network, folds: Ints, part: slice, known: Known[_Built | None], rows: Floats
) -> list[_Piece]:
    pieces: list[_Piece] = []
    without_first = partial(_without_first_fold, method, network, folds, part)
    for present, same, first in for_each_pattern(without_first, rows, known):
        for number in range(folds.max() + 1)[part]:
            group = present & (folds == number)
            built = first if number == part.start else _without(method, network, present, group)
            pieces += _predicted(method, network, built, group, rows, same)
    return pieces


def _without_first_fold(
    method: Method, network: Network, folds: Ints, part: slice, present: Bools
) -> _Built | None:
    return _without(method, network, present, present & (folds == part.start))


def _without(method: Method, network: Network, present: Bools, group: Bools) -> _Built | None:
    """The solver of the places that the group leaves, if there is both something to predict and to use."""
    kept = present & ~np.isin(network.place, network.place[group])
    return solver_for(method, network, kept) if group.any() and kept.any() else None


def _predicted(
    method: Method, network: Network, built: _Built | None, group: Bools, rows: Floats, same: Ints
) -> list[_Piece]:
    if built is None:
        return []
    stations, solver = built
    columns = np.flatnonzero(group)[compact_order(network.points[group, :3])]
    fit = Fit.of(same, solver, stations.values(rows[same]))
    return [
        _Piece(
            same,
            columns,
            fit.outputs(network.points[columns], method._output_count, noise=network.errors[columns]),
        )
    ]


def _joined(parts: Sequence[list[_Piece]], rows: Floats, count: int) -> Floats:
    results = np.full((count, *rows.shape), np.nan)
    for piece in chain.from_iterable(parts):
        for result, output in zip(results, piece.outputs, strict=True):
            result[np.ix_(piece.rows, piece.columns)] = output
    results[1:, np.isnan(results[0])] = np.nan
    return results


def _with_set_aside(
    method: Method, network: Network, folds: Ints | None, found: Floats, rows: Floats, unscreened: Floats
) -> Floats:
    """Values that the method would not use are predicted all the same, so that they count in the scores."""
    pieces, groups = [], network.place if folds is None else folds
    aside = np.isnan(rows) & ~np.isnan(unscreened)
    for row in np.flatnonzero(aside.any(axis=1)):
        for number in np.unique(groups[aside[row]]):
            built = _without(method, network, ~np.isnan(rows[row]), groups == number)
            pieces += _predicted(
                method, network, built, aside[row] & (groups == number), rows, np.array([row])
            )
    return np.where(aside, _joined([pieces], rows, len(found)), found)
