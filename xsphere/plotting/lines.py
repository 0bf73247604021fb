"""What the pictures of curves share."""

from collections.abc import Hashable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xsphere.plotting.labels import literal

_MOST_LEGEND_ENTRIES = 12


def axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def along(result: Any, dim: Hashable) -> list[tuple[str, Any]]:
    """The result's curves along `dim`, one for each date, level or group, with a name for the legend."""
    others = [other for other in result.dims if other != dim]
    curves = []
    for index in np.ndindex(*(result.sizes[other] for other in others)):
        one = result.isel(dict(zip(others, index, strict=True)))
        values = (result.get_index(other)[[i]].astype(str)[0] for other, i in zip(others, index, strict=True))
        curves.append((literal(", ".join(f"{o} {v}" for o, v in zip(others, values, strict=True))), one))
    return curves


def draw_lines(ax: Axes, curve: xr.DataArray, dim: str, **style: Any) -> None:
    for name, one in along(curve.compute(), dim):
        ax.plot(one[dim], one, **style | ({"label": name} if name else {}))


def labelled(ax: Axes, x: str, y: str) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    if 1 < len(ax.get_legend_handles_labels()[0]) <= _MOST_LEGEND_ENTRIES:
        ax.legend(frameon=False)
    return ax
