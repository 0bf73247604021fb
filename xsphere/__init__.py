"""Spatial analysis on the sphere, for xarray and GeoPandas."""

from xsphere import accessors as _accessors  # noqa: F401  (registers .sphere)
from xsphere import datasets, transforms
from xsphere.errors import XsphereError, XsphereWarning
from xsphere.geography.aggregation import aggregate
from xsphere.geography.circles import (
    bisector,
    circle_intersection,
    distance_to_arc,
    distance_to_circle,
    great_circle,
    small_circle,
    triangle,
)
from xsphere.geography.lattices import lattice
from xsphere.geography.matrix import distance_matrix
from xsphere.geography.measures import area, centroid, length
from xsphere.geography.points import (
    along_arc,
    antipode,
    bearing,
    destination,
    distance,
    midpoint,
    rotate,
    unit_vectors,
)
from xsphere.geography.regions import boundary_distance, buffer, contains
from xsphere.geography.search import nearest, within
from xsphere.geography.tessellations import convex_hull, delaunay, voronoi
from xsphere.geometry.sphere import DEGREES, EARTH, UNIT, Sphere
from xsphere.gridded import cell_area, center_of_mass, integral, mean, sample
from xsphere.harmonics import from_harmonics, spectrum, to_harmonics
from xsphere.interpolation.cokriging.operations import cokrige
from xsphere.interpolation.comparison import compare, grid_errors
from xsphere.interpolation.folds import SpatialBlocks
from xsphere.interpolation.inverse_distance import InverseDistance
from xsphere.interpolation.kernel_smoother import KernelSmoother
from xsphere.interpolation.kriging.means import krige_mean
from xsphere.interpolation.kriging.method import Kriging
from xsphere.interpolation.multiquadric import Multiquadric
from xsphere.interpolation.nearest import Nearest
from xsphere.interpolation.neighborhood import Neighborhood
from xsphere.interpolation.operations import interpolate, krige
from xsphere.interpolation.spline import Spline
from xsphere.interpolation.triangulation import Triangulation, station_gradients
from xsphere.interpolation.validation import cross_validate
from xsphere.io import read_stations
from xsphere.located.assigning import assign_location
from xsphere.located.conversion import to_dataset, to_geodataframe
from xsphere.located.regions import Band, Box, Cap, Region
from xsphere.models import (
    Anisotropic,
    Askey,
    Cauchy,
    Exponential,
    Gaussian,
    Linear,
    Matern,
    Model,
    MultiquadricModel,
    Power,
    PoweredExponential,
    Spectral,
    Spherical,
    Varying,
    Wendland,
    model_from_dict,
)
from xsphere.models.coregionalization import Coregionalization
from xsphere.patterns.design import suggest_sites
from xsphere.patterns.envelopes import envelope
from xsphere.patterns.intensity import KernelIntensity
from xsphere.patterns.neighbors import (
    clark_evans,
    empty_space_f,
    j_function,
    nearest_neighbor_g,
    neighbor_distances,
)
from xsphere.patterns.processes import Binomial, HardCore, MaternCluster, Poisson, ThomasCluster
from xsphere.patterns.ripley import cross_k, pair_correlation, ripley_k
from xsphere.plotting import plot
from xsphere.targets import grid
from xsphere.variograms.coregionalization import fit_coregionalization
from xsphere.variograms.empirical import variogram
from xsphere.variograms.fitting import fit
from xsphere.variograms.likelihood import fit_likelihood

__version__ = "0.1.0"

__all__ = [
    "DEGREES",
    "EARTH",
    "UNIT",
    "Anisotropic",
    "Askey",
    "Band",
    "Binomial",
    "Box",
    "Cap",
    "Cauchy",
    "Coregionalization",
    "Exponential",
    "Gaussian",
    "HardCore",
    "InverseDistance",
    "KernelIntensity",
    "KernelSmoother",
    "Kriging",
    "Linear",
    "Matern",
    "MaternCluster",
    "Model",
    "Multiquadric",
    "MultiquadricModel",
    "Nearest",
    "Neighborhood",
    "Poisson",
    "Power",
    "PoweredExponential",
    "Region",
    "SpatialBlocks",
    "Spectral",
    "Sphere",
    "Spherical",
    "Spline",
    "ThomasCluster",
    "Triangulation",
    "Varying",
    "Wendland",
    "XsphereError",
    "XsphereWarning",
    "aggregate",
    "along_arc",
    "antipode",
    "area",
    "assign_location",
    "bearing",
    "bisector",
    "boundary_distance",
    "buffer",
    "cell_area",
    "center_of_mass",
    "centroid",
    "circle_intersection",
    "clark_evans",
    "cokrige",
    "compare",
    "contains",
    "convex_hull",
    "cross_k",
    "cross_validate",
    "datasets",
    "delaunay",
    "destination",
    "distance",
    "distance_matrix",
    "distance_to_arc",
    "distance_to_circle",
    "empty_space_f",
    "envelope",
    "fit",
    "fit_coregionalization",
    "fit_likelihood",
    "from_harmonics",
    "great_circle",
    "grid",
    "grid_errors",
    "integral",
    "interpolate",
    "j_function",
    "krige",
    "krige_mean",
    "lattice",
    "length",
    "mean",
    "midpoint",
    "model_from_dict",
    "nearest",
    "nearest_neighbor_g",
    "neighbor_distances",
    "pair_correlation",
    "plot",
    "read_stations",
    "ripley_k",
    "rotate",
    "sample",
    "small_circle",
    "spectrum",
    "station_gradients",
    "suggest_sites",
    "to_dataset",
    "to_geodataframe",
    "to_harmonics",
    "transforms",
    "triangle",
    "unit_vectors",
    "variogram",
    "voronoi",
    "within",
]
