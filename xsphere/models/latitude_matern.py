"""A Matérn covariance whose parameters vary with latitude (Paciorek and Schervish 2006; Stein 2005)."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from xsphere.core.arrays import Floats
from xsphere.core.checks import listing, require_floats, require_positive
from xsphere.errors import InputError
from xsphere.models.axial import Axial
from xsphere.models.families import matern_by_bessel, matern_correlation
from xsphere.spherical.sphere import require_sphere
from xsphere.spherical.vectors import lon_lat

_PROFILES = ("variances", "scales", "smoothness")
_SMOOTHEST = 20


@dataclass(frozen=True, kw_only=True, repr=False)
class LatitudeMatern(Axial):
    """Near each latitude, the `Matern` model of the chord that has the parameters there.

    Parameters
    ----------
    lat
        Two or more increasing latitudes. The parameters pass smoothly between them, and stay as they are
        beyond.
    variances, scales, smoothness
        One value each, or one for each latitude.

    Examples
    --------
    >>> model = LatitudeMatern(lat=[0, 60], variances=[1, 9], scales=[2000, 500])
    >>> model.covariance_by_latitude([0, 60], [0, 60], 0).round(9)
    array([1., 9.])
    """

    family = "latitude_matern"

    lat: Any
    variances: Any
    scales: Any
    smoothness: Any = 1.5

    def __post_init__(self) -> None:
        require_sphere(self.sphere)
        lat = require_floats("lat", self.lat)
        if lat.ndim != 1 or len(lat) < 2 or not ((np.diff(lat) > 0).all() and (np.abs(lat) <= 90).all()):
            raise InputError(
                f"lat must be two or more latitudes from south to north, not {listing(lat.flat)}."
            )
        for name in _PROFILES:
            values = require_floats(name, getattr(self, name))
            if values.shape not in ((), lat.shape):
                raise InputError(
                    f"{name} takes one value, or one for each of {len(lat)} latitudes, not {values.size}."
                )
            self._set(
                **{name: tuple(require_positive(name, one) for one in np.broadcast_to(values, lat.shape))}
            )
        if max(self.smoothness) > _SMOOTHEST:
            raise InputError(f"smoothness must be at most {_SMOOTHEST}, not {max(self.smoothness):g}.")
        self._set(lat=tuple(lat.tolist()), nugget=require_positive("nugget", self.nugget, or_zero=True))
        self._set(variance=self._mean_variance())

    def __repr__(self) -> str:
        profiles = (
            f"{name}=[{', '.join(f'{v:.6g}' for v in getattr(self, name))}]" for name in ("lat", *_PROFILES)
        )
        return f"LatitudeMatern({', '.join(profiles)}, nugget={self.nugget:.6g}{self._on_sphere()})"

    def _covariances(self, columns: tuple[str, ...]) -> "_Blended":
        return _Blended(self)

    def _stored(self) -> dict[str, Any]:
        profiles = {name: list(getattr(self, name)) for name in ("lat", *_PROFILES)}
        return profiles | {"nugget": self.nugget, "sphere": asdict(self.sphere)}


@dataclass(frozen=True)
class _Blended:
    """A pair takes its mean squared scale and its mean smoothness, with the factor that keeps it valid."""

    model: LatitudeMatern

    def between(self, a: Floats, b: Floats) -> Floats:
        return np.ascontiguousarray(
            self._of_pairs(self._described(a)[..., None], self._described(b)[:, None])
        )

    def among(self, groups: Floats) -> Floats:
        points, (rows, columns) = self._described(groups), np.tril_indices(groups.shape[1])
        return self._of_pairs(points.take(rows, axis=-1), points.take(columns, axis=-1))

    def variances(self, points: Floats) -> Floats:
        return self._described(points)[3]

    @cached_property
    def _logarithms(self) -> Callable[[Floats], Floats]:
        """Flat at both ends, so that no pole is the tip of a cone."""
        from scipy.interpolate import PchipInterpolator  # slow to import, and no other model needs it

        lat, logs = self.model.lat, np.log([getattr(self.model, name) for name in _PROFILES])
        return PchipInterpolator(
            [lat[0] - 1, *lat, lat[-1] + 1], np.pad(logs, [(0, 0), (1, 1)], "edge"), axis=1
        )

    def _described(self, points: Floats) -> Floats:
        """The position and the parameters, along a first axis."""
        lat = lon_lat(points[..., :3])[1].clip(self.model.lat[0], self.model.lat[-1])
        return np.concatenate([np.moveaxis(points[..., :3], -1, 0), np.exp(self._logarithms(lat))])

    def _of_pairs(self, a: Floats, b: Floats) -> Floats:
        squared_scale = (a[4] ** 2 + b[4] ** 2) / 2
        t = self.model.sphere.radius * np.sqrt(sum((a[k] - b[k]) ** 2 for k in range(3)) / squared_scale)
        factor = np.sqrt(a[3] * b[3]) * (a[4] * b[4] / squared_scale) ** 1.5
        if len(set(self.model.smoothness)) == 1:
            return factor * matern_correlation(t, self.model.smoothness[0])
        nu = (a[5] + b[5]) / 2
        return (
            factor
            * special.gamma(nu)
            / np.sqrt(special.gamma(a[5]) * special.gamma(b[5]))
            * matern_by_bessel(t, nu)
        )
