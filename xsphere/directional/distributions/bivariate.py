"""The joint distribution of a pair of locations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from xsphere.core.arrays import Floats
from xsphere.core.checks import require_floats, require_seed
from xsphere.directional.distributions.base import Parameters, labelled_density, require_draws
from xsphere.directional.distributions.exponents import cover, log_integral, sample_cells, weighted_nodes
from xsphere.errors import InputError
from xsphere.labeled.locating import locate
from xsphere.labeled.locations import Located, Locations
from xsphere.labeled.regions import points_table
from xsphere.spherical.vectors import lon_lat, unit_vectors

_FEWEST_PAIRS = 20


@dataclass(frozen=True)
class _Marginal:
    """The exponent of x once y, which is Fisher given x, is integrated out."""

    first: Floats
    second: Floats
    matrix: Floats

    def given(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean direction and the concentration of y."""
        pull = self.second + points @ self.matrix
        pull[np.linalg.norm(pull, axis=1) < 1e-100] = [0, 0, 1e-100]
        kappa = np.linalg.norm(pull, axis=1)
        return pull / kappa[:, None], kappa

    def __call__(self, points: Floats) -> Floats:
        kappa = self.given(points)[1]
        return points @ self.first + kappa + np.log(-2 * np.pi * np.expm1(-2 * kappa) / kappa)

    def moments(self) -> tuple[float, Floats]:
        """The logarithm of the integral, and the expectations of x, y and xy'."""
        points, logs = map(np.concatenate, zip(*weighted_nodes(self), strict=True))
        centre, kappa = self.given(points)
        shares, partners = softmax(logs), _mean_length(kappa)[:, None] * centre
        return float(logsumexp(logs)), np.concatenate(
            [shares @ points, shares @ partners, ((shares * points.T) @ partners).ravel()]
        )

    def expansion(self, points: Floats, radius: Floats) -> tuple[Floats, Floats]:
        centre, kappa = self.given(points)
        length = _mean_length(kappa)
        stretch = np.linalg.norm(self.matrix, 2)
        # No component of a Fisher vector has a variance above 1/3 or 1/κ.
        curvature = stretch**2 / 2 / np.maximum(kappa - stretch * radius, 3)
        return self.first + (length[:, None] * centre) @ self.matrix.T, curvature


def _mean_length(kappa: Floats) -> Floats:
    return np.where(kappa < 1e-4, kappa / 3, 1 / np.tanh(kappa) - 1 / kappa)


def _likeliest(x: Floats, y: Floats) -> _Marginal:
    """The log-likelihood is concave in the 15 coefficients, and round once they are whitened by the data."""
    terms = np.hstack([x, y, (x[:, :, None] * y[:, None]).reshape(-1, 9)])
    observed = terms.mean(axis=0)
    _, spreads, axes = np.linalg.svd((terms - observed) / np.sqrt(len(x)), full_matrices=False)
    if spreads[-1] < 1e-9:
        raise InputError(
            "These pairs have no likeliest distribution: they lie on circles, or one set is the other "
            "rotated. Use fit_rotation."
        )
    apart = [point.mean(axis=0) / (1 - np.linalg.norm(point.mean(axis=0))) for point in (x, y)]

    def marginal(shift: Floats) -> _Marginal:
        first, second, matrix = np.split(
            np.concatenate([*apart, np.zeros(9)]) + shift / spreads @ axes, [3, 6]
        )
        return _Marginal(first, second, matrix.reshape(3, 3))

    def loss(shift: Floats) -> tuple[float, Floats]:
        trial = marginal(shift)
        log_total, expected = trial.moments()
        value = log_total - np.concatenate([trial.first, trial.second, trial.matrix.ravel()]) @ observed
        return value, axes @ (expected - observed) / spreads

    return marginal(minimize(loss, np.zeros(15), jac=True, method="BFGS", options={"gtol": 1e-5}).x)


