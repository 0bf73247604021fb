"""Pictures of results along one axis: variograms, spectra and series, and which result gets which."""

from collections.abc import Callable
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from xsphere.checks import require_choice
from xsphere.errors import InputError, InputTypeError
from xsphere.located.locations import locate
from xsphere.located.results import stamped_sphere
from xsphere.models import Model
from xsphere.models.coregionalization import Coregionalization
from xsphere.plotting import maps
from xsphere.plotting.images import draw_axial_covariance, draw_by_order, draw_matrix, draw_zonal_spectrum
from xsphere.plotting.labels import label_of
from xsphere.plotting.lines import (
    CURVE_DIMS,
    Result,
    abscissa,
    along,
    axes,
    chosen,
    draw_curves,
    draw_lines,
    labelled,
    nothing_to_draw,
    positions,
)
from xsphere.plotting.models import distances_to, draw_model, principal_azimuths
from xsphere.plotting.patterns import draw_envelope, draw_summary
from xsphere.plotting.validation import draw_validation

_NORMAL_95 = 1.96


def draw_variogram(
    result: xr.Dataset, var: str | None, ax: Axes | None, model: Model | None = None, **style: Any
) -> Axes:
    """Each marker's area shows its number of pairs."""
    ax, result = axes(ax), result.compute()
    curve = result[require_choice("var", var or "gamma", ("gamma", "pairs"))]
    most_pairs = max(1, int(result["pairs"].max()))
    colors: dict[float, Any] = {}
    for name, one in along(result, "lag"):
        sizes = 6 + 60 * one["pairs"] / most_pairs
        options = {"s": sizes, "label": name or "observed"} | style
        markers = ax.scatter(one["distance"], one[curve.name], **options)
        if "azimuth" in one.coords:
            colors.setdefault(float(one["azimuth"]), next(iter(markers.get_facecolor()), "C3"))
    if model is not None:
        _draw_model(ax, result, model, colors)
    ax.set_xlim(0, None)
    if (curve < 0).any():
        ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    # An earlier picture on these axes has fixed their limits, and may go below zero too.
    ax.autoscale(axis="y")
    if ax.dataLim.ymin >= 0:
        ax.set_ylim(0, None)
    return labelled(ax, label_of(result["distance"], "distance"), label_of(curve))


def _draw_model(ax: Axes, result: xr.Dataset, model: Model, colors: dict[float, Any]) -> None:
    """One curve, or for an anisotropic model one along each azimuth, in the colour of its markers."""
    if not isinstance(model, Model):
        raise InputTypeError(f"model must be a covariance model, such as fit() returns, not {model!r}.")
    distances = distances_to(float(result["lag_upper"].max()))
    in_model_units = distances * model.sphere.radius / stamped_sphere(result).radius
    estimator = result.attrs.get("estimator")
    function = model.covariance if estimator in ("covariance", "correlogram") else model.variogram
    unit = model.sill if estimator == "correlogram" else 1
    if not (azimuths := principal_azimuths(model)):
        ax.plot(distances, function(in_model_units) / unit, color="C3", label=f"{type(model).__name__} model")
        return
    principal = dict(zip(azimuths, ("C3", "C4"), strict=True))
    for azimuth, color in (colors or principal).items():
        values = function(in_model_units, azimuth=azimuth) / unit
        ax.plot(distances, values, color=color, label=f"model, azimuth {azimuth:.4g}")


def draw_spectrum(result: Result, var: str | None, ax: Axes | None, **style: Any) -> Axes:
    """Power on logarithmic axes. Kinetic energy comes with its two parts."""
    power = chosen(result, var, "power")
    if "degree" not in power.dims:
        return draw_curves(power, None, ax, **style)
    ax = axes(ax)
    power = power.isel(degree=power["degree"].values > 0).compute()  # a logarithmic axis has no degree 0
    if var is None and isinstance(result, xr.Dataset) and "rotational" in result and power.ndim == 1:
        for part in result.data_vars:
            label = "total" if part == "power" else part
            draw_lines(ax, result[part].sel(degree=power["degree"]), "degree", **style | {"label": label})
    else:
        draw_lines(ax, power, "degree", **style)
    is_power = (power > 0).any() and not (power < 0).any() and power.name != "correlation"
    ax.set(xscale="log" if power.size else "linear", yscale="log" if is_power else "linear")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(LogFormatter())
    return labelled(ax, "degree", label_of(power))


def draw_region_mean(result: Result, var: str | None, ax: Axes | None, **style: Any) -> Axes:
    """A series of kriged means, in the band of their 95% intervals."""
    mean = chosen(result, var)
    error = f"{mean.name}_standard_error"
    if isinstance(result, xr.DataArray) or error not in result:
        return draw_curves(mean, None, ax, **style)
    dim, ax = abscissa(mean), axes(ax)
    for number, (name, one) in enumerate(along(result[[mean.name, error]].compute(), dim)):
        x, y, margin = positions(one[dim]), one[mean.name].values, _NORMAL_95 * one[error].values
        pen: dict[str, Any] = {"label": name or "kriged mean", "marker": "."} | style
        (line,) = ax.plot(x, y, **pen)
        label = None if number else "95% interval"
        ax.fill_between(x, y - margin, y + margin, color=line.get_color(), alpha=0.2, lw=0, label=label)
    return labelled(ax, label_of(mean[dim]), label_of(mean))


def draw_pairs(result: Result, var: str | None, ax: Axes | None, **style: Any) -> Axes:
    """A histogram of the distances of pairs."""
    values, ax = chosen(result, var, "distance"), axes(ax)
    ax.hist(values.values.ravel(), **{"bins": "sturges"} | style)
    return labelled(ax, label_of(values), "pairs")


def draw_statistics(result: Result, var: str | None, ax: Axes | None, **style: Any) -> Axes:
    """A test or summary has a picture only where it was repeated over dates or groups."""
    if var is None and chosen(result, var).ndim == 0:
        raise nothing_to_draw(result)
    return draw_curves(chosen(result, var, "p_value"), None, ax, **style)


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
    **dict.fromkeys(("uniformity_test", "common_mean_test"), draw_statistics),
    **dict.fromkeys(("isotropy_test", "reversibility_test"), draw_statistics),
    "within": draw_pairs,
}
