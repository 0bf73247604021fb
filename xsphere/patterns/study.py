"""Labelled points in, labelled curves out: what every point-pattern operation shares."""

import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xsphere.core import parallel
from xsphere.core.arrays import Bools, Floats, MaybeLazy
from xsphere.core.checks import listing, require_choice, require_count, require_distances
from xsphere.errors import InputError, warn
from xsphere.labeled.groups import By, groups_of, members_of, point_variable, point_weights, variable_names
from xsphere.labeled.locating import locate
from xsphere.labeled.locations import Located, Locations
from xsphere.labeled.regions import RegionLike, patch_of
from xsphere.labeled.results import described, squared, stamp
from xsphere.pairs.bins import MOST_BINS
from xsphere.patterns.intensity import Intensities, IntensityLike, intensity_of
from xsphere.patterns.pattern import Pattern, Statistic
from xsphere.spherical.patches import Patch
from xsphere.spherical.sphere import Sphere

S = TypeVar("S", bound=Statistic)

_DEFAULT_DISTANCES = 50
# So many uniform points fall in a cap of that share once in about ten thousand times.
_FEWEST_LOCAL, _LOCAL_SHARE = 10, 0.25


@dataclass(frozen=True)
class Study:
    """The observed patterns, one for each group in C order, and the labels that their curves take."""

    patterns: list[Pattern]
    groups: dict[Hashable, xr.Variable]
    window: Patch | None
    sphere: Sphere
    outside: int
    lazy: bool
    intensities: Intensities | None = None

    @property
    def group_shape(self) -> tuple[int, ...]:
        return tuple(labels.size for labels in self.groups.values())

    def statistic(
        self, kind: type[S], distances: ArrayLike | None, correction: str | None, rank: int = 1
    ) -> tuple[S, Floats]:
        """The statistic at the user's distances, which are a list or a count, and those distances."""
        require_choice("correction", correction, (None, *kind.corrections))
        if distances is None or isinstance(distances, numbers.Integral):
            count = require_count(
                "distances", _DEFAULT_DISTANCES if distances is None else distances, most=MOST_BINS
            )
            reach = max(kind.default_reach(p, self.window) for p in self.patterns if not p.is_too_small)
            # The area that holds k points grows as k, and its spread as √k.
            reach = min(np.pi, reach * np.sqrt((rank + 4 * np.sqrt(rank) + 2) / 7))
            distances = np.linspace(0, reach * self.sphere.radius, count + 1)[1:]
        distances = require_distances("distances", distances)
        correction = "none" if self.window is None else correction or kind.corrections[0]
        return kind(distances / self.sphere.radius, self.window, correction, rank), distances

    def for_each(self, function: Callable[..., Floats], *shared: Any, shape: Sequence[int]) -> da.Array:
        """`function(*shared, pattern)`, which has `shape`, for each group as a task of its own."""
        tasks = parallel.run(function, *map(parallel.share, shared), parallel.each(self.patterns))
        return self.stacked(tasks, shape)

    def stacked(self, tasks: parallel.Tasks, shape: Sequence[int]) -> da.Array:
        """One pending array of `shape` for each group, as (groups..., shape...)."""
        rows = parallel.run(np.expand_dims, tasks, 0)
        stack = parallel.assemble(rows, [(1,) * len(self.patterns), *shape], np.float64)
        return stack.reshape((*self.group_shape, *shape))

    def scaled(
        self, kind: type[Statistic] | Statistic, curve: MaybeLazy, long_name: str | None = None
    ) -> tuple[MaybeLazy, dict[str, str]]:
        """A curve of the unit sphere in the user's units, with its attributes."""
        unit, power = self.sphere.units, kind.length_power
        units = {0: "1", 1: unit, 2: squared(unit)}.get(power, f"{unit}^{power}")
        return curve * self.sphere.radius**power, described(long_name or kind.long_name, units)

    def distance_coords(self, distances: Floats) -> dict[Hashable, Any]:
        return {"distance": ("distance", distances, described("distance", self.sphere.units))}

    def result(
        self,
        kind: str,
        distances: Floats | None,
        variables: Mapping[str, tuple[MaybeLazy, Mapping[str, str]]],
        **details: str | float | None,
    ) -> xr.Dataset:
        """The finished result. Each variable is (groups..., distance), or one value a group."""
        dims = (*self.groups, "distance")
        counts = np.reshape([len(pattern.points) for pattern in self.patterns], self.group_shape)
        if self.window is not None:
            details |= {
                "window_area": self.window.area * self.sphere.radius**2,
                "points_outside": self.outside,
            }
        result = xr.Dataset(
            {name: (dims[: values.ndim], values, dict(attrs)) for name, (values, attrs) in variables.items()},
            {
                **self.groups,
                **({} if distances is None else self.distance_coords(distances)),
                "points": (dims[:-1], counts, described("points in the pattern", "1")),
            },
            stamp(kind, self.sphere, **details),
        )
        return parallel.finish(result, lazy=self.lazy)

    def summary(
        self, kind: type[Statistic], distances: ArrayLike | None, correction: str | None, rank: int = 1
    ) -> xr.Dataset:
        """The usual result: a statistic and its value under complete spatial randomness."""
        statistic, distances = self.statistic(kind, distances, correction, rank)
        observed, expected = (
            self.for_each(f, statistic, shape=distances.shape) for f in (kind.estimate, kind.expected)
        )
        variables = {
            kind.name: self.scaled(kind, observed),
            f"{kind.name}_csr": self.scaled(kind, expected, f"{kind.long_name} under CSR"),
        }
        return self.result(
            kind.name, distances, variables, correction=statistic.correction, k=rank if rank > 1 else None
        )