@dataclass(frozen=True, kw_only=True)
class BivariateFisher(Parameters):
    """Pairs with A = κ₁ μ₁·x + κ₂ μ₂·y + x'My, where M is the 3 by 3 `coupling`.

    Parameters
    ----------
    lon1, lat1, kappa1
        μ₁ in degrees, and κ₁.
    lon2, lat2, kappa2
        μ₂ in degrees, and κ₂.
    coupling
        The matrix M. Zeros make the two points independent.

    Examples
    --------
    >>> pair = BivariateFisher(lon1=0, lat1=0, kappa1=5, lon2=0, lat2=0, kappa2=0, coupling=9 * np.eye(3))
    >>> pair.density(*pair.sample(4, seed=0)).shape
    (4,)
    """

    family = "bivariate_fisher"

    lon1: float
    lat1: float
    kappa1: float
    lon2: float
    lat2: float
    kappa2: float
    coupling: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        matrix = require_floats("coupling", self.coupling)
        if matrix.shape != (3, 3) or not np.isfinite(matrix).all():
            raise InputError(f"coupling must be a finite 3 by 3 matrix, not {self.coupling!r}.")
        object.__setattr__(self, "coupling", tuple(map(tuple, matrix.tolist())))

    @classmethod
    def fit(cls, first: Located, second: Located) -> "BivariateFisher":
        """The distribution under which locations, paired by position, are likeliest.

        >>> pair = BivariateFisher(lon1=0, lat1=0, kappa1=2, lon2=0, lat2=0, kappa2=0, coupling=3 * np.eye(3))
        >>> np.diag(BivariateFisher.fit(*pair.sample(9000, seed=0)).coupling).round()
        array([3., 3., 3.])
        """
        both = np.hstack([places.vectors() for places in _paired(first, second)])
        both = both[~np.isnan(both).any(axis=1)]
        if len(both) < _FEWEST_PAIRS:
            raise InputError(
                f"A fit of 15 parameters needs {_FEWEST_PAIRS} or more pairs, but there are {len(both)}."
            )
        found = _likeliest(both[:, :3], both[:, 3:])
        (lon1, lon2), (lat1, lat2) = lon_lat(pulls := np.stack([found.first, found.second]))
        kappa1, kappa2 = np.linalg.norm(pulls, axis=1)
        return cls(
            lon1=lon1, lat1=lat1, kappa1=kappa1, lon2=lon2, lat2=lat2, kappa2=kappa2, coupling=found.matrix
        )

    def density(self, first: Located, second: Located, *, log: bool = False) -> xr.DataArray | pd.Series:
        """Per steradian squared, of locations paired by position, with the labels of `first`."""
        here, there = _paired(first, second)
        x, y, parts = here.vectors(), there.vectors(), self._marginal
        exponent = x @ parts.first + ((parts.second + x @ parts.matrix) * y).sum(axis=1)
        return labelled_density(exponent - self._log_integral, here, log, "sr-2")

    def log_likelihood(self, first: Located, second: Located) -> float:
        """The sum of log densities over the pairs that have both locations."""
        return float(self.density(first, second, log=True).sum())

    def sample(
        self, count: int, *, seed: int | np.random.Generator | None = None
    ) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
        """The first and the second points of `count` independent pairs, drawn exactly."""
        count, rng = require_draws(count), require_seed(seed)
        x = sample_cells(self._marginal, cover(self._marginal), count, rng)
        centre, kappa = self._marginal.given(x)
        drop = (-np.log1p(rng.random(count) * np.expm1(-2 * kappa)) / kappa)[:, None]
        aside = np.cross(centre, rng.normal(size=(count, 3)))
        aside /= np.linalg.norm(aside, axis=1, keepdims=True)
        return points_table(x), points_table((1 - drop) * centre + np.sqrt(drop * (2 - drop)) * aside)

    @cached_property
    def _marginal(self) -> _Marginal:
        first, second = unit_vectors([self.lon1, self.lon2], [self.lat1, self.lat2])
        return _Marginal(self.kappa1 * first, self.kappa2 * second, np.array(self.coupling))

    @cached_property
    def _log_integral(self) -> float:
        return log_integral(self._marginal)


def _paired(first: Located, second: Located) -> tuple[Locations, Locations]:
    here, there = locate(first), locate(second)
    if here.shape != there.shape:
        raise InputError(f"Pairs need locations of one shape, not {here.shape} and {there.shape}.")
    return here, there
