"""Estimates that are weighted averages of stations, with weights that all dates share."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from xsphere.arrays import Floats, Ints
from xsphere.conditioning.weights import apply_weights
from xsphere.geometry.sphere import Sphere
from xsphere.geometry.tree import compact_order
from xsphere.geometry.vectors import CHORD_SLACK, chord_of
from xsphere.interpolation.method import Prediction, Solver
from xsphere.interpolation.neighborhood import Neighborhood
from xsphere.interpolation.search import Search, Selection

# From the stations, some targets and their selection to weights of any scale, zero at infinite chords.
Weighting: TypeAlias = Callable[[Floats, Floats, Selection], Floats]

_TARGETS_PER_BATCH = 64
_PAIRS_PER_BATCH = 2**21
# If all neighbours tie with the edge, as a ring does round a pole, they count equally.
_LEAST_FADE = 1e-8


class WideSearch:
    """All stations within `max_distance`, unsorted, since sorting them would cost more than using them.

    A station that does not count has an infinite chord. One whose squared chord exceeds the nearest
    station's by `negligible` may be left out.
    """

    def __init__(
        self, vectors: Floats, sphere: Sphere, max_distance: float | None, negligible: float = 4.0
    ) -> None:
        self.vectors, self.tree, self.negligible = vectors, cKDTree(vectors), negligible
        self.reach = np.pi if max_distance is None else max_distance / sphere.radius

    def batches(self, targets: Floats, left_out: Ints | None = None) -> Iterator[tuple[slice, Selection]]:
        size = int(np.clip(_PAIRS_PER_BATCH // len(self.vectors), 1, _TARGETS_PER_BATCH))
        edge = float(chord_of(self.reach))
        nearest = self.tree.query(targets, [1 if left_out is None else 2])[0][:, 0]
        needed = np.minimum(np.sqrt(nearest**2 + self.negligible), edge)
        for start in range(0, len(targets), size):
            batch = slice(start, start + size)
            rows = self._candidates(targets[batch], needed[batch])
            chords = cdist(targets[batch], self.vectors[rows])
            chords[chords > edge + CHORD_SLACK] = np.inf
            if left_out is not None:
                chords[rows == left_out[batch, None]] = np.inf
            yield batch, Selection(np.tile(rows, (len(chords), 1)), chords, np.full(len(chords), edge))

    def _candidates(self, targets: Floats, needed: Floats) -> Ints:
        """At least one station, and all that are within the chord `needed` of any target."""
        centre = targets.mean(axis=0)
        radius = (np.linalg.norm(targets - centre, axis=1) + needed).max() + 2 * CHORD_SLACK
        if radius >= 2:
            return np.arange(len(self.vectors))
        return np.array(self.tree.query_ball_point(centre, radius, return_sorted=True) or [0])


def search_for(
    vectors: Floats,
    neighborhood: Neighborhood | None,
    sphere: Sphere,
    max_distance: float | None,
    negligible: float = 4.0,
) -> Search | WideSearch:
    if neighborhood is None or (max_distance and neighborhood == Neighborhood(radius=max_distance)):
        return WideSearch(vectors, sphere, max_distance, negligible)
    return Search(vectors, neighborhood, sphere, max_distance)


def faded(weights: Floats, selection: Selection) -> Floats:
    return weights if selection.fades is None else weights * np.maximum(selection.fades, _LEAST_FADE)


class AveragingSolver(Solver):
    def __init__(self, vectors: Floats, search: Search | WideSearch, weighting: Weighting) -> None:
        self.vectors, self.search, self.weighting = vectors, search, weighting

    def predict(self, prepared: Floats, targets: Floats, left_out: Ints | None = None) -> Prediction:
        estimates = np.empty((prepared.shape[1], len(targets)))
        for batch, selection, weights in self.weights(targets, left_out):
            estimates[:, batch] = apply_weights(selection.rows, weights, prepared).T
        return estimates, None

    def leave_one_out(self, values: Floats) -> Prediction:
        order = compact_order(self.vectors)
        return self.predict(values, self.vectors[order], order)[0][:, np.argsort(order)], None

    def weights(self, targets: Floats, left_out: Ints | None) -> Iterator[tuple[slice, Selection, Floats]]:
        """Runs of targets with weights that sum to one, or are NaN where no station is in reach."""
        for batch, selection in self.search.batches(targets, left_out):
            with np.errstate(divide="ignore", invalid="ignore"):
                weights = self.weighting(self.vectors, targets[batch], selection)
                weights /= np.einsum("tk->t", weights)[:, None]
            yield batch, selection, weights
