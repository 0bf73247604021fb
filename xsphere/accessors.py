"""The `.sphere` accessor: each method is the function of the same name, with the object first."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import geopandas as gpd
import pandas as pd
import xarray as xr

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
from xsphere.gridded import cell_area, center_of_mass, integral, mean, sample
from xsphere.harmonics import from_harmonics, spectrum, to_harmonics
from xsphere.interpolation.cokriging.operations import cokrige
from xsphere.interpolation.comparison import compare, grid_errors
from xsphere.interpolation.kriging.means import krige_mean
from xsphere.interpolation.operations import interpolate, krige
from xsphere.interpolation.triangulation import station_gradients
from xsphere.interpolation.validation import cross_validate
from xsphere.located.assigning import assign_location
from xsphere.located.conversion import to_dataset, to_geodataframe
from xsphere.located.locations import PLAIN_FRAME_REMEDY, Located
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
from xsphere.variograms.likelihood import fit_likelihood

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
    fit = _method(fit)
    fit_likelihood = _method(fit_likelihood)

    # Interpolation
    krige = _method(krige)
    interpolate = _method(interpolate)
    cokrige = _method(cokrige)
    fit_coregionalization = _method(fit_coregionalization)
    krige_mean = _method(krige_mean)
    cross_validate = _method(cross_validate)
    compare = _method(compare)
    grid_errors = _method(grid_errors)
    station_gradients = _method(station_gradients)

    # Harmonics
    to_harmonics = _method(to_harmonics)
    from_harmonics = _method(from_harmonics)
    spectrum = _method(spectrum)

    # Pictures
    plot = _method(plot)
