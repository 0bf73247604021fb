"""Which picture each kind of result gets."""

from collections.abc import Callable
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from xsphere.errors import InputError
from xsphere.labeled.locating import locate
from xsphere.models import Model
from xsphere.models.coregionalization import Coregionalization
from xsphere.plotting import maps
from xsphere.plotting.checks import draw_checks
from xsphere.plotting.curves import (
    draw_envelope,
    draw_model,
    draw_pairs,
    draw_region_mean,
    draw_spectrum,
    draw_statistics,
    draw_summary,
    draw_variogram,
)
from xsphere.plotting.images import draw_axial_covariance, draw_by_order, draw_matrix, draw_zonal_spectrum
from xsphere.plotting.lines import CURVE_DIMS, Result, chosen, draw_curves
from xsphere.plotting.validation import draw_validation


def draw_by_layout(obj: Any, var: str | None, ax: Axes | None, **options: Any) -> Axes:
    """A model, or data whose dimensions say what they are, such as a variable taken from a result."""
    draw: Callable[..., Axes] = maps.draw_map
    if isinstance(obj, Model | Coregionalization):
        draw = draw_model
    elif isinstance(obj, xr.DataArray) and not (options.get("lon") or options.get("lat")):
        draw = _by_dimensions(obj)
    elif isinstance(obj, xr.Dataset) and {"degree", "order"} <= set(obj.dims):
        draw = draw_by_order
    return draw(obj, var, ax, **options)


def draw_reduced(result: Result, var: str | None, ax: Axes | None, **options: Any) -> Axes:
    """Means and integrals are series, but arithmetic can hand their stamp on to a field of anomalies."""
    array = chosen(result, var)
    return (maps.draw_map if _is_located(array) else draw_curves)(array, None, ax, **options)


def _by_dimensions(array: xr.DataArray) -> Callable[..., Axes]:
    if {"lat_p", "lat_q"} <= set(array.coords):
        return draw_axial_covariance
    # Where coordinates are not found, the map gives advice on naming them.
    if _is_located(array) or (array.ndim > 1 and {*CURVE_DIMS, "order"}.isdisjoint(array.dims)):
        return maps.draw_map
    own = {"order": draw_by_order, "degree": draw_spectrum, "wavenumber": draw_zonal_spectrum}
    return next((draw for dim, draw in own.items() if dim in array.dims), draw_curves)


def _is_located(array: xr.DataArray) -> bool:
    try:
        locate(array)
    except InputError:
        return False
    return True


# The picture of each kind of result. A kind that is not here is a map, and "" stands for no kind.
DRAWERS: dict[str, Callable[..., Axes]] = {
    "": draw_by_layout,
    # These come as fields or as coefficients, whichever went in.
    **dict.fromkeys(("truncated", "smoothed", "filtered", "rotated"), draw_by_layout),
    **dict.fromkeys(("k", "pair_correlation", "g", "f", "j"), draw_summary),
    "envelope": draw_envelope,
    "variogram": draw_variogram,
    "cross_validation": draw_validation,
    "station_check": draw_checks,
    **dict.fromkeys(("spectrum", "cross_spectrum"), draw_spectrum),
    **dict.fromkeys(("harmonics", "vector_harmonics", "cap_harmonics"), draw_by_order),
    **dict.fromkeys(("order_spectrum", "order_cross_spectrum"), draw_by_order),
    "zonal_spectrum": draw_zonal_spectrum,
    "axial_covariance": draw_axial_covariance,
    "distance_matrix": draw_matrix,
    **dict.fromkeys(("covariance_function", "circle_covariance", "circle_variogram"), draw_curves),
    "circle_simulation": draw_curves,
    **dict.fromkeys(("mean", "integral"), draw_reduced),
    "region_mean": draw_region_mean,
    **dict.fromkeys(("clark_evans", "description", "rotation", "spherical_correlation"), draw_statistics),
    **dict.fromkeys(
        ("uniformity_test", "common_mean_test", "goodness_of_fit", "solved_triangle"), draw_statistics
    ),
    **dict.fromkeys(("isotropy_test", "reversibility_test"), draw_statistics),
    "within": draw_pairs,
}
