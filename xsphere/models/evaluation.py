"""Covariances between unit vectors, in the shapes that kriging needs."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from xsphere.arrays import Floats
from xsphere.models import tables
from xsphere.models.model import Model, require_model


class Covariances(Protocol):
    """The continuous part of a model, without its nugget. It can be pickled."""

    def between(self, a: Floats, b: Floats) -> Floats:
        """From each of `a` (n, 3) to each of `b` (m, 3), as a C-ordered (n, m)."""

    def among(self, groups: Floats) -> Floats:
        """For `groups` (g, k, 3), each one's lower triangle, row by row with the diagonal: (g, k(k+1)/2)."""

    def variances(self, points: Floats) -> Floats:
        """The covariance of each of `points` (n, 3) with itself."""


def covariances_of(model: Model) -> Covariances:
    return _Tabulated(require_model(model))


@dataclass(frozen=True)
class _Tabulated:
    """An isotropic model. Only the model is pickled; each process builds the table once."""

    model: Model

    def between(self, a: Floats, b: Floats) -> Floats:
        out = np.empty((len(a), len(b)))
        tables.fill_between(_table_of(self.model), _by_axis(a), _by_axis(b), out)
        return out

    def among(self, groups: Floats) -> Floats:
        count, size, _ = groups.shape
        out = np.empty((count, size * (size + 1) // 2))
        tables.fill_among(_table_of(self.model), _by_axis(groups), out)
        return out

    def variances(self, points: Floats) -> Floats:
        return np.full(len(points), self.model.variance)


@lru_cache(maxsize=32)
def _table_of(model: Model) -> Floats:
    radius = model.sphere.radius
    return tables.tabulate(
        lambda angle: model._covariance(angle * radius), [kink / radius for kink in model._kinks()]
    )


def _by_axis(points: Floats) -> Floats:
    """A copy with all x, then all y, then all z, which is the order in which loops over points vectorise."""
    if points.shape[-1] != 3:
        raise ValueError(f"Expected unit vectors along the last axis, not an array of shape {points.shape}.")
    return np.array(np.swapaxes(points, -1, -2), dtype=np.float64, order="C")