def study_of(
    obj: Located,
    by: By = None,
    lon: str | None = None,
    lat: str | None = None,
    sphere: Sphere | None = None,
    *,
    window: RegionLike | None = None,
    intensity: IntensityLike | None = None,
    weights: str | ArrayLike | None = None,
    other: Located | None = None,
    types: Mapping[str, Sequence[Any]] | None = None,
) -> Study:
    """The points of `obj` in the window. For a cross statistic, either `other` holds the second points, or
    `types` is {column: (first type, second type)}."""
    patch = None if window is None else patch_of(window)
    locations = locate(obj, lon=lon, lat=lat, sphere=sphere)
    whole, outside = _in_window(obj, locations, patch, weights)
    groups, group = groups_of(obj, locations, by)
    first, second = (None, None) if types is None else _of_types(obj, locations, types)
    if other is not None:
        if types is not None:
            raise InputError("Give the second points either as other= or through types=, not both.")
        has_weights = isinstance(weights, str) and weights in variable_names(other)
        others, others_outside = _in_window(other, locate(other), patch, weights if has_weights else None)
        outside += others_outside

    patterns = []
    for members in members_of(group[whole.rows], int(np.prod([labels.size for labels in groups.values()]))):
        pattern = _part(whole, members)
        if first is not None and second is not None:
            pattern = _part(pattern, first[pattern.rows])._replace(other=_part(pattern, second[pattern.rows]))
        patterns.append(pattern if other is None else pattern._replace(other=others))
    if all(pattern.is_too_small for pattern in patterns):
        place = "located points" if patch is None else "points in the window"
        raise InputError(
            f"A pattern needs at least two {place}, or one of each kind, but has "
            f"{max(len(p.points) for p in patterns)}."
        )
    if patch is None and intensity is None:
        _warn_if_local(whole.points if other is None else np.vstack([whole.points, others.points]))
    intensities = None if intensity is None else _intensities(intensity, obj, locations, other)
    return Study(patterns, groups, patch, locations.sphere, outside, parallel.is_lazy(obj), intensities)


def _warn_if_local(points: Floats) -> None:
    """Points in one small cap were hardly sought on the whole sphere."""
    centre = points.sum(axis=0)
    if len(points) < _FEWEST_LOCAL or not centre.any():
        return
    share = max(0.0, 1 - (points @ centre).min() / np.linalg.norm(centre)) / 2
    if share < _LOCAL_SHARE:
        warn(
            f"All points lie within {100 * share:.2g}% of the sphere, but without region= they are "
            "compared with points on the whole of it, and so look clustered. Give the region that was "
            "observed, or region=xsphere.Band(-90, 90) if that was everywhere."
        )


def _intensities(
    spec: IntensityLike, obj: Located, locations: Locations, other: Located | None
) -> Intensities:
    if other is not None and isinstance(spec, np.ndarray | pd.Series | list | tuple):
        raise InputError("One list of intensities cannot serve two tables. Name a variable that both hold.")
    own = intensity_of(spec, obj, locations)
    theirs = own if other is None else intensity_of(spec, other, locate(other, sphere=locations.sphere))
    return Intensities(own, theirs)


def _in_window(
    obj: Located, locations: Locations, patch: Patch | None, weights: str | ArrayLike | None
) -> tuple[Pattern, int]:
    points = locations.vectors()
    kept = locations.counted()
    outside = np.flatnonzero(kept & ~patch.contains(points)) if patch else np.empty(0, np.int64)
    if len(outside):
        names = outside if locations.geometry is None else locations.geometry.index[outside]
        warn(
            f"Leaving out {len(outside):,} of {kept.sum():,} point(s), which lie outside the window: "
            f"{listing(names)}."
        )
        kept[outside] = False
    rows = np.flatnonzero(kept)
    own = None if weights is None else point_weights(obj, locations, weights, rows)
    return Pattern(points if kept.all() else points[rows], own, None, rows), len(outside)


def _of_types(obj: Located, locations: Locations, types: Mapping[str, Sequence[Any]]) -> tuple[Bools, Bools]:
    entries = list(types.items()) if isinstance(types, Mapping) else []
    if len(entries) != 1 or not isinstance(entries[0][1], list | tuple) or len(set(entries[0][1])) != 2:
        raise InputError(f"types must be {{column: (one type, another)}}, not {types!r}.")
    name, (first, second) = entries[0]
    labels = point_variable(obj, locations, name).values.ravel()
    for wanted in (first, second):
        if not np.any(labels == wanted):
            raise InputError(f"No point has {name} {wanted!r}. There are {listing(dict.fromkeys(labels))}.")
    return labels == first, labels == second


def _part(pattern: Pattern, chosen: Any) -> Pattern:
    points, weights, _, rows = pattern
    return Pattern(
        points[chosen],
        None if weights is None else weights[chosen],
        None,
        None if rows is None else rows[chosen],
    )
