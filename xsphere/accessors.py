"""The `.sphere` accessor: each method is the function of the same name, with the object first."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import geopandas as gpd
import pandas as pd
import xarray as xr

from xsphere.harmonics import from_harmonics, spectrum, to_harmonics
from xsphere.interpolation.operations import krige
from xsphere.located.locations import PLAIN_FRAME_REMEDY, Located
from xsphere.patterns.ripley import ripley_k
from xsphere.plotting import plot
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

    # Point patterns
    ripley_k = _method(ripley_k)

    # Variograms
    variogram = _method(variogram)
    fit = _method(fit)

    # Interpolation
    krige = _method(krige)

    # Harmonics
    to_harmonics = _method(to_harmonics)
    from_harmonics = _method(from_harmonics)
    spectrum = _method(spectrum)

    # Pictures
    plot = _method(plot)
