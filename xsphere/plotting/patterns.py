"""Pictures of a point pattern's curves, and of their envelopes."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from xsphere.checks import require_choice
from xsphere.plotting.labels import label_of
from xsphere.plotting.lines import REFERENCE, along, axes, draw_lines, labelled

# These grow so fast that a departure from the null would be too small to see.
_CENTERED = ("k", "l")


def draw_summary(result: xr.Dataset, var: str | None, ax: Axes | None, **style: Any) -> Axes:
    """A curve beside its value under CSR. K is by default drawn as the difference."""
    name = var or result.attrs["xsphere_result"]
    curves = [str(key) for key, array in result.data_vars.items() if "distance" in array.dims]
    reference: xr.DataArray | None
    if name == "k" and var is None:
        curve, reference = result["k"] - result["k_csr"], 0 * result["distance"]
        label = label_of(result["k"], "K minus its value under CSR")
    else:
        curve = result[require_choice("var", name, curves)]
        known = {"l": result["distance"], "k_minus_csr": 0 * result["distance"]}
        reference, label = (
            result[f"{name}_csr"] if f"{name}_csr" in result else known.get(name),
            label_of(curve),
        )
    ax = axes(ax)
    for number, (_, one) in enumerate([] if reference is None else along(reference.compute(), "distance")):
        ax.plot(one["distance"], one, label=None if number else "CSR", **REFERENCE)
    draw_lines(ax, curve, "distance", **{"label": "observed"} | style)
    return labelled(ax, label_of(result["distance"]), label)


def draw_envelope(result: xr.Dataset, var: str | None, ax: Axes | None, **style: Any) -> Axes:
    """The global band around the darker pointwise one. `var="observed"` leaves K and L uncentred."""
    require_choice("var", var, (None, "observed"))
    ax, result = axes(ax), result.compute()
    centered = var is None and result.attrs["statistic"] in _CENTERED
    level = f"{100 * result.attrs['level']:g}%"
    for number, (name, one) in enumerate(along(result, "distance")):
        distance, shown = one["distance"], one - one["expected"] if centered else one
        label = f"{name or 'observed'}, p = {float(one['p_value']):.3g}"
        pen: dict[str, Any] = {"label": label, "zorder": 3} | style
        (line,) = ax.plot(distance, shown["observed"], **pen)
        shade: dict[str, Any] = {"color": line.get_color() if name else "0.4", "linewidth": 0}
        for prefix, band, alpha in [("global_", "global", 0.15), ("", "pointwise", 0.3)]:
            limits = shown[f"{prefix}lower"], shown[f"{prefix}upper"]
            ax.fill_between(
                distance, *limits, alpha=alpha, label=None if number else f"{level} {band}", **shade
            )
        ax.plot(distance, shown["expected"], **REFERENCE)
    quantity = result["observed"].attrs.get("long_name", "observed") + (" minus expected" if centered else "")
    return labelled(ax, label_of(result["distance"]), label_of(result["observed"], quantity))
