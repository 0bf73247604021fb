"""Pictures of results along one axis: K, variograms and spectra."""

from collections.abc import Callable, Hashable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xsphere.checks import require_choice
from xsphere.errors import InputTypeError
from xsphere.located.results import stamped_sphere
from xsphere.models import Model
from xsphere.plotting.labels import label_of, literal

_MOST_LEGEND_ENTRIES = 12


def draw_k(result: xr.Dataset, var: str | None, ax: Axes | None, **style: Any) -> Axes:
    ax = _axes(ax)
    if var is None:
        curve, reference = result["k"] - result["k_csr"], 0 * result["k_csr"]
        label = label_of(result["k"], "K minus its value under CSR")
    else:
        curve = result[require_choice("var", var, ("k", "l"))]
        reference, label = result["k_csr" if var == "k" else "distance"], label_of(curve)
    ax.plot(result["distance"], reference, "--", color="0.4", linewidth=1, label="CSR")
    _draw_lines(ax, curve, "distance", **{"label": "observed"} | style)
    return _labelled(ax, label_of(result["distance"]), label)


def draw_variogram(
    result: xr.Dataset, var: str | None, ax: Axes | None, model: Model | None = None, **style: Any
) -> Axes:
    """Each marker's area shows its number of pairs."""
    ax, result = _axes(ax), result.compute()
    curve = result[require_choice("var", var or "gamma", ("gamma", "pairs"))]
    most_pairs = max(1, int(result["pairs"].max()))
    for name, one in _along(result, "lag"):
        sizes = 6 + 60 * one["pairs"] / most_pairs
        ax.scatter(one["distance"], one[curve.name], **{"s": sizes, "label": name or "observed"} | style)
    if model is not None:
        if not isinstance(model, Model):
            raise InputTypeError(f"model must be a covariance model, such as fit() returns, not {model!r}.")
        distances = np.linspace(0, float(result["lag_upper"].max()), 400)[1:]
        in_model_units = distances * model.sphere.radius / stamped_sphere(result).radius
        ax.plot(distances, model.variogram(in_model_units), color="C3", label=f"{type(model).__name__} model")
    ax.set(xlim=(0, None), ylim=(0, None))
    return _labelled(ax, label_of(result["distance"], "distance"), label_of(curve))


def draw_spectrum(result: xr.Dataset, var: str | None, ax: Axes | None, **style: Any) -> Axes:
    ax = _axes(ax)
    power = result[require_choice("var", var or "power", list(map(str, result.data_vars)))]
    power = power.sel(degree=slice(1, None)).compute()  # a logarithmic axis has no degree 0
    _draw_lines(ax, power, "degree", **style)
    ax.set(xscale="log", yscale="log" if (power > 0).any() and not (power < 0).any() else "linear")
    return _labelled(ax, "degree", label_of(power))


DRAWERS: dict[str, Callable[..., Axes]] = {
    "k": draw_k,
    "variogram": draw_variogram,
    "spectrum": draw_spectrum,
}


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _along(result: Any, dim: Hashable) -> list[tuple[str, Any]]:
    """The result's curves along `dim`, one for each date, level or group, with a name for the legend."""
    others = [other for other in result.dims if other != dim]
    curves = []
    for index in np.ndindex(*(result.sizes[other] for other in others)):
        one = result.isel(dict(zip(others, index, strict=True)))
        values = (result.get_index(other)[[i]].astype(str)[0] for other, i in zip(others, index, strict=True))
        curves.append((literal(", ".join(f"{o} {v}" for o, v in zip(others, values, strict=True))), one))
    return curves


def _draw_lines(ax: Axes, curve: xr.DataArray, dim: str, **style: Any) -> None:
    for name, one in _along(curve.compute(), dim):
        ax.plot(one[dim], one, **style | ({"label": name} if name else {}))


def _labelled(ax: Axes, x: str, y: str) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    if 1 < len(ax.get_legend_handles_labels()[0]) <= _MOST_LEGEND_ENTRIES:
        ax.legend(frameon=False)
    return ax
