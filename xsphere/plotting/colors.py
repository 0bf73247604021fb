"""The colours of values, and the bar that explains them."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from xsphere.core.arrays import Floats
from xsphere.plotting.lines import literal

# A field counts as signed when its lesser side reaches this share of its greater one.
_SIGNED_SHARE = 1 / 3
_TAIL = 0.01
# A tail this short, as a share of the bulk's range, costs too little to be cut off.
_SHORT_TAIL = 0.25
_MOST_NAMED_CLASSES = 20
_DIGIT_WIDTH = 0.64  # of the font's size


def color_scale(values: Floats, style: dict[str, Any], diverging: str = "RdBu_r") -> dict[str, Any]:
    """`style` with its colour map and limits settled: over the bulk, and about zero for signed values."""
    values = values[np.isfinite(values)]
    if not values.size or style.keys() & {"norm", "color", "colors"}:
        return style
    low, high = (style.get(key, own) for key, own in zip(("vmin", "vmax"), _bulk(values), strict=True))
    if low is None or high is None:
        return style
    reach = max(-low, high)
    if min(-low, high) <= _SIGNED_SHARE * reach:
        return {"vmin": min(low, high), "vmax": max(low, high)} | style
    limits = {} if "cmap" in style else {"vmin": -reach, "vmax": reach}
    return {"cmap": diverging, "vmin": low, "vmax": high} | limits | style


def _bulk(values: Floats) -> tuple[float, float]:
    """The range without its tails, nor what lies beyond Tukey's outer fences."""
    # Of the distinct values, since most days are dry and most cells are sea.
    first, third = np.quantile(np.unique(values), [0.25, 0.75])
    near = values[(values >= first - 3 * (third - first)) & (values <= third + 3 * (third - first))]
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL], method="nearest").clip(near.min(), near.max())
    if low == high:
        low, high = near.min(), near.max()
    slack = _SHORT_TAIL * (high - low)
    least, most = values.min(), values.max()
    return float(least if low - least <= slack else low), float(most if most - high <= slack else high)


def class_scale(count: int, style: dict[str, Any]) -> dict[str, Any]:
    """`style` with a colour for each of the classes numbered from 0."""
    palette = mpl.colormaps["tab10" if count <= 10 else "tab20"]
    own = ListedColormap(palette(np.arange(count) % palette.N))
    cmap = mpl.colormaps.get_cmap(style["cmap"]).resampled(count) if "cmap" in style else own
    return {"norm": BoundaryNorm(np.arange(count + 1) - 0.5, count)} | style | {"cmap": cmap}


def with_norm(style: dict[str, Any]) -> dict[str, Any]:
    """`style` for collections, which take their limits only as a norm."""
    rest = {key: value for key, value in style.items() if key not in ("vmin", "vmax")}
    return {"norm": Normalize(style.get("vmin"), style.get("vmax"))} | rest


def overflow(values: Floats, low: float | None, high: float | None) -> str:
    """The ends of a scale that values go beyond, as matplotlib's `extend`."""
    below, above = low is not None and (values < low).any(), high is not None and (values > high).any()
    return ("neither", "min", "max", "both")[int(below) + 2 * int(above)]


def draw_colorbar(
    picture: Any, axes: Sequence[Axes], label: str, values: Floats, classes: Mapping[int, Any] | None = None
) -> None:
    """One bar for all the `axes`: below them or, with the names of `classes`, beside them."""
    figure, label = axes[0].figure, textwrap.fill(label, 70)
    if classes is not None:
        if len(classes) <= _MOST_NAMED_CLASSES:
            bar = figure.colorbar(
                picture, ax=axes, label=label, shrink=min(0.8, 0.1 * len(classes)), aspect=8
            )
            bar.set_ticks(list(classes), labels=[literal(str(name)) for name in classes.values()])
            bar.minorticks_off()
        return
    # Bands between isolines bring their own arrows.
    ends: dict[str, Any] = {"extend": overflow(values, picture.norm.vmin, picture.norm.vmax)}
    place: dict[str, Any] = {"location": "bottom", "shrink": 0.65, "aspect": 28, "pad": 0.05}
    bar = figure.colorbar(
        picture, ax=axes, label=label, **place, **{} if hasattr(picture, "levels") else ends
    )
    if type(picture.norm) is Normalize:
        numbers = ScalarFormatter(useOffset=False, useMathText=False)
        numbers.set_powerlimits((-4, 7))
        bar.formatter, bar.locator = numbers, _RoomyTicks(getattr(picture, "levels", None))


class _RoomyTicks(MaxNLocator):
    """Round numbers, or some of the `levels`: as many as have room for their labels when they are drawn."""

    def __init__(self, levels: Floats | None) -> None:
        super().__init__(steps=[1, 2, 2.5, 5, 10])
        self.levels = levels

    def tick_values(self, vmin: float, vmax: float) -> Any:
        axis: Any = self.axis
        room = axis.axes.bbox.width * 72 / axis.figure.dpi / axis.majorTicks[0].label1.get_fontsize()
        for most in range(9, 0, -1):
            self.set_params(nbins=most)
            ticks = np.asarray(super().tick_values(vmin, vmax))
            if self.levels is not None:
                ticks = self.levels[:: -(-len(self.levels) // (most + 1))]
            letters = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            if len(ticks) < 2 or np.diff(ticks).min() * room >= (letters + 2) * _DIGIT_WIDTH * (vmax - vmin):
                break
        return ticks
