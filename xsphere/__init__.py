"""Spatial analysis on the sphere, for xarray and GeoPandas."""

from xsphere.errors import XsphereError, XsphereWarning
from xsphere.geometry.sphere import DEGREES, EARTH, UNIT, Sphere
from xsphere.located.grids import grid

__version__ = "0.1.0"

__all__ = ["DEGREES", "EARTH", "UNIT", "Sphere", "XsphereError", "XsphereWarning", "grid"]
