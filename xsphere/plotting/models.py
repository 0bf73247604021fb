"""Pictures of covariance models, alone or over a variogram."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xsphere.checks import require_choice, require_positive
from xsphere.located.results import described
from xsphere.models import Anisotropic, Model
from xsphere.models.axial import Axial
from xsphere.models.coregionalization import Coregionalization
from xsphere.plotting.images import draw_image
from xsphere.plotting.labels import literal
from xsphere.plotting.lines import REFERENCE, axes, labelled


def draw_model(
    model: Model | Coregionalization,
    var: str | None,
    ax: Axes | None,
    max_distance: float | None = None,
    **style: Any,
) -> Axes:
    """The variogram, or with `var="covariance"` the covariance, to a little beyond the range."""
    if isinstance(model, Axial):
        require_choice("var", var, (None, "covariance"))
        return draw_image(_along_parallels(model), "lag", "lat", ax, **style)
    reach = _reach(model) if max_distance is None else require_positive("max_distance", max_distance)
    distances = distances_to(reach)
    if isinstance(model, Coregionalization):
        require_choice("var", var, (None, "variogram"))
        names, matrices = model.variables, model.variogram(distances)
        pairs = zip(*np.triu_indices(len(names)), strict=True)
        curves = {names[i] if i == j else f"{names[i]} with {names[j]}": matrices[:, i, j] for i, j in pairs}
    else:
        function = getattr(model, require_choice("var", var or "variogram", ("variogram", "covariance")))
        curves = {f"azimuth {a:.4g}": function(distances, azimuth=a) for a in principal_azimuths(model)}
        curves = curves or {f"{type(model).__name__} model": function(distances)}

    ax = axes(ax)
    for name, values in curves.items():
        pen: dict[str, Any] = {"label": literal(name)} | style
        ax.plot(distances, values, **pen)
    if isinstance(model, Model) and model.bounded and var != "covariance":
        ax.axhline(model.sill, label="sill", **REFERENCE)
    ax.set_xlim(0, reach)
    if ax.dataLim.ymin >= 0:
        ax.set_ylim(0, 1.05 * ax.dataLim.ymax or None)
    return labelled(ax, f"distance ({model.sphere.units})", var if var == "covariance" else "semivariance")


def distances_to(reach: float) -> np.ndarray:
    """Zero is left out, where a nugget makes the curve jump."""
    return np.linspace(0, reach, 400)[1:]


def principal_azimuths(model: Model) -> list[float]:
    """The two axes of an anisotropic model, and none for an isotropic one."""
    angles = [term.angle for term in model._terms() if isinstance(term, Anisotropic)]
    return [angles[0], (angles[0] + 90) % 180] if angles else []


def _reach(model: Model | Coregionalization) -> float:
    antipode = np.pi * model.sphere.radius
    terms = model.structures if isinstance(model, Coregionalization) else model._terms()
    longest = max(term.practical_range if term.bounded else antipode for term in terms)
    return min(1.5 * longest, antipode) or antipode


def _along_parallels(model: Axial) -> xr.DataArray:
    lat, lag = np.linspace(-89, 89, 90), np.linspace(0, 180, 91)
    coords = {
        "lat": ("lat", lat, described("latitude", "degrees_north")),
        "lag": ("lag", lag, described("longitude lag", "degrees")),
    }
    return xr.DataArray(
        model.covariance_by_latitude(lat[:, None], lat[:, None], lag), coords, name="covariance"
    )
