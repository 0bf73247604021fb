"""The `.sphere` accessor: each method is the function of the same name, with the object first."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import geopandas as gpd
import pandas as pd
import xarray as xr

from xsphere.axial.circle import circle_covariance, circle_variogram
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
from xsphere.geometry.tessellations import cell_address, convex_hull, delaunay, voronoi
from xsphere.harmonics.caps import fit_cap_harmonics, from_cap_harmonics
from xsphere.harmonics.filters import gaussian_filter, rotate_harmonics, spectral_filter, truncate
from xsphere.harmonics.fitting import fit_harmonics
from xsphere.harmonics.spectra import covariance_function, cross_spectrum, spectrum
from xsphere.harmonics.transforms import from_harmonics, to_harmonics
from xsphere.interpolation.cokriging import cokrige
from xsphere.interpolation.comparison import compare, grid_errors
from xsphere.interpolation.means import krige_mean
from xsphere.interpolation.operations import interpolate, krige
from xsphere.interpolation.quality.operation import check_stations
from xsphere.interpolation.records.filling import fill_gaps
from xsphere.interpolation.triangulation import station_gradients
from xsphere.interpolation.validation import cross_validate
from xsphere.labeled.assigning import assign_location
from xsphere.labeled.conversion import to_dataset, to_geodataframe
from xsphere.labeled.locating import PLAIN_FRAME_REMEDY
from xsphere.labeled.locations import Located
from xsphere.likelihood.fitting import fit_likelihood
from xsphere.patterns.design import suggest_sites
from xsphere.patterns.envelopes import envelope
from xsphere.patterns.neighbors import (
    clark_evans,
    empty_space_f,
    j_function,
    nearest_neighbor_g,
    neighbor_distances,
)
from xsphere.patterns.ripley import cross_k, pair_correlation, ripley_k
from xsphere.plotting import plot
from xsphere.variograms.coregionalization import fit_coregionalization
from xsphere.variograms.empirical import variogram
from xsphere.variograms.fitting import fit

Options = ParamSpec("Options")
Result = TypeVar("Result")


def _method(
    function: Callable[Concatenate[Any, Options], Result],
) -> Callable[Concatenate[Any, Options], Result]:
    @functools.wraps(function)
    def method(self: "SphereAccessor", /, *args: Options.args, **kwargs: Options.kwargs) -> Result:
        return function(self._obj, *args, **kwargs)

    return method


@xr.register_dataset_accessor("sphere")
@xr.register_dataarray_accessor("sphere")
@pd.api.extensions.register_dataframe_accessor("sphere")
@pd.api.extensions.register_series_accessor("sphere")
class SphereAccessor:
    """Spatial analysis on the sphere, for Dataset, DataArray, GeoDataFrame and GeoSeries."""

    def __init__(self, obj: Located) -> None:
        # GeoPandas has no registry of its own, so every pandas object comes here.
        if isinstance(obj, pd.DataFrame | pd.Series) and not isinstance(
            obj, gpd.GeoDataFrame | gpd.GeoSeries
        ):
            raise AttributeError(f"A plain {type(obj).__name__} has no .sphere. {PLAIN_FRAME_REMEDY}")
        self._obj = obj

    # Locations
    to_dataset = _method(to_dataset)
    to_geodataframe = _method(to_geodataframe)
    assign_location = _method(assign_location)

    # Points and circles
    distance = _method(distance)
    bearing = _method(bearing)
    destination = _method(destination)
    along_arc = _method(along_arc)
    midpoint = _method(midpoint)
    antipode = _method(antipode)
    rotate = _method(rotate)
    unit_vectors = _method(unit_vectors)
    distance_matrix = _method(distance_matrix)
    great_circle = _method(great_circle)
    bisector = _method(bisector)
    small_circle = _method(small_circle)
    circle_intersection = _method(circle_intersection)
    distance_to_circle = _method(distance_to_circle)
    distance_to_arc = _method(distance_to_arc)
    triangle = _method(triangle)
    nearest = _method(nearest)
    within = _method(within)

    # Tessellations
    delaunay = _method(delaunay)
    voronoi = _method(voronoi)
    convex_hull = _method(convex_hull)
    aggregate = _method(aggregate)
    cell_address = _method(cell_address)

    # Fields
    cell_area = _method(cell_area)
    mean = _method(mean)
    integral = _method(integral)
    center_of_mass = _method(center_of_mass)
    sample = _method(sample)

    # Regions
    area = _method(area)
    length = _method(length)
    centroid = _method(centroid)
    contains = _method(contains)
    inside = _method(inside)
    boundary_distance = _method(boundary_distance)
    buffer = _method(buffer)

    # Point patterns
    ripley_k = _method(ripley_k)
    cross_k = _method(cross_k)
    pair_correlation = _method(pair_correlation)
    nearest_neighbor_g = _method(nearest_neighbor_g)
    empty_space_f = _method(empty_space_f)
    j_function = _method(j_function)
    neighbor_distances = _method(neighbor_distances)
    clark_evans = _method(clark_evans)
    suggest_sites = _method(suggest_sites)
    envelope = _method(envelope)

    # Variograms
    variogram = _method(variogram)
    axial_covariance = _method(axial_covariance)
    zonal_spectrum = _method(zonal_spectrum)
    circle_covariance = _method(circle_covariance)
    circle_variogram = _method(circle_variogram)
    isotropy_test = _method(isotropy_test)
    reversibility_test = _method(reversibility_test)
    fit = _method(fit)
    fit_likelihood = _method(fit_likelihood)
    fit_axial = _method(fit_axial)

    # Interpolation
    krige = _method(krige)
    interpolate = _method(interpolate)
    cokrige = _method(cokrige)
    fit_coregionalization = _method(fit_coregionalization)
    krige_mean = _method(krige_mean)
    fill_gaps = _method(fill_gaps)
    check_stations = _method(check_stations)
    cross_validate = _method(cross_validate)
    compare = _method(compare)
    grid_errors = _method(grid_errors)
    station_gradients = _method(station_gradients)

    # Harmonics
    to_harmonics = _method(to_harmonics)
    from_harmonics = _method(from_harmonics)
    spectrum = _method(spectrum)
    fit_harmonics = _method(fit_harmonics)
    fit_cap_harmonics = _method(fit_cap_harmonics)
    from_cap_harmonics = _method(from_cap_harmonics)
    cross_spectrum = _method(cross_spectrum)
    covariance_function = _method(covariance_function)
    truncate = _method(truncate)
    gaussian_filter = _method(gaussian_filter)
    spectral_filter = _method(spectral_filter)
    rotate_harmonics = _method(rotate_harmonics)
    gradient = _method(gradient)
    laplacian = _method(laplacian)
    inverse_laplacian = _method(inverse_laplacian)
    biharmonic = _method(biharmonic)
    advection = _method(advection)
    vorticity = _method(vorticity)
    divergence = _method(divergence)
    streamfunction = _method(streamfunction)
    velocity_potential = _method(velocity_potential)
    helmholtz = _method(helmholtz)
    to_winds = _method(to_winds)
    to_vector_harmonics = _method(to_vector_harmonics)
    fit_vector_harmonics = _method(fit_vector_harmonics)
    from_vector_harmonics = _method(from_vector_harmonics)
    kinetic_energy_spectrum = _method(kinetic_energy_spectrum)

    # Distributions
    fit_distribution = _method(fit_distribution)
    compare_distributions = _method(compare_distributions)
    goodness_of_fit = _method(goodness_of_fit)

    # Pictures
    plot = _method(plot)
    kernel_density = _method(kernel_density)
    harmonic_density = _method(harmonic_density)
    weber_point = _method(weber_point)
    minimax_site = _method(minimax_site)
    maximin_site = _method(maximin_site)
    describe = _method(describe)
    depth = _method(depth)
    confidence_region = _method(confidence_region)
    uniformity_test = _method(uniformity_test)
    common_mean_test = _method(common_mean_test)
    fit_circle = _method(fit_circle)
    fit_rotation = _method(fit_rotation)
    apply_rotation = _method(apply_rotation)
    spherical_correlation = _method(spherical_correlation)
    smooth_path = _method(smooth_path)
