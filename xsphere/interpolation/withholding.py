"""Each observation predicted without any of those at its place."""

from collections.abc import Iterable

import numpy as np

from xsphere.arrays import Bools, Floats, Ints
from xsphere.conditioning.stations import Network
from xsphere.interpolation.gaps import solver_for
from xsphere.interpolation.method import Method
from xsphere.located.gaps import gap_patterns


def withheld_predictions(method: Method, network: Network, folds: Ints | None, rows: Floats) -> Floats:
    """The estimates of (dates, observations) `rows`, stacked on the variances of their errors.

    `method` must count the nugget as part of what it predicts, since every observation has one.
    """
    results = np.full((2, *rows.shape), np.nan)
    for present, same in gap_patterns(rows):
        if folds is None:
            results[:, same] = _leave_one_out(method, network, present, rows[same])
        else:
            groups = (present & (folds == fold) for fold in np.unique(folds[present]))
            results[:, same] = _refitted(method, network, present, rows[same], groups)
    results[1, np.isnan(results[0])] = np.nan
    return results


def _leave_one_out(method: Method, network: Network, present: Bools, rows: Floats) -> Floats:
    places, station = np.unique(network.place[present], return_inverse=True)
    if len(places) < 2:
        return np.full((2, *rows.shape), np.nan)
    stations, solver = solver_for(method, network, present)
    shortcut = solver.leave_one_out(stations.values(rows))
    if shortcut is not None:
        # It predicts a place's average, which will not do for observations with covariates of their own.
        alike = np.isclose(network.points[present, 3:], stations.points[station, 3:], rtol=1e-12, atol=0)
        places = np.unique(network.place[present][~alike.all(axis=1)])
    results = _refitted(method, network, present, rows, (present & (network.place == p) for p in places))
    if shortcut is None:
        return results

    estimates, variances = shortcut
    served = present & ~np.isin(network.place, places)
    station = station[served[present]]
    results[0][:, served] = estimates[:, station]
    if variances is not None:
        without_noise = np.maximum(variances - stations.noise(method._nugget), 0)
        results[1][:, served] = without_noise[station] + method._nugget + network.errors[served]
    return results


def _refitted(
    method: Method, network: Network, present: Bools, rows: Floats, groups: Iterable[Bools]
) -> Floats:
    """With a new solver for each group."""
    results = np.full((2, *rows.shape), np.nan)
    for group in groups:
        kept = present & ~np.isin(network.place, network.place[group])
        if not kept.any():
            continue
        stations, solver = solver_for(method, network, kept)
        estimates, variances = solver.predict(solver.prepare(stations.values(rows)), network.points[group])
        results[0][:, group] = estimates
        if variances is not None:
            results[1][:, group] = variances + network.errors[group]
    return results
