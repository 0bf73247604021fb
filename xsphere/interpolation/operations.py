"""The public interpolation functions."""

import geopandas as gpd
import xarray as xr

from xsphere.geometry.sphere import Sphere
from xsphere.interpolation.driver import interpolate_fields
from xsphere.interpolation.kriging.method import Kriging
from xsphere.interpolation.method import Method
from xsphere.located.chunking import ChunkSizes
from xsphere.located.fields import Field, Names, fields_of
from xsphere.located.locations import Located, locate
from xsphere.models import Model
from xsphere.variograms.empirical import variogram_of
from xsphere.variograms.fitting import fit


def krige(
    obj: Located,
    var: Names = None,
    *,
    to: Located,
    model: Model | None = None,
    neighbors: int | str = "auto",
    max_distance: float | None = None,
    exact: bool = True,
    variance: bool = True,
    chunks: ChunkSizes = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset | gpd.GeoDataFrame:
    """Ordinary kriging of one or more variables to a grid or to points.

    Parameters
    ----------
    obj, var
        The data. Other dimensions pass through, and NaN is a gap. Values at one place are averaged.
    to
        Any located object.
    model
        The covariance model. If left out, one is fitted to each variable, which computes lazy data.
    neighbors
        How many of the nearest stations each target uses, or "all". "auto" takes all of up to 1,000
        stations, and otherwise 32.
    max_distance
        Stations farther than this from a target are not used; with none left, the result is NaN.
    exact
        True returns the datum at a station. False treats the nugget as measurement noise, and estimates
        the field without it.
    variance
        Whether to return the error variance, which is most of the work when all stations are used.
    chunks
        Makes the result lazy: "auto", a size for the target's dimensions, or sizes by dimension.
    sphere
        The units of `max_distance`. By default the model's.

    Returns
    -------
    `<var>` and `<var>_variance` on the target: a Dataset for a grid, and a GeoDataFrame for a table
    (a Dataset along `station` if it is lazy or has other dimensions).

    Examples
    --------
    >>> import geopandas, xsphere
    >>> places = geopandas.points_from_xy([179, -179], [0, 0])
    >>> stations = geopandas.GeoDataFrame({"z": [0, 2]}, geometry=places)
    >>> midway = geopandas.GeoSeries.from_xy([180], [0])
    >>> model = xsphere.Exponential(variance=1, scale=500)
    >>> stations.sphere.krige(to=midway, model=model).z.round(9).tolist()
    [1.0]
    """
    sphere = sphere or getattr(model, "sphere", None)
    jobs: list[tuple[Field, Method]] = []
    for field in fields_of(obj, var, lon=lon, lat=lat, sphere=sphere):
        method = Kriging(
            model=fit(variogram_of([field], 30, None)) if model is None else model,
            neighbors=neighbors,
            max_distance=max_distance,
            exact=exact,
            variance=variance,
        )
        jobs.append((field, method))
    return interpolate_fields(jobs, locate(to), chunks)
