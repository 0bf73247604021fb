"""Linear and C¹ cubic interpolation on spherical Delaunay triangles."""

from xsphere.interpolation.triangulation.method import Triangulation
from xsphere.interpolation.triangulation.operations import station_gradients

__all__ = ["Triangulation", "station_gradients"]
