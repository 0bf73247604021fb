"""What the isotropic families share: parameters, the two metrics, and the rule of validity."""

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from xsphere.core.arrays import Floats
from xsphere.core.checks import require_choice, require_positive
from xsphere.errors import InputError
from xsphere.models.model import Model, first_fall
from xsphere.spherical.sphere import EARTH, Sphere, require_sphere
from xsphere.spherical.vectors import angle_of, chord_of

METRICS = ("auto", "arc", "chord")

# Every correlation has vanished this many scales away; stopping here keeps infinity out of the formulas.
_FAR = 1e100


class Shape(NamedTuple):
    """A family's own parameter, such as a smoothness."""

    on_arc: tuple[float, float]  # the values that are positive definite with great-circle distance
    searched: tuple[float, float]  # the values that a fit considers
    usual: tuple[float, ...]  # the values tried when a fit chooses among families
    valid: tuple[float, float] = (0, math.inf)  # the values that are positive definite with the chord

    def allows_arc(self, value: float) -> bool:
        return self.on_arc[0] <= value <= self.on_arc[1]

    def searched_with(self, metric: str) -> tuple[float, float]:
        low, high = self.searched
        return (max(low, self.on_arc[0]), min(high, self.on_arc[1])) if metric == "arc" else (low, high)


@dataclass(frozen=True, kw_only=True, repr=False)
class Isotropic(Model):
    """A model whose correlation is a function of t = distance / scale. A family defines `_correlation`."""

    _isotropic = True
    _shapes: ClassVar[Mapping[str, Shape]] = {}
    _settings: ClassVar[tuple[str, ...]] = ()  # further arguments, which are chosen and never fitted
    _scale_is_free: ClassVar[bool] = True  # False where a change of scale is only a change of variance
    _longest_on_arc: ClassVar[float] = math.inf  # the largest scale that is valid on the arc, in radii
    _compact: ClassVar[bool] = False  # whether the correlation is zero from t = 1 on

    scale: float
    nugget: float = 0.0
    metric: str = "auto"
    sphere: Sphere = EARTH

    def __post_init__(self) -> None:
        for name in self._parameters():
            number = require_positive(name, getattr(self, name), or_zero=name in ("variance", "nugget"))
            self._set(**{name: number})
        for name, shape in self._shapes.items():
            self._require_within(name, *shape.valid)
        if self.variance + self.nugget == 0:
            raise InputError("variance and nugget are both 0. Give at least one of them a value above zero.")
        require_sphere(self.sphere)
        self._set(metric=self._valid_metric())

    def __repr__(self) -> str:
        arguments = [f"{name}={getattr(self, name):.6g}" for name in self._numbers()]
        if self.metric != "arc":
            arguments.append(f"metric={self.metric!r}")
        return f"{type(self).__name__}({', '.join(arguments)}{self._on_sphere()})"

    @property
    def practical_range(self) -> float:
        """Where the correlation falls to 5%, or to zero in a family that ends there. Infinite if nowhere."""
        return self._distance_at(1.0 if self._compact else first_fall(self._correlation, near=1.0))

    @abstractmethod
    def _correlation(self, t: Floats) -> Floats: ...

    def _log_slope(self, t: Floats) -> Floats:
        """t times the correlation's derivative, which a family that mixes Gaussians gives to flows."""
        raise NotImplementedError

    @classmethod
    def _parameters(cls) -> tuple[str, ...]:
        return ("variance", "scale", *cls._shapes, "nugget")

    @classmethod
    def _numbers(cls) -> tuple[str, ...]:
        return (*cls._parameters(), *cls._settings)

    @classmethod
    def _search_metric(cls, metric: str, free: Collection[str], longest: float = 0.0) -> str:
        """A search must not change metric on its way, so one that could leave the arc takes the chord.

        It varies the parameters named in `free`, and lets the scale reach `longest` radii.
        """
        shapes = [shape for name, shape in cls._shapes.items() if name in free]
        stays = longest <= cls._longest_on_arc and all(
            s.allows_arc(end) for s in shapes for end in s.searched
        )
        return "chord" if metric == "auto" and not stays else metric

    def _require_within(self, name: str, low: float, high: float = math.inf) -> None:
        if not low <= (value := getattr(self, name)) <= high:
            limit = f"at least {low:g}" if value < low else f"at most {high:g}"
            raise InputError(f"{type(self).__name__} is valid only if {name} is {limit}, not {value:g}.")

    def _valid_metric(self) -> str:
        require_choice("metric", self.metric, METRICS)
        objection = self._objection_to_arc()
        if self.metric == "auto":
            return "chord" if objection else "arc"
        if self.metric == "arc" and objection:
            raise InputError(
                f"{type(self).__name__} is not positive definite with metric='arc' {objection}. "
                "Use metric='chord'."
            )
        return self.metric

    def _objection_to_arc(self) -> str | None:
        for name, shape in self._shapes.items():
            if not shape.allows_arc(value := getattr(self, name)):
                return f"when {name} is {value}, outside {shape.on_arc[0]:g} to {shape.on_arc[1]:g}"
        if self._longest_on_arc == 0:
            return "at any scale"
        if self.scale > (longest := self._longest_on_arc * self.sphere.radius):
            return f"when scale is {self.scale:g}, above {longest:g}"
        return None

    def _covariance(self, distance: Floats, azimuth: Floats | None = None) -> Floats:
        return self._at_length(self._length(distance))

    def _length(self, distance: Floats) -> Floats:
        """A great-circle distance in the model's metric."""
        radius = self.sphere.radius
        return distance if self.metric == "arc" else radius * chord_of(distance / radius)

    def _at_length(self, length: Floats) -> Floats:
        return self.variance * self._correlation(np.minimum(length / self.scale, _FAR))

    def _distance_at(self, t: float) -> float:
        """The great-circle distance of `t` scales, or infinity for a chord longer than the diameter."""
        length, radius = t * self.scale, self.sphere.radius
        if self.metric == "arc":
            return length
        return radius * float(angle_of(length / radius)) if length <= 2 * radius else math.inf

    def _kinks(self) -> tuple[float, ...]:
        return (self._distance_at(1.0),) if self._compact else ()

    def _stored(self) -> dict[str, Any]:
        numbers = {name: getattr(self, name) for name in self._numbers()}
        return {**numbers, "metric": self.metric, "sphere": asdict(self.sphere)}
