"""Null hypotheses: each draws a pattern that might have been seen in place of the observed one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import geopandas as gpd
import numpy as np
import xarray as xr
from numpy.random import Generator

from xsphere.arrays import Floats
from xsphere.errors import InputError, InputTypeError
from xsphere.geometry.regions.patch import Patch
from xsphere.located.locations import Located, locate
from xsphere.patterns.intensity import Intensity, uniform_points
from xsphere.patterns.pattern import Pattern
from xsphere.patterns.processes import PointProcess

Simulator = Callable[[Generator], Located]


class Null(ABC):
    name: ClassVar[str]

    @abstractmethod
    def draw(self, observed: Pattern, window: Patch | None, rng: Generator) -> Pattern: ...


class RandomLabels(Null):
    """The locations stay. The two kinds are dealt out afresh or, if there is one kind, its weights."""

    name = "labels"

    def draw(self, observed: Pattern, window: Patch | None, rng: Generator) -> Pattern:
        first, second = observed, observed.other
        if second is None:
            return first._replace(weights=rng.permutation(_weights_or_ones(first)))
        points = np.concatenate([first.points, second.points])
        weights = np.concatenate([_weights_or_ones(first), _weights_or_ones(second)])
        weighted = first.weights is not None or second.weights is not None
        rows = None if first.rows is None or second.rows is None else np.append(first.rows, second.rows)
        first, second = (
            Pattern(points[i], weights[i] if weighted else None, None, None if rows is None else rows[i])
            for i in np.split(rng.permutation(len(points)), [len(first.points)])
        )
        return first._replace(other=second)


class _NewLocations(Null):
    """The points move and take the observed weights at random. The second points of a cross curve stay."""

    @abstractmethod
    def points(self, observed: Pattern, window: Patch | None, rng: Generator) -> Floats: ...

    def draw(self, observed: Pattern, window: Patch | None, rng: Generator) -> Pattern:
        points, weights = self.points(observed, window, rng), observed.weights
        if weights is not None:
            weights = rng.choice(weights, len(points), replace=len(points) != len(weights))
        return Pattern(points, weights, observed.other)


class Uniform(_NewLocations):
    name = "csr"

    def points(self, observed: Pattern, window: Patch | None, rng: Generator) -> Floats:
        return uniform_points(window, len(observed.points), rng)


@dataclass(frozen=True)
class Inhomogeneous(_NewLocations):
    name = "inhomogeneous"
    intensity: Intensity

    def points(self, observed: Pattern, window: Patch | None, rng: Generator) -> Floats:
        return self.intensity.sample(observed, window, len(observed.points), rng)


@dataclass(frozen=True)
class FromProcess(_NewLocations):
    name = "process"
    process: PointProcess

    def points(self, observed: Pattern, window: Patch | None, rng: Generator) -> Floats:
        return self.process._draw(window, rng)


@dataclass(frozen=True)
class FromFunction(_NewLocations):
    name = "function"
    function: Simulator

    def points(self, observed: Pattern, window: Patch | None, rng: Generator) -> Floats:
        drawn = self.function(rng)
        if not isinstance(drawn, gpd.GeoDataFrame | gpd.GeoSeries | xr.Dataset | xr.DataArray):
            raise InputTypeError(
                f"The null function must return located points, such as a GeoDataFrame, not "
                f"{type(drawn).__name__}."
            )
        locations = locate(drawn)
        points = locations.vectors()
        points = points[locations.counted()]
        return points if window is None else points[window.contains(points)]


def null_of(
    null: str | PointProcess | Simulator | None, intensity: Intensity | None, *, marked: bool
) -> Null:
    """The user's choice. `marked` says whether the points have weights or are of two kinds."""
    if isinstance(null, PointProcess):
        return FromProcess(null)
    if callable(null) and not isinstance(null, type):
        return FromFunction(null)
    if not isinstance(null, str | None) or null not in (None, "csr", "inhomogeneous", "labels"):
        raise InputError(
            "null must be 'csr', 'inhomogeneous', 'labels', a point process, or a function that takes a "
            f"NumPy Generator and returns points, not {null!r}."
        )
    if null == "labels":
        if not marked:
            raise InputError("null='labels' has nothing to shuffle. Give types=, other or weights=.")
        return RandomLabels()
    if null != "csr" and intensity is not None:
        return Inhomogeneous(intensity)
    if null == "inhomogeneous":
        raise InputError("null='inhomogeneous' draws points from an intensity. Give intensity=.")
    return Uniform()


def _weights_or_ones(pattern: Pattern) -> Floats:
    return np.ones(len(pattern.points)) if pattern.weights is None else pattern.weights
