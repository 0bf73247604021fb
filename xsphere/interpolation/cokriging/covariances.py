"""Covariances between values of several variables.

A point is a unit vector, the number of its variable, and the share of the nugget that its value keeps.
"""

from dataclasses import dataclass

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.geometry.vectors import SAME_PLACE
from xsphere.models.coregionalization import Coregionalization
from xsphere.models.covariances import Covariances
from xsphere.models.evaluation import covariances_of

VARIABLE, SHARE = 3, 4


def variables_of(points: Floats) -> Ints:
    return np.rint(points[..., VARIABLE]).astype(np.int64)


@dataclass(frozen=True)
class Mixed:
    """Unlike one variable's `Covariances`, these hold the nugget, which ties the variables at one place."""

    structures: tuple[Covariances, ...]
    matrices: Floats
    nugget: Floats

    @classmethod
    def of(cls, model: Coregionalization) -> "Mixed":
        structures = tuple(covariances_of(structure, ()) for structure in model.structures)
        return cls(structures, np.array(model.matrices), np.array(model.nugget))

    def between(self, a: Floats, b: Floats) -> Floats:
        total = np.zeros((len(a), len(b)))
        i, j = np.nonzero(np.abs(_key(a)[:, None] - _key(b)) <= SAME_PLACE)
        total[i, j] = self._nuggets(a[i], b[j])
        rows, columns = variables_of(a), variables_of(b)
        for structure, matrix in zip(self.structures, self.matrices, strict=True):
            total += structure.between(a[:, :3], b[:, :3]) * matrix[:, columns][rows]
        return total

    def among(self, groups: Floats) -> Floats:
        """All groups must list the same variables in the same order."""
        rows, columns = np.tril_indices(groups.shape[1])
        variables, keys = variables_of(groups[0]), _key(groups)
        total = np.zeros((len(groups), len(rows)))
        for structure, matrix in zip(self.structures, self.matrices, strict=True):
            total += structure.among(groups[..., :3]) * matrix[variables[rows], variables[columns]]
        total[:, rows == columns] += self.nugget.diagonal()[variables] * groups[..., SHARE]
        # Stations of one variable are at distinct places, but the target, which is last, may be on one.
        shared = np.flatnonzero(
            ((variables[rows] != variables[columns]) | (rows == rows[-1])) & (rows != columns)
        )
        group, pair = np.nonzero(np.abs(keys[:, rows[shared]] - keys[:, columns[shared]]) <= SAME_PLACE)
        entry = shared[pair]
        total[group, entry] += self._nuggets(groups[group, rows[entry]], groups[group, columns[entry]])
        return total

    def variances(self, points: Floats) -> Floats:
        own = variables_of(points)
        total = self.nugget[own, own] * points[:, SHARE]
        for structure, matrix in zip(self.structures, self.matrices, strict=True):
            total += structure.variances(points[:, :3]) * matrix[own, own]
        return total

    def _nuggets(self, a: Floats, b: Floats) -> Floats:
        """Means of m and of n values at one place are taken to have min(m, n) samples in common."""
        together = np.linalg.norm(a[:, :3] - b[:, :3], axis=1) <= SAME_PLACE
        return together * self.nugget[variables_of(a), variables_of(b)] * np.minimum(a[:, SHARE], b[:, SHARE])


def _key(points: Floats) -> Floats:
    """Position along an axis that no grid follows: a cheap first test of whether two points coincide."""
    return 0.36 * points[..., 0] + 0.48 * points[..., 1] + 0.8 * points[..., 2]
