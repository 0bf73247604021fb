"""What every covariance model offers, and the models that are made from others."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from xsphere.core.arrays import Floats
from xsphere.core.checks import listing, require_count, require_floats, require_number
from xsphere.errors import InputError, InputTypeError
from xsphere.labeled.results import cf_result, described, stamp
from xsphere.models.covariances import Added, Covariances, Multiplied, Scaled, Tabulated
from xsphere.models.ellipsoids import Ellipsoidal
from xsphere.models.estimation import Calibration, Estimation
from xsphere.models.tables import legendre_power
from xsphere.spherical.sphere import EARTH, Sphere
from xsphere.spherical.vectors import chord_of

# Raise this when `to_dict` changes, and teach `model_from_dict` to read the older form.
FORMAT_VERSION = 3
# Format 2 adds the calibration, and 3 its contrast. For older releases, a model takes the oldest it can.
PLAIN_FORMAT, CALIBRATED_FORMAT = 1, 2

_HIGHEST_DEGREE = 50_000  # the time for a spectrum grows with its square
_PRACTICAL_CORRELATION = 0.05

# Rounding in the covariances grows with the square of the factor.
LARGEST_FACTOR = 1000


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """The base of all covariance models: a continuous part of some `variance`, plus a `nugget`.

    Models are frozen and hashable, add with `+` and multiply with `*`. Distances are always great-circle, in
    the units of the model's `sphere`.
    """

    family: ClassVar[str]
    _mixes_gaussians: ClassVar[bool] = False  # whether it is valid in every dimension, as anisotropy needs

    variance: float
    nugget: float
    sphere: Sphere
    # Set by a likelihood fit. It is no part of the model's value, and `to_dict` leaves it out.
    estimation: Estimation | None = field(default=None, init=False, compare=False)
    # Set on the automatic model of `krige`, whose error bars then follow the data. `to_dict` keeps it.
    calibration: Calibration | None = field(default=None, init=False)

    @property
    def bounded(self) -> bool:
        """Whether the variogram has a sill, and so the model a covariance."""
        return True

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the variables that the model needs at every location."""
        return ()

    @property
    def sill(self) -> float:
        """The variance of one observation: `variance + nugget`, or infinity if the model is unbounded."""
        if self.covariates:
            raise self._needs_covariates()
        return self.variance + self.nugget if self.bounded else math.inf

    @property
    def practical_range(self) -> float:
        """The distance at which the continuous part's correlation falls to 5%; infinite if it never does."""
        if not self.bounded:
            return math.inf
        if self.variance == 0:
            return 0.0
        return first_fall(
            lambda d: self._covariance(d) / self.variance, near=self.sphere.radius, also=self._kinks()
        )

    def covariance(self, distance: ArrayLike, *, azimuth: ArrayLike | None = None) -> Any:
        """The covariance at a distance, an array or a DataArray of them. At zero it is the sill.

        `azimuth`, in degrees clockwise from north, matters only to an anisotropic model, which by default
        is taken along its longest range.

        >>> from xsphere.models import Spherical
        >>> Spherical(variance=2, scale=100, nugget=1).covariance([0, 50, 100])
        array([3.   , 0.625, 0.   ])
        """
        self._require_sill("covariance")
        return self._elementwise(self._covariance_with_nugget, distance, azimuth, "covariance")

    def variogram(self, distance: ArrayLike, *, azimuth: ArrayLike | None = None) -> Any:
        """The semivariance at a distance, an array or a DataArray of them. At zero it is zero.

        `azimuth` is as in `covariance`.

        >>> from xsphere.models import Spherical
        >>> Spherical(variance=2, scale=100, nugget=1).variogram([0, 50, 100])
        array([0.   , 2.375, 3.   ])
        """
        return self._elementwise(self._semivariance_with_nugget, distance, azimuth, "gamma")

    @cf_result
    def spectrum(self, lmax: int) -> xr.Dataset:
        """The `power` by `degree` of a bounded isotropic model. Over all degrees it sums to `variance`.

        >>> from xsphere.models import Exponential
        >>> Exponential(variance=1, scale=6371).spectrum(2).power.values.round(4)
        array([0.2608, 0.287 , 0.1304])
        """
        lmax = require_count("lmax", lmax, least=0, most=_HIGHEST_DEGREE)
        self._require_sill("spectrum")
        if not self._isotropic:
            raise InputError(f"Only an isotropic model has a spectrum by degree, and {self!r} is not one.")
        power = np.maximum(sum(term._power(lmax) for term in self._terms()), 0)  # rounding may dip below
        return xr.Dataset(
            {"power": ("degree", power, described("power of the model"))},
            {"degree": ("degree", np.arange(lmax + 1), described("spherical harmonic degree"))},
            stamp("spectrum", self.sphere, variable="model", lmax=lmax),
        )

    def anisotropic(self, *, angle: float, factor: float) -> "Anisotropic":
        """This model along the bearing `angle`, with a range `factor` times shorter across it.

        >>> from xsphere.models import Gaussian
        >>> Gaussian(variance=1, scale=900).anisotropic(angle=270, factor=3).angle
        90.0
        """
        return Anisotropic(model=self, angle=angle, factor=factor)

    def times(self, covariate: str, *, origin: float = 0.0) -> "Varying":
        """The model of (covariate - origin) times a field with this model: a slope that varies in space.

        >>> from xsphere.models import Exponential
        >>> Exponential(variance=4e-6, scale=800).times("Elevation", origin=500)
        Exponential(variance=4e-06, scale=800, nugget=0).times('Elevation', origin=500)
        """
        return Varying(model=self, covariate=covariate, origin=origin)

    def uncalibrated(self) -> Self:
        """This model without its `calibration`: errors are then Gaussian, with the plain kriging variance.

        >>> from xsphere.models import Exponential
        >>> print(Exponential(variance=1, scale=900).uncalibrated().calibration)
        None
        """
        return self._calibrated(None)

    def to_dict(self) -> dict[str, Any]:
        """The model as plain values that JSON can hold. `model_from_dict` reads it back."""
        stored = {"format": PLAIN_FORMAT, "family": self.family, **self._stored()}
        if self.calibration is not None:
            numbers = {name: value for name, value in asdict(self.calibration).items() if value}
            version = FORMAT_VERSION if "contrast" in numbers else CALIBRATED_FORMAT
            stored |= {"format": version, "calibration": numbers}
        return stored

    def __add__(self, other: "Model") -> "Model":
        if not isinstance(other, Model):
            return NotImplemented
        return Sum(terms=(*self._terms(), *other._terms()))

    def __mul__(self, other: "Model") -> "Model":
        if not isinstance(other, Model):
            return NotImplemented
        return Product(factors=(self, other))

    @property
    def _isotropic(self) -> bool:
        """Whether the covariance depends on distance alone."""
        return False

    @abstractmethod
    def _covariance(self, distance: Floats, azimuth: Floats | None = None) -> Floats:
        """The covariance of the continuous part; for an unbounded model, γ(antipode) - γ."""

    @abstractmethod
    def _stored(self) -> dict[str, Any]:
        """The constructor's arguments, as plain values."""

    def _semivariance(self, distance: Floats, azimuth: Floats | None = None) -> Floats:
        """The semivariance of the continuous part."""
        return self.variance - self._covariance(distance, azimuth)

    def _covariances(self, columns: tuple[str, ...]) -> Covariances:
        """What evaluates the model between unit vectors that are followed by the covariates `columns`."""
        return Tabulated(self)

    def _nearest_mixture(self) -> "Model | None":
        """The model most like this one among those that mix Gaussians."""
        return None

    def _kinks(self) -> tuple[float, ...]:
        """The distances above zero that no one polynomial should span, such as where the slope jumps."""
        return ()

    def _power(self, lmax: int) -> Floats:
        of_angle = Tabulated(self)
        return legendre_power(of_angle.at, of_angle.kinks(), lmax)

    def _terms(self) -> tuple["Model", ...]:
        return (self,) if self.calibration is None else (self.uncalibrated(),)

    def _calibrated(self, calibration: Calibration | None) -> Self:
        model = copy(self)
        model._set(calibration=calibration)
        return model

    def _without_nugget(self) -> "Model":
        """Of a family, or a sum of families. Pure noise leaves a variance too small to count."""
        first, *rest = (replace(t, nugget=0.0, variance=t.variance or 1e-300) for t in self._terms())
        return sum(rest, first)

    def _as_operand(self) -> str:
        return f"({self!r})" if isinstance(self, Sum | Product) else repr(self)

    def _on_sphere(self) -> str:
        """The last argument of a repr, unless it is the default."""
        return "" if self.sphere == EARTH else f", sphere={self.sphere!r}"

    def _set(self, **fields: Any) -> None:
        """Complete a frozen model while it is being made."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _require_sill(self, wanted: str) -> None:
        if not self.bounded:
            raise InputError(f"{self!r} is unbounded, so it has no {wanted}. Use variogram().")

    def _needs_covariates(self) -> InputError:
        return InputError(
            f"This model varies with {listing(self.covariates)}, so distance alone gives it no variogram, "
            "covariance or sill. The coefficient's own model is the .model of the term that times() made."
        )

    def _elementwise(
        self, function: Callable[..., Floats], distance: ArrayLike, azimuth: ArrayLike | None, name: str
    ) -> Any:
        if self.covariates:
            raise self._needs_covariates()
        lags = (distance,) if azimuth is None else (distance, azimuth)
        if any(isinstance(lag, xr.DataArray) for lag in lags):
            result = xr.apply_ufunc(function, *lags, dask="parallelized", output_dtypes=[np.float64])
            result.attrs = {}  # they describe the distances
            return result.rename(name)
        values = function(*lags)
        return values if values.ndim else float(values)

    def _covariance_with_nugget(self, distance: ArrayLike, azimuth: ArrayLike | None = None) -> Floats:
        distance, azimuth = _checked(distance, azimuth)
        return np.where(distance == 0, self.sill, self._covariance(distance, azimuth))

    def _semivariance_with_nugget(self, distance: ArrayLike, azimuth: ArrayLike | None = None) -> Floats:
        distance, azimuth = _checked(distance, azimuth)
        return np.where(distance == 0, 0.0, self.nugget + self._semivariance(distance, azimuth))


@dataclass(frozen=True, kw_only=True, repr=False)
class Sum(Model):
    """The model of a sum of independent fields, which is what `+` makes."""

    family = "sum"

    terms: tuple[Model, ...]
    variance: float = field(init=False)
    nugget: float = field(init=False)
    sphere: Sphere = field(init=False)

    def __post_init__(self) -> None:
        spheres = dict.fromkeys(term.sphere for term in self.terms)
        if len(spheres) != 1:
            raise InputError(
                f"Models in a sum must be on one sphere, but are on [{listing(spheres)}]. "
                "Give each the same sphere=."
            )
        self._set(
            sphere=self.terms[0].sphere,
            variance=sum(term.variance for term in self.terms),
            nugget=sum(term.nugget for term in self.terms),
        )

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    @property
    def bounded(self) -> bool:
        return all(term.bounded for term in self.terms)

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for term in self.terms for name in term.covariates))

    @property
    def _isotropic(self) -> bool:
        return all(term._isotropic for term in self.terms)

    def _covariances(self, columns: tuple[str, ...]) -> Covariances:
        parts = [term._covariances(columns) for term in self.terms if not term._isotropic]
        if isotropic := tuple(term for term in self.terms if term._isotropic):
            parts.append(Tabulated(Sum(terms=isotropic)))  # one table holds them all
        return Added(tuple(parts))

    def _covariance(self, distance: Floats, azimuth: Floats | None = None) -> Floats:
        return np.sum([term._covariance(distance, azimuth) for term in self.terms], axis=0)

    def _semivariance(self, distance: Floats, azimuth: Floats | None = None) -> Floats:
        return np.sum([term._semivariance(distance, azimuth) for term in self.terms], axis=0)

    def _stored(self) -> dict[str, Any]:
        return {"terms": [term.to_dict() for term in self.terms]}

    def _kinks(self) -> tuple[float, ...]:
        return tuple(kink for term in self.terms for kink in term._kinks())

    def _terms(self) -> tuple[Model, ...]:
        return self.terms


@dataclass(frozen=True, kw_only=True, repr=False)
class Product(Model):
    """The model of a product of independent fields, which is what `*` makes. The sills multiply."""

    family = "product"

    factors: tuple[Model, ...]
    variance: float = field(init=False)
    nugget: float = field(init=False)
    sphere: Sphere = field(init=False)

    def __post_init__(self) -> None:
        factors = tuple(require_model(factor).uncalibrated() for factor in self.factors)
        for factor in factors:
            if not factor.bounded or factor.covariates:
                raise InputError(
                    f"Only models with a sill can be multiplied, and {factor!r} has none. Add it instead."
                )
        sphere, variance = (
            Sum(terms=sum((one._terms() for one in factors), ())).sphere,
            math.prod(one.variance for one in factors),
        )
        nugget = max(math.prod(one.sill for one in factors) - variance, 0.0)
        self._set(factors=factors, sphere=sphere, variance=variance, nugget=nugget)

    def __repr__(self) -> str:
        return " * ".join(factor._as_operand() for factor in self.factors)

    @property
    def _isotropic(self) -> bool:
        return all(factor._isotropic for factor in self.factors)

    def _covariances(self, columns: tuple[str, ...]) -> Covariances:
        return (
            Tabulated(self)
            if self._isotropic
            else Multiplied(tuple(one._covariances(columns) for one in self.factors))
        )

    def _covariance(self, distance: Floats, azimuth: Floats | None = None) -> Floats:
        return np.prod([factor._covariance(distance, azimuth) for factor in self.factors], axis=0)

    def _stored(self) -> dict[str, Any]:
        return {"factors": [factor.to_dict() for factor in self.factors]}

    def _kinks(self) -> tuple[float, ...]:
        return tuple(kink for factor in self.factors for kink in factor._kinks())


def first_fall(
    correlation: Callable[[Floats], Floats], *, near: float, also: tuple[float, ...] = ()
) -> float:
    """Where `correlation` first falls to 5%, searched for over many octaves about `near`, and at `also`."""
    ladder = np.union1d(near * 2.0 ** np.arange(-80, 60), [0, *also])
    below = np.flatnonzero(correlation(ladder) <= _PRACTICAL_CORRELATION)
    if below.size == 0:
        return math.inf
    low, high = ladder[below[0] - 1], ladder[below[0]]
    return brentq(lambda x: correlation(np.array(x)) - _PRACTICAL_CORRELATION, low, high, xtol=1e-14 * high)


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputTypeError(f"model must be a covariance model such as Exponential(...), not {model!r}.")
    return model


def _checked(distance: ArrayLike, azimuth: ArrayLike | None) -> tuple[Floats, Floats | None]:
    distance = require_floats("distance", distance)
    if (distance < 0).any():
        raise InputError(f"A distance must be zero or more, not {np.nanmin(distance):g}.")
    if azimuth is None:
        return distance, None
    azimuth = require_floats("azimuth", azimuth)
    if np.isinf(azimuth).any():
        raise InputError("An azimuth must be a finite number of degrees, not infinity.")
    try:
        distance, azimuth = np.broadcast_arrays(distance, azimuth)
    except ValueError:
        raise InputError(
            f"distance and azimuth must broadcast, but have shapes {distance.shape} and {azimuth.shape}."
        ) from None
    return distance, azimuth


@dataclass(frozen=True, kw_only=True, repr=False)
class Anisotropic(Model):
    """A model whose range is longest along one bearing, which is what `Model.anisotropic` makes.

    `model`, always with the chord as its metric, holds along `angle`, in degrees clockwise from north. Across
    it the range is `factor` times shorter. Bearings mean nothing at a pole, so beyond 80° of latitude the
    factor fades smoothly to 1 there.

    Parameters
    ----------
    model
        The model along `angle`.
    angle
        The bearing of the longest range, in degrees clockwise from north.
    factor
        How many times shorter the range is across it.

    Examples
    --------
    >>> from xsphere.models import Exponential
    >>> model = Exponential(variance=1, scale=100).anisotropic(angle=90, factor=2)
    >>> model.covariance([100, 50], azimuth=[90, 0]).round(3)
    array([0.368, 0.368])
    """

    family = "anisotropic"

    model: Model
    angle: float
    factor: float
    variance: float = field(init=False)
    nugget: float = field(init=False)
    sphere: Sphere = field(init=False)

    def __post_init__(self) -> None:
        model = on_chord(require_model(self.model), "be made anisotropic")
        factor = require_number("factor", self.factor)
        if not 1 <= factor <= LARGEST_FACTOR:
            raise InputError(
                f"factor is the longest over the shortest range, 1 to {LARGEST_FACTOR}, not {factor:g}. "
                "To swap the axes, turn angle by 90."
            )
        # A tiny negative angle rounds to 180 the first time.
        self._set(model=model, angle=require_number("angle", self.angle) % 180 % 180, factor=factor)
        self._set(variance=model.variance, nugget=model.nugget, sphere=model.sphere)

    def __repr__(self) -> str:
        return f"{self.model._as_operand()}.anisotropic(angle={self.angle:.6g}, factor={self.factor:.6g})"

    @property
    def practical_range(self) -> float:
        """The longest one, along `angle`."""
        return self.model.practical_range

    def _covariance(self, distance: Floats, azimuth: Floats | None = None) -> Floats:
        across = 0.0 if azimuth is None else np.sin(np.radians(azimuth - self.angle))
        stretch = np.sqrt(1 + (self.factor**2 - 1) * across**2)
        return self._at_chord(chord_of(distance / self.sphere.radius) * stretch)

    def _at_chord(self, chord: Floats) -> Floats:
        """The covariance at a stretched chord of the unit sphere, which may be longer than the diameter."""
        terms: Any = self.model._terms()
        return np.sum([term._at_length(chord * self.sphere.radius) for term in terms], axis=0)

    def _covariances(self, columns: tuple[str, ...]) -> Covariances:
        return Ellipsoidal(self)

    def _stored(self) -> dict[str, Any]:
        return {"model": self.model.to_dict(), "angle": self.angle, "factor": self.factor}


def on_chord(model: Model, purpose: str) -> Model:
    """The model with the chord as its metric, for a purpose that needs mixtures of Gaussians."""
    terms: Any = model._terms()
    for term in terms:
        if not term._mixes_gaussians:
            nearest = f" The nearest is {like!r}." if (like := term._nearest_mixture()) else ""
            raise InputError(
                f"{term!r} cannot {purpose}: only isotropic families that are valid in every dimension "
                "stay positive definite. Use Exponential, Gaussian, Matern, PoweredExponential, Cauchy or "
                f"MultiquadricModel, and call times() afterwards.{nearest}"
            )
    first, *rest = (replace(term, metric="chord") for term in terms)
    return sum(rest, first)


@dataclass(frozen=True, kw_only=True, repr=False)
class Varying(Model):
    """Covariance (e₁ - origin)(e₂ - origin) C(d) for a covariate e, which is what `Model.times` makes.

    `variance` and `practical_range` are those of the coefficient, whose own model is `model`.

    Parameters
    ----------
    model
        The covariance of the coefficient.
    covariate
        The name of the variable that the coefficient multiplies.
    origin
        The covariate's value at which this term vanishes.

    Examples
    --------
    >>> from xsphere.models import Exponential
    >>> Exponential(variance=4e-6, scale=800).times("Elevation").covariates
    ('Elevation',)
    """

    family = "varying"

    model: Model
    covariate: str
    origin: float = 0.0
    variance: float = field(init=False)
    nugget: float = field(init=False)
    sphere: Sphere = field(init=False)

    def __post_init__(self) -> None:
        model = require_model(self.model)
        if not isinstance(self.covariate, str):
            raise InputTypeError(f"covariate must be the name of a variable, not {self.covariate!r}.")
        if model.nugget:
            raise InputError(
                f"A coefficient's model cannot have a nugget, but this one has {model.nugget:g}. "
                "Put the nugget in another term of the sum."
            )
        if not model.bounded:
            raise InputError(
                f"A coefficient's model needs a sill, which {model!r} lacks. Use another family."
            )
        origin = require_number("origin", self.origin)
        self._set(origin=origin, variance=model.variance, nugget=0.0, sphere=model.sphere)

    def __repr__(self) -> str:
        return f"{self.model._as_operand()}.times({self.covariate!r}, origin={self.origin:.6g})"

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.model.covariates, self.covariate)))

    @property
    def practical_range(self) -> float:
        return self.model.practical_range

    def _covariance(self, distance: Floats, azimuth: Floats | None = None) -> NoReturn:
        raise self._needs_covariates()

    def _covariances(self, columns: tuple[str, ...]) -> Covariances:
        return Scaled(self.model._covariances(columns), 3 + columns.index(self.covariate), self.origin)

    def _stored(self) -> dict[str, Any]:
        return {"model": self.model.to_dict(), "covariate": self.covariate, "origin": self.origin}


def covariances_of(model: Model, covariates: Iterable[str] = ()) -> Covariances:
    """The covariances between points that are unit vectors followed by one column for each of `covariates`.

    An unbounded model gives γ(antipode) - γ. That is positive definite, and serves any prediction whose
    weights sum to one.
    """
    columns = tuple(covariates)
    if missing := [name for name in require_model(model).covariates if name not in columns]:
        raise InputError(
            f"The model varies with {listing(missing)}, which must be known at every location, but the "
            f"covariates given are [{listing(columns)}]. Supply it, or use a model without times()."
        )
    return model._covariances(columns)
