"""Spatial analysis on the sphere, for xarray and GeoPandas."""

from xsphere import accessors as _accessors  # noqa: F401  (registers .sphere)
from xsphere import datasets
from xsphere.errors import XsphereError, XsphereWarning
from xsphere.geometry.sphere import DEGREES, EARTH, UNIT, Sphere
from xsphere.harmonics import from_harmonics, spectrum, to_harmonics
from xsphere.interpolation.operations import krige
from xsphere.io import read_stations
from xsphere.located.grids import grid
from xsphere.models import Exponential, Matern, Model, Spherical, model_from_dict
from xsphere.patterns.ripley import ripley_k
from xsphere.plotting import plot
from xsphere.variograms.empirical import variogram
from xsphere.variograms.fitting import fit

__version__ = "0.1.0"

__all__ = [
    "DEGREES",
    "EARTH",
    "UNIT",
    "Exponential",
    "Matern",
    "Model",
    "Sphere",
    "Spherical",
    "XsphereError",
    "XsphereWarning",
    "datasets",
    "fit",
    "from_harmonics",
    "grid",
    "krige",
    "model_from_dict",
    "plot",
    "read_stations",
    "ripley_k",
    "spectrum",
    "to_harmonics",
    "variogram",
]
