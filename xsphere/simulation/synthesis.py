"""Isotropic fields from random spherical harmonic coefficients."""

import numpy as np
from ducc0 import sht
from numpy.typing import NDArray

from xsphere.arrays import Floats
from xsphere.checks import require_memory
from xsphere.geometry.vectors import lon_lat
from xsphere.harmonics.basis import degrees_of, lmax_of
from xsphere.harmonics.engine import evaluate
from xsphere.models import Model, Spectral
from xsphere.simulation.samplers import Streams, white_noise
from xsphere.simulation.sites import Parallels, Sites

_LEAST_DEFAULT_DEGREE = 720
_NEGLIGIBLE = 1e-10


def kept_power(model: Model, sites: Sites, lmax: int | None) -> Floats:
    """The power by degree: by default up to twice what a grid resolves, or until none is left."""
    if lmax is None and isinstance(model, Spectral):
        lmax = len(model.power) - 1
    elif lmax is None:
        lmax = max(_LEAST_DEFAULT_DEGREE, sites.parallels.columns if sites.parallels else 0)
    require_memory(64 * (lmax + 1) ** 2, f"Harmonics up to degree {lmax:,}", "Use method='vecchia'.")
    power = model.spectrum(lmax)["power"].values
    return power[: 1 + np.searchsorted(np.cumsum(power), (1 - _NEGLIGIBLE) * model.variance)]


def unresolved_variance(model: Model, power: Floats) -> float:
    rest = model.variance - float(power.sum())
    return rest if rest > _NEGLIGIBLE * model.variance else 0.0


class HarmonicSampler:
    """The variance beyond the last degree is added as noise, independent from site to site."""

    def __init__(self, power: Floats, unresolved: float, sites: Sites) -> None:
        self.grid, self.unresolved = sites.parallels, unresolved
        self.lon, self.lat = lon_lat(sites.points[len(self.grid.nodes) if self.grid else 0 :, :3])
        self.spreads = np.sqrt(2 * np.pi * power / (2 * np.arange(len(power)) + 1))

    def draw(self, streams: Streams) -> Floats:
        fields = np.stack([self._field(stream) for stream in streams])
        if self.unresolved:
            fields += np.sqrt(self.unresolved) * white_noise(streams, fields.shape[1])
        return fields

    def _field(self, stream: np.random.Generator) -> Floats:
        size = len(self.spreads)
        alm = stream.standard_normal(size * (size + 1)).view(np.complex128)
        alm[:size] = np.sqrt(2) * alm[:size].real
        alm *= self.spreads[degrees_of(size - 1)]
        scattered = evaluate(alm[None, None], self.lon, self.lat, threads=1)[0, 0]
        return scattered if self.grid is None else np.concatenate([_on_nodes(alm, self.grid), scattered])


def _on_nodes(alm: NDArray[np.complex128], grid: Parallels) -> Floats:
    """Degrees finer than the grid alias onto it, as they should in values at points."""
    rows = len(grid.lat)
    values = sht.synthesis(
        alm=alm[None],
        lmax=lmax_of(alm),
        spin=0,
        theta=np.radians(90 - grid.lat),
        nphi=np.full(rows, grid.columns, np.uint64),
        phi0=np.full(rows, np.radians(grid.first_lon % 360)),
        ringstart=(np.arange(rows) * grid.columns).astype(np.uint64),
    )
    return values[0, grid.nodes]
