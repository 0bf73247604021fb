"""The axially symmetric model that is made of estimated Fourier covariances."""

import base64
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from xsphere.checks import listing, require_count, require_floats, require_memory, require_positive
from xsphere.errors import InputError
from xsphere.geometry.sphere import require_sphere
from xsphere.models.axial import Axial
from xsphere.models.axial_kernels import Complexes, Interpolated
from xsphere.models.covariances import Covariances

_STORED_TYPE = np.dtype("<c16")


@dataclass(frozen=True, kw_only=True, repr=False)
class AxialFourier(Axial):
    """Covariance Re Σ F_m(lat₁, lat₂) exp(im(λ₁ - λ₂)), which is what a non-parametric `fit_axial` makes.

    F_m on the rows `lat` is B_m B_mᴴ, times exp(-|lat₁ - lat₂| / taper) if there is a `taper`. The field is
    linear in latitude between rows, and beyond the last one fades to that row's mean at the pole. So the
    model is positive semi-definite everywhere. `factors` is B over (wavenumber, row, rank), as `packed` text.
    """

    family = "axial_fourier"

    lat: tuple[float, ...]
    wavenumbers: int
    factors: str
    taper: float | None = None

    def __post_init__(self) -> None:
        require_sphere(self.sphere)
        lat = require_floats("lat", self.lat)
        if lat.ndim != 1 or lat.size == 0 or not (np.abs(lat) <= 90).all() or (np.diff(lat) <= 0).any():
            raise InputError(f"lat must increase from -90 to 90 at most, but is [{listing(lat.ravel())}].")
        self._set(
            lat=tuple(lat.tolist()),
            nugget=require_positive("nugget", self.nugget, or_zero=True),
            taper=None if self.taper is None else require_positive("taper", self.taper),
            wavenumbers=require_count("wavenumbers", self.wavenumbers),
        )
        self._set(variance=self._mean_variance())

    def __repr__(self) -> str:
        taper = "" if self.taper is None else f", taper={self.taper:.6g}"
        size = f"{len(self.lat)} rows, {self.wavenumbers} wavenumbers"
        return f"AxialFourier({size}{taper}, nugget={self.nugget:.6g}{self._on_sphere()})"

    def _unpacked(self) -> Complexes:
        try:
            flat = np.frombuffer(base64.b64decode(self.factors, validate=True), _STORED_TYPE)
            return np.asarray_chkfinite(flat.reshape(self.wavenumbers, len(self.lat), -1))
        except (TypeError, ValueError) as error:
            raise InputError(f"The stored Fourier covariances are damaged ({error}). Fit again.") from None

    def _covariances(self, columns: tuple[str, ...]) -> Covariances:
        return _interpolated(self)

    def _stored(self) -> dict[str, Any]:
        stored = {name: getattr(self, name) for name in ("wavenumbers", "factors", "taper", "nugget")}
        return {"lat": list(self.lat), **stored, "sphere": asdict(self.sphere)}


def packed(factors: Complexes) -> str:
    """An array as text, which is hashable, exact and half the size of JSON's numbers."""
    return base64.b64encode(factors.astype(_STORED_TYPE).tobytes()).decode()


@lru_cache(maxsize=2)
def _interpolated(model: AxialFourier) -> Interpolated:
    lat, size = np.union1d(model.lat, [-90, 90]), f"{len(model.lat)} rows"
    require_memory(32 * len(lat) ** 2 * model.wavenumbers, f"A model of {size}", "Lower max_wavenumber.")
    rows = np.searchsorted(model.lat, lat).clip(max=len(model.lat) - 1)
    factors = model._unpacked()[:, rows]
    factors[1:, [0, -1]] = 0  # a pole is one place
    table = factors @ factors.conj().swapaxes(1, 2)
    if model.taper is not None:
        table *= np.exp(-np.abs(lat[:, None] - lat) / model.taper)
    return Interpolated(lat, np.ascontiguousarray(np.moveaxis(table, 0, -1)))
