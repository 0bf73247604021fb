"""Estimates of a vector or an angle, from any method's estimates of its parts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsphere.conditioning.observations import Observations, observations_of
from xsphere.conditioning.stations import Stations
from xsphere.core import parallel
from xsphere.core.arrays import Floats
from xsphere.errors import InputError, warn
from xsphere.interpolation.averaging import Nearest
from xsphere.interpolation.base import Method
from xsphere.interpolation.driver import Estimates, Estimator
from xsphere.interpolation.kriging.kriging import Kriging
from xsphere.interpolation.neighborhoods import Neighborhood, Search, neighborhood_for
from xsphere.interpolation.transforms.chain import Chain
from xsphere.interpolation.vectors.fitting import Parts, flow_model, shared_model
from xsphere.interpolation.vectors.solvers import GlobalFlow, LocalFlow, tangents_at
from xsphere.labeled.chunking import ChunkSizes
from xsphere.labeled.classes import warn_of_averaged_flags
from xsphere.labeled.components import Angle, Embedding, Vector, embeddings_of
from xsphere.labeled.fields import Field
from xsphere.labeled.locations import Located, Locations
from xsphere.likelihood.fitting import ConstantFieldError
from xsphere.models import Helmholtz
from xsphere.spherical.arcs import dot, east_north
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.vectors import unit_vectors

Run: TypeAlias = Callable[[Field, Method], Estimates]
# A user's `vector`, `period` and `grid_relative`.
Kinds: TypeAlias = tuple[Any, float | bool | None, bool | None]

_PART = "(part)"
_MOST_AUTOMATIC_DENSE, _AUTOMATIC = 3000, Neighborhood(count=32)


@dataclass(frozen=True, kw_only=True, repr=False)
class FlowKriging(Kriging):
    """Kriging with a `Helmholtz` model, of observations whose last other dimension is x, y and z."""

    def _screened(self, observations: Observations) -> Observations:
        return observations

    def _fitted(self, observations: Observations) -> Method:
        if observations.dated:
            raise InputError(
                f"For a flow, {self.measurement_error!r} must be fixed at each station. Average it."
            )
        if self.model is not None:
            return self
        return self._with(model=flow_model(Parts.of(observations), self.mean is None), _was_fitted=True)

    def _solver(self, stations: Stations, sphere: Sphere) -> Any:
        assert isinstance(self.model, Helmholtz)
        options = {
            "has_mean": self.mean is None,
            "exact": self.exact,
            "follows_data": self._was_fitted and self.variance,
        }
        if (near := self._neighborhood(len(stations.points))) is None:
            return GlobalFlow(stations, self.model, variance=self.variance, **options)
        return LocalFlow(
            stations, self.model, Search(stations.vectors, near, sphere, self.max_distance), **options
        )

    def _flops_per_target(self, station_count: int) -> int:
        return 1  # the variances differ from row to row, so blocks of dates cannot share them

    def _neighborhood(self, station_count: int) -> Neighborhood | None:
        return neighborhood_for(
            self.neighbors,
            self.max_distance,
            station_count,
            automatic=_AUTOMATIC,
            most_global=_MOST_AUTOMATIC_DENSE,
        )


def embedded(
    fields: list[Field], method: Method, chain: Chain, kinds: Kinds, *, over_areas: bool = False
) -> list[Embedding]:
    """The vector and the angles. One that was only recognised gives way to a conflicting option."""
    if not (is_nearest := isinstance(method, Nearest)):
        warn_of_averaged_flags(fields)
    kept = []
    for one in embeddings_of(fields, *kinds, keeps_length=is_nearest):
        is_angle = isinstance(one, Angle)
        obstacles = {
            "transform=": bool(chain.steps or chain.bounds),
            "mean=": (mean := getattr(method, "mean", None)) is not None and (is_angle or mean != 0),
            "thresholds=": is_angle and bool(method._thresholds),
            "polygons, unless it is kriged": is_angle and over_areas and not method._is_kriging,
            "time=": not is_angle and bool(method._time),
            "gradient=": not is_angle and bool(getattr(method, "gradient", 0)),
        }
        found = next((name for name, is_met in obstacles.items() if is_met), None)
        kind, name = "An angle" if is_angle else "A vector", one.fields[0].name
        problem = f"{kind}, such as {name!r}, cannot be interpolated with {found}."
        if found is None:
            kept.append(one)
        elif kinds[is_angle]:
            raise InputError(f"{problem} Leave that out.")
        else:
            warn(
                f"{problem} It is taken as plain numbers, as "
                f"{'period' if is_angle else 'grid_relative'}=False asks for."
            )
    return kept


def with_embeddings(estimate: Estimator, embeddings: list[Embedding]) -> Estimator:
    """`estimate`, but with the fields of each embedding estimated together, once."""
    found: dict[str, Estimates] = {}

    def estimator(
        field: Field, method: Method, to: Located, target: Locations, chunks: ChunkSizes
    ) -> Estimates:
        own = next((one for one in embeddings if field.name in [each.name for each in one.fields]), None)
        if own is None:
            return estimate(field, method, to, target, chunks)
        if field.name not in found:
            each = estimates_of(
                own, method, lambda part, how: estimate(part, how, to, target, chunks), target
            )
            found.update(zip((one.name for one in own.fields), each, strict=True))
        return found.pop(field.name)

    return estimator


def estimates_of(
    embedding: Embedding, method: Method, run: Run, places: Locations, *, by_part: bool = False
) -> list[Estimates]:
    """Those of each field, at the `places` of `run`. With `by_part`, that cannot keep parts together."""
    parts = embedding.parts()
    first = parts[0]
    values = xr.Variable.concat([part.array.variable for part in parts], _PART)
    whole = replace(
        first,
        array=xr.DataArray(values, first.array.coords, name=first.array.name).transpose(
            ..., _PART, *first.locations.dims
        ),
    )
    if whole.is_lazy:
        whole = replace(whole, array=whole.array.chunk({_PART: -1}))
    if isinstance(embedding, Vector) and (flow := _as_flow(method, by_part)):
        found = run(whole, flow)
        labels = first
        estimates, *spreads = (
            [np.take(one, k, len(first.other_dims)) for k in range(3)] for one in found.outputs
        )
        outputs = embedding.restored(places, estimates)
        if spreads:
            turned = parallel.blockwise(_along_axes, *spreads[0], places.lon, places.lat, outputs=2)
            outputs = [[*own, spread] for own, spread in zip(outputs, turned, strict=True)]
    else:
        method = _fitted_to_all(whole, method)
        found, *_ = each = [run(part, method) for part in parts]
        labels, outputs = (
            found.labels,
            embedding.restored(places, *zip(*(one.outputs[:2] for one in each), strict=True)),
        )
        labels = first if labels.array is parts[0].array else labels
    record = found.record | embedding.details
    return [
        found._replace(outputs=own, labels=field if labels is first else labels, record=record)
        for field, own in zip(embedding.fields, outputs, strict=True)
    ]


def _as_flow(method: Method, by_part: bool) -> FlowKriging | None:
    """None if each part is to be interpolated by itself."""
    if not isinstance(method, Kriging) or not isinstance(method.model, Helmholtz | None):
        return None
    is_seamless = isinstance(method.neighbors, Neighborhood) and method.neighbors.seamless
    if not (method.drift or method.trend or method._block or method._over_areas or is_seamless or by_part):
        return FlowKriging()._with(**vars(method))
    if method.model is not None:
        raise InputError(
            "A Helmholtz model takes no drift, trend, block, polygons, seamless neighbourhood or withheld "
            "single values. Leave those out, or give a plain model, which each component then has."
        )
    return None


def _fitted_to_all(whole: Field, method: Method) -> Method:
    if method._time or getattr(method, "model", None) is not None:
        return method
    parts = Parts.of(observations_of(whole, method._covariates, method._error_variable))
    if not isinstance(method, Kriging):
        return method._fitted(parts)
    try:
        return method._with(model=shared_model(parts, method._drift, method.trend), _was_fitted=True)
    except ConstantFieldError:
        return method


def _along_axes(east: Floats, north: Floats, diagonal: Floats, lon: Floats, lat: Floats) -> Floats:
    """The variances along east and north as the longitudes have them, which at a pole is a choice."""
    lon, lat = np.broadcast_arrays(lon, lat)
    axes = tangents_at(unit_vectors(lon, lat).reshape(-1, 3)).reshape(*lon.shape, 3, 3)
    cosine, sine = (dot(east_north(lon, lat)[0], axes[..., k, :]) for k in range(2))
    mixed = (2 * diagonal - east - north) * cosine * sine
    return np.maximum(
        [east * cosine**2 + north * sine**2 + mixed, east * sine**2 + north * cosine**2 - mixed], 0
    )
