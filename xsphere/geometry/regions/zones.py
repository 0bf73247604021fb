"""Caps and longitude-latitude boxes, which are exact: their edges are small circles."""

import numpy as np

from xsphere.arrays import Bools, Floats
from xsphere.geometry.areas import band_heights
from xsphere.geometry.regions.boundary import Boundary
from xsphere.geometry.regions.patch import ON_EDGE, Patch
from xsphere.geometry.vectors import angle_between, unit_vectors

_NORTH = np.array([0.0, 0.0, 1.0])


class CapPatch(Patch):
    """The points within the angle `radius` of a place given in degrees."""

    def __init__(self, lon: float, lat: float, radius: float) -> None:
        self.centre, self.radius = unit_vectors(lon, lat), min(radius, np.pi)
        self.area = 4 * np.pi * np.sin(self.radius / 2) ** 2
        rim = [(self.centre, unit_vectors(lon, lat - np.degrees(radius)), 2 * np.pi)]
        self.boundary = _boundary(rim if radius < np.pi else [])

    def contains(self, points: Floats) -> Bools:
        return angle_between(points, self.centre) <= self.radius + ON_EDGE


class BoxPatch(Patch):
    """The points between two meridians and two parallels, in degrees, with west < east <= west + 360."""

    def __init__(self, west: float, south: float, east: float, north: float) -> None:
        self.west, self.south, self.east, self.north = np.radians([west, south, east, north])
        width, height = np.radians(east - west), np.radians(north - south)
        self.area = float(width * band_heights(south, north))
        arcs = []
        if south > -90:
            arcs.append((_NORTH, unit_vectors(west, south), width))
        if north < 90:
            arcs.append((-_NORTH, unit_vectors(east, north), width))
        if east - west < 360:
            arcs.append((unit_vectors(east - 90, 0), unit_vectors(east, south), height))
            arcs.append((unit_vectors(west + 90, 0), unit_vectors(west, north), height))
        self.boundary = _boundary(arcs)

    def contains(self, points: Floats) -> Bools:
        x, y, z = points.T
        ring_radius = np.hypot(x, y)
        lat = np.arctan2(z, ring_radius)
        from_middle = (np.arctan2(y, x) - (self.west + self.east) / 2 + np.pi) % (2 * np.pi) - np.pi
        past_side = (np.abs(from_middle) - (self.east - self.west) / 2) * ring_radius
        return (lat >= self.south - ON_EDGE) & (lat <= self.north + ON_EDGE) & (past_side <= ON_EDGE)


def _boundary(arcs: list[tuple[Floats, Floats, float]]) -> Boundary:
    axes, starts, sweeps = (np.array([arc[part] for arc in arcs], dtype=float) for part in range(3))
    return Boundary(axes.reshape(-1, 3), starts.reshape(-1, 3), sweeps)
