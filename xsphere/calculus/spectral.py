"""Derivatives and their inverses in spherical harmonics, on arrays.

Fields have axes (field, *grid) in the standard form of their rings. A vector's complex coefficients
have a divergent and a rotational component: √(l(l + 1)) / R times those of its velocity potential and of
its streamfunction.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from xsphere.harmonics.numerics import basis, engine
from xsphere.labeled.rings import AnyRings

Array: TypeAlias = NDArray[Any]

DIVERGENT, ROTATIONAL = slice(0, 1), slice(1, 2)


def east_and_north(maps: Array) -> list[Array]:
    """The engine's vectors point south and east."""
    return [maps[:, 1], -maps[:, 0]]


@dataclass(frozen=True)
class Operators:
    """Each operator takes fields and returns a list of them."""

    rings: AnyRings
    lmax: int
    radius: float
    threads: int

    def gradient(self, field: Array) -> list[Array]:
        divergent = self._scaled(self._of_scalar(field), 1)
        return self._vector(divergent, np.zeros_like(divergent))

    def laplacian(self, field: Array) -> list[Array]:
        return self._scalar(self._scaled(self._of_scalar(field), 2, sign=-1))

    def inverse_laplacian(self, field: Array) -> list[Array]:
        return self._scalar(self._scaled(self._of_scalar(field), -2, sign=-1))

    def biharmonic(self, field: Array) -> list[Array]:
        return self._scalar(self._scaled(self._of_scalar(field), 4))

    def vorticity(self, u: Array, v: Array) -> list[Array]:
        return self._scalar(self._scaled(self.of_vector(u, v)[:, ROTATIONAL], 1, sign=-1))

    def divergence(self, u: Array, v: Array) -> list[Array]:
        return self._scalar(self._scaled(self.of_vector(u, v)[:, DIVERGENT], 1, sign=-1))

    def streamfunction(self, u: Array, v: Array) -> list[Array]:
        return self._scalar(self._scaled(self.of_vector(u, v)[:, ROTATIONAL], -1))

    def velocity_potential(self, u: Array, v: Array) -> list[Array]:
        return self._scalar(self._scaled(self.of_vector(u, v)[:, DIVERGENT], -1))

    def helmholtz(self, u: Array, v: Array) -> list[Array]:
        """The rotational wind, the divergent wind, the streamfunction and the velocity potential."""
        alm = self.of_vector(u, v)
        divergent, rotational = alm[:, DIVERGENT], alm[:, ROTATIONAL]
        nothing = np.zeros_like(divergent)
        return [
            *self._vector(nothing, rotational),
            *self._vector(divergent, nothing),
            *self._scalar(self._scaled(rotational, -1)),
            *self._scalar(self._scaled(divergent, -1)),
        ]

    def winds(self, vorticity: Array, divergence: Array) -> list[Array]:
        return self._vector(*(self._scaled(self._of_scalar(f), -1, sign=-1) for f in (divergence, vorticity)))

    def of_vector(self, u: Array, v: Array) -> Array:
        return engine.analyze(np.stack([-v, u], axis=1), self.rings, self.lmax, threads=self.threads)

    def _of_scalar(self, field: Array) -> Array:
        return engine.analyze(field[:, None], self.rings, self.lmax, threads=self.threads)

    def _scalar(self, alm: Array) -> list[Array]:
        return [engine.synthesize(alm, self.rings, threads=self.threads)[:, 0]]

    def _vector(self, divergent: Array, rotational: Array) -> list[Array]:
        alm = np.concatenate([divergent, rotational], axis=1)
        return east_and_north(engine.synthesize(alm, self.rings, threads=self.threads))

    def _scaled(self, alm: Array, power: int, sign: int = 1) -> Array:
        """Times a power of the wavenumber √(l(l + 1)) / R, and without degree 0."""
        degree = np.arange(1.0, self.lmax + 1)
        factors = sign * (np.sqrt(degree * (degree + 1)) / self.radius) ** power
        return alm * np.append(0, factors).astype(alm.real.dtype)[basis.degrees_of(self.lmax)]
