"""Pictures of results along one axis: variograms, spectra, and which result gets which."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xsphere.checks import require_choice
from xsphere.errors import InputTypeError
from xsphere.located.results import stamped_sphere
from xsphere.models import Anisotropic, Model
from xsphere.plotting.labels import label_of
from xsphere.plotting.lines import along, axes, draw_lines, labelled
from xsphere.plotting.patterns import draw_envelope, draw_summary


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
    distances = np.linspace(0, float(result["lag_upper"].max()), 400)[1:]
    in_model_units = distances * model.sphere.radius / stamped_sphere(result).radius
    estimator = result.attrs.get("estimator")
    function = model.covariance if estimator in ("covariance", "correlogram") else model.variogram
    unit = model.sill if estimator == "correlogram" else 1
    angles = [term.angle for term in model._terms() if isinstance(term, Anisotropic)]
    if not angles:
        ax.plot(distances, function(in_model_units) / unit, color="C3", label=f"{type(model).__name__} model")
        return
    principal = {angles[0]: "C3", (angles[0] + 90) % 180: "C4"}
    for azimuth, color in (colors or principal).items():
        values = function(in_model_units, azimuth=azimuth) / unit
        ax.plot(distances, values, color=color, label=f"model, azimuth {azimuth:.4g}")


def draw_spectrum(result: xr.Dataset, var: str | None, ax: Axes | None, **style: Any) -> Axes:
    ax = axes(ax)
    power = result[require_choice("var", var or "power", list(map(str, result.data_vars)))]
    power = power.sel(degree=slice(1, None)).compute()  # a logarithmic axis has no degree 0
    draw_lines(ax, power, "degree", **style)
    ax.set(xscale="log", yscale="log" if (power > 0).any() and not (power < 0).any() else "linear")
    return labelled(ax, "degree", label_of(power))


DRAWERS: dict[str, Callable[..., Axes]] = {
    **dict.fromkeys(("k", "pair_correlation", "g", "f", "j"), draw_summary),
    "envelope": draw_envelope,
    "variogram": draw_variogram,
    "spectrum": draw_spectrum,
}
