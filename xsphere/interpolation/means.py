"""The kriged mean of a region, with its standard error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsphere.conditioning.observations import Observations
from xsphere.conditioning.stations import Dated, Network, Stations, networks_of, stations_of
from xsphere.core import parallel
from xsphere.core.arrays import Bools, Floats, MaybeLazy
from xsphere.core.checks import listing, require_memory
from xsphere.errors import InputError, warn
from xsphere.fields.areas import cell_weights
from xsphere.interpolation.base import Scales
from xsphere.interpolation.dates import Known, for_each_pattern, for_first_row, in_blocks
from xsphere.interpolation.driver import distribution_variables, fitted_to, record_of, shared_record
from xsphere.interpolation.kriging.automatic import AutomaticModel
from xsphere.interpolation.kriging.kriging import Kriging
from xsphere.interpolation.kriging.quadrature import (
    Quadrature,
    RegionCovariances,
    error_variance,
    even_quadrature,
    region_covariances,
)
from xsphere.interpolation.neighborhoods import Neighbors
from xsphere.interpolation.records.layers import Layer, Timeline, observed_in_time, over_layers, picked
from xsphere.interpolation.targets import all_points, dated_on
from xsphere.interpolation.transforms.chain import untransformed
from xsphere.interpolation.transforms.predictive import Standardized
from xsphere.labeled.fields import Field, Names, as_rows
from xsphere.labeled.groups import By
from xsphere.labeled.locating import locate
from xsphere.labeled.locations import Located, Locations
from xsphere.labeled.regions import RegionLike, patch_of
from xsphere.labeled.results import cf_result, described, kept_attrs, of_differences, over_other_dims
from xsphere.labeled.times import fields_in_time
from xsphere.models import Model
from xsphere.models.model import covariances_of
from xsphere.spherical.patches import Patch
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.tree import compact_order

# A mean is a single target, so one factorisation of all stations is affordable for longer.
_MOST_AUTOMATIC_DENSE = 4000
# The error takes the covariance of every pair of cells.
_MOST_CELLS = 300_000


@dataclass(frozen=True, kw_only=True, repr=False)
class _MeanKriging(Kriging):
    """An automatic model sets the weights. Their error is averaged over all the models that the data
    allow."""

    averaged: Model | None = None

    def _with_automatic(self, automatic: AutomaticModel) -> Kriging:
        return super()._with_automatic(automatic)._with(averaged=automatic.averaged())

    @property
    def _error_model(self) -> Model:
        assert self.model is not None
        return self.averaged or self.model


class _Region(NamedTuple):
    """`dated` has the mean there of each drift that varies by date, over (other dimensions..., 1)."""

    quadrature: Quadrature
    dated: dict[int, MaybeLazy]


class _Estimator(NamedTuple):
    """The weights of the observations that are present, and the error that they leave."""

    weights: Floats
    standard_error: float
    stations: Stations
    scales: Scales | None


@cf_result
def krige_mean(
    obj: Located,
    var: Names = None,
    *,
    region: RegionLike | None = None,
    over: Located | None = None,
    time: str | None = None,
    model: Model | None = None,
    neighbors: Neighbors = "auto",
    mean: float | None = None,
    drift: str | Sequence[str] | None = None,
    trend: int = 0,
    measurement_error: str | None = None,
    quantiles: float | Sequence[float] | None = None,
    thresholds: float | Sequence[float] | None = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """The mean of a field over a region or the globe, by block kriging, with its standard error.

    Parameters
    ----------
    obj, var
        The data. Other dimensions pass through, and NaN is a gap. Stations outside the region count too.
    region
        A region or polygons. By default the globe, or all of `over`.
    over
        A grid whose cells stand for the region: those with centres inside it, weighted by area. It
        supplies the `drift` variables. By default the region is filled with evenly spread points.
    time
        As for `krige`. The series then does not move when stations enter or leave. Its standard error
        includes that of the lasting field's mean, which all dates share.
    neighbors
        As for `krige`. The standard error is that of the weights used, so it includes what a neighbourhood
        loses.
    model
        As for `krige`. Its nugget is noise at the stations, and averages out over the region. If it is left
        out, the standard error also allows for what the data leave unknown of the fitted model.
    mean, drift, trend, measurement_error, quantiles, thresholds, by, sphere
        As for `krige`. A mean's error is Gaussian.

    Returns
    -------
    `<var>` and `<var>_standard_error` over the other dimensions. It is lazy if the data are.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> poles = geopandas.GeoDataFrame({"z": [0, 2]}, geometry=geopandas.points_from_xy([0, 0], [-90, 90]))
    >>> found = krige_mean(poles, model=xsphere.Exponential(variance=1, scale=100))
    >>> round(float(found.z), 2), round(float(found.z_standard_error), 2)
    (1.0, 0.71)
    """
    method = _MeanKriging(
        model=model,
        neighbors=neighbors,
        mean=mean,
        drift=drift,
        trend=trend,
        measurement_error=measurement_error,
        exact=False,
        quantiles=quantiles,
        thresholds=thresholds,
        time=time,
    )
    if over is None and method._covariates:
        raise InputError(
            f"The mean depends on {listing(method._covariates)} throughout the region. Pass over=, a grid "
            "that holds it."
        )
    fields = fields_in_time(obj, var, time, by, lon=lon, lat=lat, sphere=sphere or method._sphere)
    region_of = partial(_region_of, over, None if region is None else patch_of(region), method._covariates)
    variables: dict[str, xr.DataArray] = {}
    for field in fields:
        if time:
            observations, timeline = observed_in_time(field, method), Timeline.of(field, time)
            where = region_of(observations)
            work = partial(_of_record, timeline, where)
            outputs, _, record, _ = over_layers(observations, method, timeline, work, "region_mean")
        else:
            observations, fitted = fitted_to(field, method)
            if not isinstance(fitted, _MeanKriging):
                raise InputError(
                    f"{field.name!r} is constant, so no model gives its mean an error. Pass model=."
                )
            where, fitted = region_of(observations), _for_network(fitted, observations.network)
            outputs, record = (
                _means_of(observations, fitted, where),
                record_of("region_mean", observations, fitted),
            )
        record = {key: value for key, value in record.items() if key != "degrees_of_freedom"}
        variables |= _variables(
            field,
            method,
            outputs[0],
            outputs[1],
            record | {"quadrature_points": len(where.quadrature.points)},
        )
    shared = shared_record([variables[field.name].attrs for field in fields])
    result = xr.Dataset(
        variables, attrs={key: value for key, value in shared.items() if key != "quadrature_points"}
    )
    return parallel.finish(result, lazy=any(field.is_lazy for field in fields))


def _region_of(
    over: Located | None, patch: Patch | None, covariates: Sequence[str], observations: Observations
) -> _Region:
    if over is None:
        return _Region(even_quadrature(patch, observations.network), {})
    grid = locate(over)
    require_memory(64 * grid.size, f"A mean over {grid.size:,} cells", "Coarsen the grid.")
    dated = dated_on(over, grid, covariates, observations.dated, observations.field)
    cells, used = _cells_of(over, grid, patch, covariates, [covariates[column] for column in dated])
    rows = (values.reshape(*observations.values.shape[:-1], grid.size) for values in dated.values())
    means = [
        (parallel.taken(own, np.flatnonzero(used)) * cells.shares).sum(axis=-1, keepdims=True) for own in rows
    ]
    return _Region(cells, dict(zip(dated, means, strict=True)))


def _cells_of(
    over: Located, grid: Locations, patch: Patch | None, covariates: Sequence[str], later: Sequence[str]
) -> tuple[Quadrature, Bools]:
    areas = np.broadcast_to(cell_weights(grid), grid.shape).ravel()
    points, used = all_points(over, grid, covariates, later), areas > 0
    if patch is not None:
        used[used] = patch.contains(points[used, :3])
    lacking = used & np.isnan(points).any(axis=1)
    used &= ~lacking
    if not used.any():
        raise InputError(
            f"None of the {grid.size:,} cells of over= has its centre in the region"
            f"{f' and a value of {listing(covariates)}' if covariates else ''}. Check its place, or use a "
            "finer grid."
        )
    if used.sum() > _MOST_CELLS:
        raise InputError(
            f"over= has {used.sum():,} cells in the region, and the standard error, which takes every pair "
            f"of them, is limited to {_MOST_CELLS:,}. Coarsen the grid."
        )
    if lacking.any():
        warn(f"The mean leaves out {lacking.sum():,} cell(s) of over= that lack {listing(covariates)}.")
    return Quadrature(points[used], areas[used] / areas[used].sum()), used


def _for_network(method: Any, network: Network) -> _MeanKriging:
    """Decided by the whole network, so that lazy data get the same answer."""
    is_dense = method.neighbors == "auto" and network.place_count <= _MOST_AUTOMATIC_DENSE
    return method._with(neighbors="all") if is_dense else method


def _of_record(timeline: Timeline, region: _Region, layer: Layer) -> list[MaybeLazy]:
    record, (points, shares) = layer.record, region.quadrature
    completed, added = record.completed()
    dated = {column: picked(means[layer.position], timeline.rows) for column, means in region.dated.items()}
    method = _for_network(record.of_departures, completed.network)
    means, errors = _means_of(completed, method, region._replace(dated=dated))
    where = _Region(Quadrature(record.observations.without_dated(points), shares), {})
    parts = [_means_of(own, _for_network(method, own.network), where) for own, method in record.lasting]
    lasting, unknown = (np.concatenate(own) for own in zip(*parts, strict=True))
    means, variances = (
        means + (record.seasons * lasting).sum(axis=1),
        errors**2 + ((record.seasons * unknown) ** 2).sum(axis=1),
    )
    return [picked(means, timeline.wanted), picked(np.sqrt(variances + added), timeline.wanted)]


def _means_of(observations: Observations, method: _MeanKriging, where: _Region) -> list[MaybeLazy]:
    """The mean and its standard error, over the other dimensions."""
    values, shared = in_blocks(observations), (parallel.share(method), observations.shared_network())
    chunks = values.chunks[:-1]
    region = parallel.run(_region, *shared, parallel.share(where.quadrature))
    rows = parallel.run(as_rows, parallel.blocks_of(values, whole=1), observations.field.name)
    if observations.dated:
        means = replace(observations, dated=where.dated).dated_blocks((*chunks, (1,)))
        blocks = parallel.run(
            _dated_means,
            *shared,
            region,
            rows,
            observations.dated_blocks(values.chunks),
            means,
            parallel.shapes_of(chunks),
        )
    else:
        known = for_first_row(_estimator, rows, *shared, region)
        blocks = parallel.run(_means, *shared, region, known, rows, parallel.shapes_of(chunks))
    both = parallel.assemble(blocks, (*chunks, 2), np.float64)
    return [both[..., 0], both[..., 1]]


def _variables(
    field: Field, method: Kriging, means: MaybeLazy, errors: MaybeLazy, record: dict[str, Any]
) -> dict[str, xr.DataArray]:
    attrs = described(f"standard error of the mean of {field.name}", field.units) | of_differences(field)
    through = partial(untransformed, [means, errors**2])
    return {
        field.name: over_other_dims(field, means, (), kept_attrs(field) | record),
        f"{field.name}_standard_error": over_other_dims(field, errors, (), attrs | record),
    } | distribution_variables(field.name, field, (), method, Standardized(np.inf), through, record)


def _region(method: _MeanKriging, network: Network, quadrature: Quadrature) -> RegionCovariances:
    order = compact_order(np.ascontiguousarray(quadrature.points[:, :3]))
    compact = Quadrature(quadrature.points[order], quadrature.shares[order])
    return region_covariances(covariances_of(method._error_model, method._covariates), compact, network)


def _estimator(
    method: _MeanKriging, network: Network, region: RegionCovariances, present: Bools
) -> _Estimator:
    stations = stations_of(network, present, method._nugget)
    solver = method._solver(stations, network.sphere)
    weights = solver.mean_weights(*region.quadrature)
    model = method._error_model
    variance = error_variance(
        covariances_of(model, method._covariates), model.nugget, region, network, stations, weights
    )
    return _Estimator((weights @ stations.averaging)[present], np.sqrt(variance), stations, solver.scales)


def _means(
    method: _MeanKriging,
    network: Network,
    region: RegionCovariances,
    known: Known[_Estimator],
    rows: Floats,
    shape: tuple[int, ...],
) -> Floats:
    """Each row's mean and standard error, along a last axis."""
    found, level = np.full((len(rows), 2), np.nan), method.mean or 0.0
    for present, same, estimator in for_each_pattern(
        partial(_estimator, method, network, region), rows, known
    ):
        found[same, 0] = level + (rows[same].compress(present, axis=1) - level) @ estimator.weights
        found[same, 1] = estimator.standard_error
        if estimator.scales:
            found[same, 1] *= np.sqrt(estimator.scales.in_voids(estimator.stations.values(rows[same])))
    return found.reshape(*shape, 2)


def _dated_means(
    method: _MeanKriging,
    network: Network,
    region: RegionCovariances,
    rows: Floats,
    dated: Dated,
    means: Dated | None,
    shape: tuple[int, ...],
) -> Floats:
    """A drift is linear, so of one that varies by date only the region's mean matters."""
    if any(
        method._covariates[column] in method._error_model.covariates
        for column in dated
        if column < network.error_column
    ):
        raise InputError(
            "A mean cannot have a coefficient that varies in space on a drift that varies by date."
        )
    found = np.full((len(rows), 2), np.nan)
    for own, _, same in networks_of(network, rows, dated):
        for part in same[:, None] if means else [same]:
            points = region.quadrature.points.copy()
            for column, values in (means or {}).items():
                points[:, 3 + column] = values[part[0]]
            if not np.isnan(points[0]).any():
                here = region._replace(quadrature=region.quadrature._replace(points=points))
                found[part] = _means(method, own, here, None, rows[part], part.shape)
    return found.reshape(*shape, 2)
