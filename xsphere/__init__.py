"""Spatial analysis on the sphere, for xarray and GeoPandas."""

from xsphere import accessors as _accessors  # noqa: F401  (registers .sphere)
from xsphere import datasets, distributions, transforms
from xsphere import moved as _moved  # noqa: F401  (lets older pickles load)
from xsphere.axial.circle import circle_covariance, circle_variogram, simulate_circle
from xsphere.axial.covariance import axial_covariance, zonal_spectrum
from xsphere.axial.fitting import fit_axial
from xsphere.axial.symmetry import isotropy_test, reversibility_test
from xsphere.calculus.scalars import advection, biharmonic, gradient, inverse_laplacian, laplacian
from xsphere.calculus.vector_harmonics import (
    fit_vector_harmonics,
    from_vector_harmonics,
    kinetic_energy_spectrum,
    to_vector_harmonics,
)
from xsphere.calculus.winds import (
    divergence,
    helmholtz,
    streamfunction,
    to_winds,
    velocity_potential,
    vorticity,
)
from xsphere.core.progress import progress
from xsphere.directional.circles import fit_circle
from xsphere.directional.confidence import confidence_region
from xsphere.directional.density import kernel_density
from xsphere.directional.depth import depth
from xsphere.directional.distributions.fitting import compare_distributions, fit_distribution
from xsphere.directional.distributions.goodness import goodness_of_fit
from xsphere.directional.hypotheses import common_mean_test, uniformity_test
from xsphere.directional.paths import smooth_path
from xsphere.directional.rotations import apply_rotation, fit_rotation, spherical_correlation
from xsphere.directional.series import harmonic_density
from xsphere.directional.siting import maximin_site, minimax_site, weber_point
from xsphere.directional.summary import describe
from xsphere.errors import InputError, InputTypeError, XsphereError, XsphereWarning
from xsphere.fields.areas import cell_area
from xsphere.fields.means import center_of_mass, integral, mean
from xsphere.fields.sampling import sample
from xsphere.geometry.aggregation import aggregate
from xsphere.geometry.circles import (
    bisector,
    circle_intersection,
    distance_to_arc,
    distance_to_circle,
    great_circle,
    small_circle,
    triangle,
)
from xsphere.geometry.points import (
    along_arc,
    antipode,
    bearing,
    destination,
    distance,
    midpoint,
    rotate,
    unit_vectors,
)
from xsphere.geometry.regions import area, boundary_distance, buffer, centroid, contains, inside, length
from xsphere.geometry.search import distance_matrix, nearest, within
from xsphere.geometry.tessellations import cell_address, convex_hull, delaunay, lattice, voronoi
from xsphere.geometry.trigonometry import solve_triangle
from xsphere.harmonics.caps import fit_cap_harmonics, from_cap_harmonics
from xsphere.harmonics.coefficients import harmonics_from_array, harmonics_to_array
from xsphere.harmonics.filters import gaussian_filter, rotate_harmonics, spectral_filter, truncate
from xsphere.harmonics.fitting import fit_harmonics
from xsphere.harmonics.spectra import covariance_function, cross_spectrum, spectrum
from xsphere.harmonics.transforms import from_harmonics, to_harmonics
from xsphere.interpolation.averaging import KernelSmoother, Nearest
from xsphere.interpolation.cokriging import cokrige
from xsphere.interpolation.comparison import compare, grid_errors
from xsphere.interpolation.folds import SpatialBlocks
from xsphere.interpolation.inverse_distance import InverseDistance
from xsphere.interpolation.kriging.kriging import Kriging
from xsphere.interpolation.means import krige_mean
from xsphere.interpolation.neighborhoods import Neighborhood
from xsphere.interpolation.operations import interpolate, krige
from xsphere.interpolation.quality.operation import check_stations
from xsphere.interpolation.records.filling import fill_gaps
from xsphere.interpolation.splines import Multiquadric, Spline
from xsphere.interpolation.triangulation import Triangulation, station_gradients
from xsphere.interpolation.validation import cross_validate
from xsphere.io.stations import read_stations
from xsphere.labeled.assigning import assign_location
from xsphere.labeled.conversion import to_dataset, to_geodataframe
from xsphere.labeled.regions import Band, Box, Cap, Region
from xsphere.likelihood.fitting import fit_likelihood
from xsphere.models import (
    Anisotropic,
    Askey,
    AxiallySymmetric,
    Cauchy,
    Exponential,
    Gaussian,
    Helmholtz,
    LatitudeMatern,
    Linear,
    Matern,
    Model,
    MultiquadricModel,
    Power,
    PoweredExponential,
    SpaceTime,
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
from xsphere.simulation.fields import simulate
from xsphere.spherical.sphere import DEGREES, EARTH, UNIT, Sphere
from xsphere.targets import grid
from xsphere.variograms.coregionalization import fit_coregionalization
from xsphere.variograms.empirical import variogram
from xsphere.variograms.fitting import fit

__version__ = "0.1.0"

__all__ = [
    "DEGREES",
    "EARTH",
    "UNIT",
    "Anisotropic",
    "Askey",
    "AxiallySymmetric",
    "Band",
    "Binomial",
    "Box",
    "Cap",
    "Cauchy",
    "Coregionalization",
    "Exponential",
    "Gaussian",
    "HardCore",
    "Helmholtz",
    "InputError",
    "InputTypeError",
    "InverseDistance",
    "KernelIntensity",
    "KernelSmoother",
    "Kriging",
    "LatitudeMatern",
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
    "SpaceTime",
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
    "advection",
    "aggregate",
    "along_arc",
    "antipode",
    "apply_rotation",
    "area",
    "assign_location",
    "axial_covariance",
    "bearing",
    "biharmonic",
    "bisector",
    "boundary_distance",
    "buffer",
    "cell_address",
    "cell_area",
    "center_of_mass",
    "centroid",
    "check_stations",
    "circle_covariance",
    "circle_intersection",
    "circle_variogram",
    "clark_evans",
    "cokrige",
    "common_mean_test",
    "compare",
    "compare_distributions",
    "confidence_region",
    "contains",
    "convex_hull",
    "covariance_function",
    "cross_k",
    "cross_spectrum",
    "cross_validate",
    "datasets",
    "delaunay",
    "depth",
    "describe",
    "destination",
    "distance",
    "distance_matrix",
    "distance_to_arc",
    "distance_to_circle",
    "distributions",
    "divergence",
    "empty_space_f",
    "envelope",
    "fill_gaps",
    "fit",
    "fit_axial",
    "fit_cap_harmonics",
    "fit_circle",
    "fit_coregionalization",
    "fit_distribution",
    "fit_harmonics",
    "fit_likelihood",
    "fit_rotation",
    "fit_vector_harmonics",
    "from_cap_harmonics",
    "from_harmonics",
    "from_vector_harmonics",
    "gaussian_filter",
    "goodness_of_fit",
    "gradient",
    "great_circle",
    "grid",
    "grid_errors",
    "harmonic_density",
    "harmonics_from_array",
    "harmonics_to_array",
    "helmholtz",
    "inside",
    "integral",
    "interpolate",
    "inverse_laplacian",
    "isotropy_test",
    "j_function",
    "kernel_density",
    "kinetic_energy_spectrum",
    "krige",
    "krige_mean",
    "laplacian",
    "lattice",
    "length",
    "maximin_site",
    "mean",
    "midpoint",
    "minimax_site",
    "model_from_dict",
    "nearest",
    "nearest_neighbor_g",
    "neighbor_distances",
    "pair_correlation",
    "plot",
    "progress",
    "read_stations",
    "reversibility_test",
    "ripley_k",
    "rotate",
    "rotate_harmonics",
    "sample",
    "simulate",
    "simulate_circle",
    "small_circle",
    "smooth_path",
    "solve_triangle",
    "spectral_filter",
    "spectrum",
    "spherical_correlation",
    "station_gradients",
    "streamfunction",
    "suggest_sites",
    "to_dataset",
    "to_geodataframe",
    "to_harmonics",
    "to_vector_harmonics",
    "to_winds",
    "transforms",
    "triangle",
    "truncate",
    "uniformity_test",
    "unit_vectors",
    "variogram",
    "velocity_potential",
    "voronoi",
    "vorticity",
    "weber_point",
    "within",
    "zonal_spectrum",
]
