"""Pictures of results along one axis: variograms, spectra, and which result gets which."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xsphere.checks import require_choice
from xsphere.errors import InputTypeError
from xsphere.located.results import stamped_sphere
from xsphere.models import Model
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
    for name, one in along(result, "lag"):
        sizes = 6 + 60 * one["pairs"] / most_pairs
        ax.scatter(one["distance"], one[curve.name], **{"s": sizes, "label": name or "observed"} | style)
    if model is not None:
        if not isinstance(model, Model):
            raise InputTypeError(f"model must be a covariance model, such as fit() returns, not {model!r}.")
        distances = np.linspace(0, float(result["lag_upper"].max()), 400)[1:]
        in_model_units = distances * model.sphere.radius / stamped_sphere(result).radius
        ax.plot(distances, model.variogram(in_model_units), color="C3", label=f"{type(model).__name__} model")
    ax.set(xlim=(0, None), ylim=(0, None))
    return labelled(ax, label_of(result["distance"], "distance"), label_of(curve))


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
