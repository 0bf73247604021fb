"""The covariance of a flow along the sphere, as a rotational part plus a divergent one.

Each part is the gradient of a potential, turned by a right angle if it is the rotational one. With h the
chord between two points and r its length, the gradient's components along tangents s and t there have the
covariance

    C(r) (s·t) + r C'(r) (s·h)(t·h) / r².

That holds in space, which may so be stretched first. Points are a unit vector followed by a tangent.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from xsphere.core.arrays import Floats
from xsphere.core.checks import require_positive
from xsphere.core.compiled import inlined, kernel
from xsphere.errors import InputError
from xsphere.labeled.locating import require_pole
from xsphere.models.covariances import Added, Covariances, empty_triangles
from xsphere.models.model import LARGEST_FACTOR, Model, on_chord, require_model
from xsphere.models.tables import look_up, tabulate
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.vectors import chord_of, triple_cross, triple_dot, unit_vectors

# The columns that follow the unit vector.
TANGENT = ("(tangent x)", "(tangent y)", "(tangent z)")


@dataclass(frozen=True, kw_only=True, repr=False)
class Helmholtz(Model):
    """A model for `vector=`: a flow without divergence plus a flow without vorticity.

    Parameters
    ----------
    rotational, divergent
        Each part's model, or None to leave it out. Its `variance` is that of one component. Its correlation
        is that of the rotational wind's component along the line between two places, and of the divergent
        wind's across it. The families are those that can be anisotropic, and their sums.
    nugget
        The variance of each component's noise, to which any nuggets of the parts are added.
    factor, pole
        For jets that run round the pole at (lon, lat). On its equator, ranges along them are `factor` times
        those across, and the rotational wind along them is so many times stronger. Towards the pole that
        fades.

    Examples
    --------
    >>> from xsphere.models import Matern
    >>> turning, spreading = Matern(variance=90, scale=900), Matern(variance=9, scale=500)
    >>> Helmholtz(rotational=turning, divergent=spreading, nugget=1).sill
    100.0
    """

    family = "helmholtz"

    rotational: Model | None = None
    divergent: Model | None = None
    nugget: float = 0.0
    factor: float = 1.0
    pole: tuple[float, float] = (0.0, 90.0)
    variance: float = field(init=False)
    sphere: Sphere = field(init=False)

    def __post_init__(self) -> None:
        given = {
            name: part for name in ("rotational", "divergent") if (part := getattr(self, name)) is not None
        }
        if not given:
            raise InputError("A flow needs a rotational model, a divergent model or both.")
        first, *rest = (on_chord(require_model(part), "be a part of a flow") for part in given.values())
        whole = sum(rest, first)
        nugget = require_positive("nugget", self.nugget, or_zero=True) + whole.nugget
        self._set(**{name: part._without_nugget() for name, part in zip(given, (first, *rest), strict=True)})
        self._set(variance=whole.variance, nugget=nugget, sphere=whole.sphere)
        self._set(factor=require_positive("factor", self.factor), pole=require_pole(self.pole))
        if not 1 <= self.factor <= LARGEST_FACTOR:
            raise InputError(
                f"factor is the longest over the shortest range, 1 to {LARGEST_FACTOR}, not {self.factor:g}."
            )

    def __repr__(self) -> str:
        parts = f"rotational={self.rotational!r}, divergent={self.divergent!r}"
        jets = f", factor={self.factor:.6g}, pole=({self.pole[0]:.6g}, {self.pole[1]:.6g})" * (
            self.factor > 1
        )
        return f"Helmholtz({parts}, nugget={self.nugget:.6g}{jets})"

    def _terms(self) -> NoReturn:
        raise self._is_of_vectors()

    def _covariance(self, distance: Floats, azimuth: Floats | None = None) -> NoReturn:
        raise self._is_of_vectors()

    def _covariances(self, columns: tuple[str, ...]) -> Covariances:
        if columns != TANGENT:
            raise self._is_of_vectors()
        parts = (self.rotational, True), (self.divergent, False)
        return Added(tuple(_Gradient(part, turns, self.pole, self.factor) for part, turns in parts if part))

    def _is_of_vectors(self) -> InputError:
        return InputError(
            "A Helmholtz model describes two components together. Give it to krige or cross_validate with "
            'vector=("u", "v"), or use its .rotational or .divergent model.'
        )

    def _stored(self) -> dict[str, Any]:
        parts = {"rotational": self.rotational, "divergent": self.divergent}
        numbers = {"nugget": self.nugget, "factor": self.factor, "pole": list(self.pole)}
        return {name: part and part.to_dict() for name, part in parts.items()} | numbers


@dataclass(frozen=True)
class _Gradient:
    """The covariances of one part."""

    part: Model
    turns: bool
    pole: tuple[float, float]
    factor: float

    def between(self, a: Floats, b: Floats) -> Floats:
        out = np.empty((len(a), len(b)))
        _fill_between(*_tables_of(self.part, self.factor), self._stretched(a), self._stretched(b), out)
        return out

    def among(self, groups: Floats) -> Floats:
        out = empty_triangles(groups)
        _fill_among(*_tables_of(self.part, self.factor), self._stretched(groups), out)
        return out

    def variances(self, points: Floats) -> Floats:
        return self.part.variance * (self._stretched(points)[:, 3:] ** 2).sum(axis=1)

    def _stretched(self, points: Floats) -> Floats:
        out = np.empty(points.shape)
        _stretch(
            np.ascontiguousarray(points).reshape(-1, 6),
            self.turns,
            unit_vectors(*self.pole),
            self.factor,
            out.reshape(-1, 6),
        )
        return out


@lru_cache(maxsize=32)
def _tables_of(part: Model, factor: float) -> tuple[Floats, Floats, float]:
    """Those of C and of r C', and the multiplier that brings r², at most 4 factor², within their keys."""
    terms: Any = part._terms()
    shrink = 1 / (2 * factor**2)

    def table(function: str) -> Floats:
        def at(angles: Floats) -> Floats:
            length = part.sphere.radius * chord_of(angles) / np.sqrt(shrink)
            return np.sum(
                [one.variance * getattr(one, function)(length / one.scale) for one in terms], axis=0
            )

        return tabulate(at, ())

    return table("_correlation"), table("_log_slope"), shrink


