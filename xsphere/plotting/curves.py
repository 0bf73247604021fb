"""Pictures of results along one axis: variograms, spectra and series."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from xsphere.checks import require_choice
from xsphere.errors import InputTypeError
from xsphere.located.results import stamped_sphere
from xsphere.models import Model
from xsphere.plotting.labels import label_of
from xsphere.plotting.lines import (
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
from xsphere.plotting.models import distances_to, principal_azimuths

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
    options: dict[str, Any] = {"bins": "sturges"} | style
    ax.hist(values.values.ravel(), **options)
    return labelled(ax, label_of(values), "pairs")


def draw_statistics(result: Result, var: str | None, ax: Axes | None, **style: Any) -> Axes:
    """A test or summary has a picture only where it was repeated over dates or groups."""
    if var is None and chosen(result, var).ndim == 0:
        raise nothing_to_draw(result)
    return draw_curves(chosen(result, var, "p_value"), None, ax, **style)
