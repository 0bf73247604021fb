"""Fitting axially symmetric models to gridded fields."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from xsphere.arrays import Floats
from xsphere.checks import (
    listing,
    require_choice,
    require_count,
    require_memory,
    require_number,
    require_positive,
)
from xsphere.errors import InputError, InputTypeError
from xsphere.geometry.sphere import Sphere
from xsphere.located.fields import Field, field_of
from xsphere.located.locations import Located
from xsphere.models.axial import Axial
from xsphere.models.axial_fourier import AxialFourier, packed
from xsphere.models.axial_kernels import MERIDIONAL, ZONAL
from xsphere.variograms.axial_likelihood import (
    ZonalLikelihood,
    best_taper,
    contrasts,
    fourier_factors,
    waves_of,
)
from xsphere.variograms.axial_search import PARAMETERS, AxialSearch
from xsphere.variograms.circular_moments import multiplicities
from xsphere.variograms.parallels import northward, replicated

_OPTIONS = {
    "likelihood": ("zonal", "meridional", *PARAMETERS),
    "nonparametric": ("taper", "max_wavenumber", "nugget"),
}
_POLE = 90 - 1e-6


def fit_axial(
    obj: Located,
    var: str | None = None,
    *,
    replicates: Hashable | None = None,
    method: str = "likelihood",
    mean: float | None = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
    **options: Any,
) -> Axial:
    """An axially symmetric model of a complete grid whose columns go evenly round the globe.

    Parameters
    ----------
    obj, var
        The data; lazy data is computed. Rows may lie at any latitudes.
    replicates
        The dimension of independent fields, such as "time". There is one model, so no other may be left.
    method
        "likelihood" gives the most likely `AxiallySymmetric` model, with standard errors and AIC in
        `.estimation`; rows at a pole take no part. "nonparametric" gives a model made of the estimated
        Fourier covariances between rows.
    mean
        A known mean, such as 0 for anomalies. By default each cell has its own unknown mean, or for a single
        field the globe has one.
    **options
        For "likelihood": `zonal` and `meridional` choose the form, and any other argument of
        `AxiallySymmetric` is held at the value given, such as `shear=0`.

        For "nonparametric": `taper` is the distance in degrees of latitude over which covariances are damped
        by 1/e; the default "auto" chooses it by withholding replicates, and None keeps the sample
        covariance. Waves beyond `max_wavenumber` become a nugget, to which `nugget` is added.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> grid = {"lat": np.arange(-75, 90, 30), "lon": np.arange(0, 360, 15)}
    >>> noise = xr.DataArray(np.random.default_rng(0).normal(size=(200, 6, 24)), grid, ("time", *grid))
    >>> model = fit_axial(noise * (1 + (noise.lat > 0)), replicates="time", method="nonparametric")
    >>> model.covariance_by_latitude([-45, 45], [-45, 45], 0).round()
    array([1., 4.])
    """
    known = _OPTIONS[require_choice("method", method, _OPTIONS)]
    if unknown := [name for name in options if name not in known]:
        raise InputTypeError(
            f"method={method!r} does not take {listing(unknown)}. It takes {listing(known)}."
        )
    field = field_of(obj, var, lon=lon, lat=lat, sphere=sphere)
    rows, values = _on_parallels(replicated(field, replicates))
    if method == "likelihood":
        rows, values = rows[np.abs(rows) < _POLE], values[:, np.abs(rows) < _POLE]
    if len(rows) < 2:
        raise InputError(f"A fit needs two rows or more off the poles, but {field.name!r} has {len(rows)}.")
    single = mean is None and len(values) == 1
    anomalies = _anomalies(values, mean)
    if np.abs(anomalies).max() <= 1e-13 * np.abs(values).max():
        raise InputError(f"{field.name!r} never departs from its mean, so there is no covariance to fit.")
    if method == "nonparametric":
        return _nonparametric(rows, anomalies, field.locations.sphere, **options)

    fixed = {name: value for name, value in options.items() if value is not None}
    require_choice("zonal", fixed.setdefault("zonal", ZONAL[0]), ZONAL)
    require_choice("meridional", fixed.setdefault("meridional", MERIDIONAL[0]), MERIDIONAL)
    return AxialSearch({**fixed, "sphere": field.locations.sphere}, float(np.mean(anomalies**2))).fit(
        ZonalLikelihood(rows, anomalies, restricted=single),
        method="reml" if mean is None else "ml",
        means=1 if single else values[0].size * (mean is None),
    )


def _on_parallels(field: Field) -> tuple[Floats, Floats]:
    """Latitudes from south to north, and values over (replicate, row, column) with columns running east."""
    name, (*others, _) = field.name, field.other_dims
    if unnamed := [dim for dim in others if field.array.sizes[dim] > 1]:
        raise InputError(
            f"fit_axial gives one model, but {name!r} also lies along {listing(unnamed)}. Name independent "
            "fields with replicates=, after stack() if they span several dimensions, or take one with isel()."
        )
    lat, values = northward(field)
    size = 160 * field.array.size + 80 * len(lat) * field.locations.size
    require_memory(size, f"A fit to {name!r}", "Take fewer rows or replicates with isel().")
    values = np.asarray(values, np.float64).reshape(-1, *values.shape[-2:])
    if gaps := np.count_nonzero(~np.isfinite(values)):
        raise InputError(
            f"fit_axial needs whole parallels, but {name!r} has {gaps:,} missing or infinite values. Drop "
            "those rows or dates, or fill them with krige."
        )
    return lat, values


def _anomalies(values: Floats, mean: float | None) -> Floats:
    if mean is not None:
        return values - require_number("mean", mean)
    return contrasts(values) if len(values) > 1 else values - values.mean()


def _nonparametric(
    lat: Floats,
    anomalies: Floats,
    sphere: Sphere,
    *,
    taper: float | str | None = "auto",
    max_wavenumber: int | None = None,
    nugget: float = 0.0,
) -> AxialFourier:
    if len(anomalies) < 2:
        raise InputError(
            "A non-parametric model needs three replicates or more, or two with mean=, but there are fewer. "
            "Use method='likelihood'."
        )
    columns, nugget = anomalies.shape[2], require_positive("nugget", nugget, or_zero=True)
    waves, counts = waves_of(anomalies), multiplicities(columns)
    factors, kept = fourier_factors(waves, counts, columns), len(waves)
    if max_wavenumber is not None:
        kept = min(kept, 1 + require_count("max_wavenumber", max_wavenumber, least=0))
    left_out = np.average(np.sum(np.abs(factors[kept:]) ** 2, axis=(0, 2)), weights=np.cos(np.radians(lat)))
    if isinstance(taper, str):
        require_choice("taper, if not a number or None,", taper, ("auto",))
        taper = best_taper(lat, waves[:kept], counts[:kept])
    return AxialFourier(
        lat=tuple(lat),
        wavenumbers=kept,
        factors=packed(factors[:kept]),
        taper=taper,
        nugget=nugget + float(left_out),
        sphere=sphere,
    )
