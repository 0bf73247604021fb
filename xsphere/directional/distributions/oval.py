"""Distributions without rotational symmetry.

At a centre, u is the direction of `azimuth`, clockwise from north, and v lies across it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from xsphere.core.arrays import Floats
from xsphere.directional.centres import principal_axes
from xsphere.directional.distributions.base import Distribution, place
from xsphere.directional.distributions.exponents import Quadratic, fit_quadratic, frame_about
from xsphere.directional.distributions.symmetric import BinghamMardia, Fisher
from xsphere.spherical.arcs import east_north
from xsphere.spherical.vectors import unit_vectors


def _frame(lon: float, lat: float, azimuth: float) -> Floats:
    """Rows: u, v and the centre."""
    east, north = east_north(np.asarray(lon), np.asarray(lat))
    cos, sin = np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))
    return np.array([cos * north + sin * east, cos * east - sin * north, unit_vectors(lon, lat)])


def _pose(centre: Floats, along: Floats, prefix: str = "") -> dict[str, float]:
    """The inverse of `_frame`."""
    where = place(centre, prefix)
    north, east, _ = _frame(where[f"{prefix}lon"], where[f"{prefix}lat"], 0) @ along
    return {**where, "azimuth": np.degrees(np.arctan2(east, north)) % 180}


def _form(frame: Floats, along: float, across: float) -> Floats:
    return (frame.T * [along, across, 0]) @ frame


def _bingham_of(matrix: Floats, prefix: str = "") -> dict[str, float]:
    values, axes = np.linalg.eigh(matrix)
    pose = _pose(axes[:, 2], axes[:, 1], prefix)
    return {**pose, "kappa1": values[2] - values[1], "kappa2": values[2] - values[0]}


def _fisher_part(points: Floats, shares: Floats) -> tuple[Floats, float]:
    fisher = Fisher._fit(points, shares).to_dict()
    return unit_vectors(fisher["lon"], fisher["lat"]), fisher["kappa"]


@dataclass(frozen=True, kw_only=True)
class Kent(Distribution):
    """A = κ μ·x + β((u·x)² - (v·x)²): an oval peak drawn out along `azimuth`, which splits if 2β > κ.

    Parameters
    ----------
    lon, lat
        The centre μ, in degrees.
    kappa
        The concentration κ.
    beta
        The ovalness β. 0 gives Fisher's distribution.
    azimuth
        The bearing of u, in degrees clockwise from north. v lies across it.
    """

    family = "kent"
    _collapses_on = "great"

    lon: float
    lat: float
    kappa: float
    beta: float
    azimuth: float = 0.0

    def _build(self) -> Quadratic:
        frame = _frame(self.lon, self.lat, self.azimuth)
        return Quadratic(self.kappa * frame[2], _form(frame, self.beta, -self.beta))

    @classmethod
    def _fit(cls, points: Floats, shares: Floats) -> "Kent":
        centre, kappa = _fisher_part(points, shares)
        tilts = [frame_about(axis) for axis in (centre, principal_axes(points, shares)[1])]
        fits = [
            cls._fit_near(frame, start, points, shares)
            for frame, start in zip(tilts, (kappa, 0), strict=True)
        ]
        return max(fits, key=lambda fit: shares @ fit._log_density(points))

    @classmethod
    def _fit_near(cls, frame: Floats, kappa: float, points: Floats, shares: Floats) -> "Kent":
        def turned(p: Floats) -> Floats:
            return Rotation.from_rotvec([p[0], p[1], 0]).as_matrix() @ frame

        def build(p: Floats) -> Quadratic:
            axes = turned(p)
            return Quadratic(p[2] * axes[2], axes[:2].T @ np.array([[p[3], p[4]], [p[4], -p[3]]]) @ axes[:2])

        p = fit_quadratic(build, [np.array([0, 0, kappa, 0, 0])], points, shares)
        pose = _pose(np.copysign(1, p[2]) * turned(p)[2], np.linalg.eigh(build(p).matrix)[1][:, 2])
        return cls(**pose, kappa=abs(p[2]), beta=np.hypot(p[3], p[4]))


@dataclass(frozen=True, kw_only=True)
class Bingham(Distribution):
    """A = -κ₁(u·x)² - κ₂(v·x)²: axes about (`lon`, `lat`), drawn out along `azimuth` if κ₁ < κ₂.

    Parameters
    ----------
    lon, lat
        One end of the principal axis, in degrees.
    kappa1, kappa2
        The concentrations along u and v.
    azimuth
        The bearing of u, in degrees clockwise from north. v lies across it.
    """

    family = "bingham"
    _collapses_on = "great"

    lon: float
    lat: float
    kappa1: float
    kappa2: float
    azimuth: float = 0.0

    def _build(self) -> Quadratic:
        frame = _frame(self.lon, self.lat, self.azimuth)
        return Quadratic(np.zeros(3), _form(frame, -self.kappa1, -self.kappa2))

    @classmethod
    def _fit(cls, points: Floats, shares: Floats) -> "Bingham":
        frame = principal_axes(points, shares)

        def build(p: Floats) -> Quadratic:
            return Quadratic(np.zeros(3), _form(frame, -p[0], -p[1]))

        normal = 0.5 / (shares @ (points @ frame.T) ** 2)
        return cls(
            **_bingham_of(build(fit_quadratic(build, [normal[:2] - normal[2]], points, shares)).matrix)
        )


@dataclass(frozen=True, kw_only=True)
class FisherWatson(Distribution):
    """A = κ₁ μ·x + κ₂(a·x)²: Fisher about (`lon`, `lat`) times Dimroth-Watson about the axis a.

    Parameters
    ----------
    lon, lat, kappa1
        μ in degrees, and κ₁.
    axis_lon, axis_lat, kappa2
        The axis a in degrees, and κ₂.
    """

    family = "fisher_watson"
    _collapses_on = "small"

    lon: float
    lat: float
    kappa1: float
    axis_lon: float
    axis_lat: float
    kappa2: float

    def _build(self) -> Quadratic:
        axis = unit_vectors(self.axis_lon, self.axis_lat)
        return Quadratic(self.kappa1 * unit_vectors(self.lon, self.lat), self.kappa2 * np.outer(axis, axis))

    @classmethod
    def _fit(cls, points: Floats, shares: Floats) -> "FisherWatson":
        mean = shares @ points

        def build(p: Floats) -> Quadratic:
            # The square is taken about the mean, so that changing it does not move a sharp peak.
            matrix = p[3] * np.outer(p[4:], p[4:]) / (p[4:] @ p[4:])
            return Quadratic(p[:3] - 2 * matrix @ mean, matrix)

        centre, kappa = _fisher_part(points, shares)
        starts = [np.r_[kappa * centre, 0, axis] for axis in principal_axes(points, shares)]
        ring = BinghamMardia._fit(points, shares).to_dict()
        pole = unit_vectors(ring["lon"], ring["lat"])
        starts.append(np.r_[(ring["kappa1"] + 2 * ring["kappa2"] * pole @ mean) * pole, ring["kappa2"], pole])
        p = fit_quadratic(build, starts, points, shares)
        pull = build(p).linear
        return cls(**place(pull), kappa1=float(np.linalg.norm(pull)), **place(p[4:], "axis_"), kappa2=p[3])


@dataclass(frozen=True, kw_only=True)
class FisherBingham(Distribution):
    """A = κ μ·x - κ₁(u·x)² - κ₂(v·x)²: Fisher about (`lon`, `lat`) times Bingham about the axis.

    Parameters
    ----------
    lon, lat, kappa
        μ in degrees, and κ.
    axis_lon, axis_lat
        One end of the Bingham axis, in degrees.
    kappa1, kappa2
        The concentrations along u and v.
    azimuth
        The bearing of u at the axis, in degrees clockwise from north.
    """

    family = "fisher_bingham"
    _collapses_on = "small"

    lon: float
    lat: float
    kappa: float
    axis_lon: float
    axis_lat: float
    kappa1: float
    kappa2: float
    azimuth: float = 0.0

    def _build(self) -> Quadratic:
        matrix = _form(_frame(self.axis_lon, self.axis_lat, self.azimuth), -self.kappa1, -self.kappa2)
        return Quadratic(self.kappa * unit_vectors(self.lon, self.lat), matrix)

    @classmethod
    def _fit(cls, points: Floats, shares: Floats) -> "FisherBingham":
        def build(p: Floats) -> Quadratic:
            return Quadratic(p[:3], np.array([[p[3], p[4], p[5]], [p[4], p[6], p[7]], [p[5], p[7], 0]]))

        kent = Kent._fit(points, shares)._build()
        matrix = kent.matrix - kent.matrix[2, 2] * np.eye(3)
        start = np.r_[kent.linear, matrix[np.triu_indices(3)][:5]]
        found = build(fit_quadratic(build, [start], points, shares))
        kappa = float(np.linalg.norm(found.linear))
        return cls(**place(found.linear), kappa=kappa, **_bingham_of(found.matrix, "axis_"))
