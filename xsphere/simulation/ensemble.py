"""Blocks of realisations, free or conditioned on stations."""

from dataclasses import dataclass

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.geometry.nearest import nearest_points
from xsphere.geometry.tree import build_tree
from xsphere.geometry.vectors import SAME_PLACE
from xsphere.interpolation.gaps import Fit
from xsphere.interpolation.kriging.problem import KrigingSolver
from xsphere.simulation.samplers import Sampler, Streams, white_noise
from xsphere.simulation.sites import Sites


@dataclass(frozen=True)
class Ensemble:
    """What all blocks share. Unless `exact`, the nugget is in the observations but not in the field."""

    sites: Sites
    shape: tuple[int, ...]
    entropy: tuple[int, ...]
    nugget: float
    exact: bool

    def streams(self, date: int, members: Ints) -> Streams:
        """A stream belongs to a date and a realisation, whichever block they fall in."""
        keys = [(int(date), member) for member in members.tolist()]
        return [np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=key)) for key in keys]

    def with_nugget(self, fields: Floats, streams: Streams) -> Floats:
        if not self.nugget:
            return fields
        return fields + np.sqrt(self.nugget) * white_noise(streams, fields.shape[1])

    def at_targets(self, fields: Floats, streams: Streams) -> Floats:
        fields = fields[:, : len(self.sites.targets)]
        return self.with_nugget(fields, streams) if self.exact else fields

    def laid_out(self, values: Floats) -> Floats:
        """(..., target sites) in the target's shape."""
        spread = values.take(self.sites.of_target, axis=-1)
        spread[..., self.sites.of_target < 0] = np.nan
        return spread.reshape(*values.shape[:-1], *self.shape)


def free_block(ensemble: Ensemble, sampler: Sampler, members: Ints, *, mean: float) -> Floats:
    streams = ensemble.streams(0, members)
    return ensemble.laid_out(ensemble.at_targets(sampler.draw(streams), streams) + mean)


def conditioned_block(
    ensemble: Ensemble, sampler: Sampler, members: Ints, dates: Ints, rows: Floats, fits: list[Fit]
) -> Floats:
    """A free field, plus the kriged difference between the data and that field's own observations."""
    sites = ensemble.sites
    values = np.full((dates.size, len(members), len(sites.targets)), np.nan)
    for same, solver, *_ in fits:
        assert isinstance(solver, KrigingSolver)
        stations = solver.problem.stations
        hits, station = _on_stations(solver, sites.targets)
        for row in same:
            streams = ensemble.streams(dates.flat[row], members)
            fields = sampler.draw(streams)
            misfits = rows[row] - ensemble.with_nugget(fields[:, sites.of_stations], streams)
            kriged = solver.estimate(solver.prepare(stations.values(misfits)), sites.targets)
            values[row] = ensemble.at_targets(fields, streams) + kriged
            values[row][:, hits] = stations.values(rows[row, None])[station, 0]
    return ensemble.laid_out(values.reshape(*dates.shape, *values.shape[1:]))


def _on_stations(solver: KrigingSolver, targets: Floats) -> tuple[Ints, Ints]:
    """The targets that are a station itself, and which station."""
    tree = build_tree(solver.problem.stations.vectors)
    nearest, chords = nearest_points(tree, targets[:, :3], 1, SAME_PLACE)
    hits = np.flatnonzero(solver.problem.coincide(targets, nearest[:, 0], chords[:, 0]))
    return hits, nearest[hits, 0]