@kernel
def _stretch(points: Floats, turns: bool, axis: Floats, factor: float, out: Floats) -> None:
    for i in range(len(points)):
        place, tangent = (
            (points[i, 0], points[i, 1], points[i, 2]),
            (points[i, 3], points[i, 4], points[i, 5]),
        )
        for start, vector in ((0, place), (3, triple_cross(place, tangent) if turns else tangent)):
            more = (factor - 1) * triple_dot(vector, (axis[0], axis[1], axis[2]))
            for k in range(3):
                out[i, start + k] = vector[k] + more * axis[k]


@inlined
def _describe(a: Floats, i: int, b: Floats, j: int, shrink: float, work: Floats, entry: int) -> None:
    """A pair's key for each table, and what multiplies each one's value."""
    both = first = second = square = 0.0
    for k in range(3):
        h, s, t = a[i, k] - b[j, k], a[i, 3 + k], b[j, 3 + k]
        both, first, second, square = both + s * t, first + s * h, second + t * h, square + h * h
    work[0, entry] = work[1, entry] = shrink * square
    work[2, entry], work[3, entry] = both, first * second / max(square, 1e-300)


@kernel
def _finish(values: Floats, slopes: Floats, work: Floats, rows: Any, out: Floats) -> None:
    look_up(values, work[0], rows)
    look_up(slopes, work[1], rows)
    for entry in range(len(out)):
        out[entry] = work[0, entry] * work[2, entry] + work[1, entry] * work[3, entry]


@kernel
def _fill_between(values: Floats, slopes: Floats, shrink: float, a: Floats, b: Floats, out: Floats) -> None:
    work, rows = np.empty((4, len(b))), np.empty(len(b), np.uint64)
    for i in range(len(a)):
        for j in range(len(b)):
            _describe(a, i, b, j, shrink, work, j)
        _finish(values, slopes, work, rows, out[i])


@kernel
def _fill_among(values: Floats, slopes: Floats, shrink: float, groups: Floats, out: Floats) -> None:
    work, rows = np.empty((4, out.shape[1])), np.empty(out.shape[1], np.uint64)
    for group in range(len(groups)):
        points = groups[group]
        for i in range(len(points)):
            for j in range(i + 1):
                _describe(points, i, points, j, shrink, work, i * (i + 1) // 2 + j)
        _finish(values, slopes, work, rows, out[group])
