"""Interpolation to polygons: the mean over each, and the variance of its error."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from dask.array.core import normalize_chunks
from scipy.spatial import cKDTree

from xsphere.core import parallel
from xsphere.core.arrays import Floats, Ints, MaybeLazy
from xsphere.errors import InputError
from xsphere.interpolation.base import Method
from xsphere.interpolation.driver import Estimator, distribution_variables, labelled, shared_record
from xsphere.interpolation.transforms.chain import Chain, Transformed, untransformed
from xsphere.interpolation.transforms.predictive import Standardized
from xsphere.interpolation.transforms.sides import Side
from xsphere.labeled.chunking import ChunkSizes, requested_chunks
from xsphere.labeled.fields import Field
from xsphere.labeled.locations import STATION, Locations
from xsphere.labeled.polygons import Polygons
from xsphere.labeled.results import on_target
from xsphere.labeled.times import is_track
from xsphere.models.space_time import SpaceTime
from xsphere.spherical.interiors import Interior
from xsphere.spherical.vectors import lon_lat

# A polygon has so many points for each station in or near it, and for two more.
_POINTS_PER_STATION, _MOST_POINTS = 16, 2048
_POINTS_IN_A_CHUNK = 4096


class _Parts(NamedTuple):
    """The `centres` of equal parts of those `rows` that have an area. Rows with as many form a run."""

    rows: Ints
    centres: list[Floats]

    @classmethod
    def of(cls, polygons: Polygons, stations: Floats) -> "_Parts":
        tree = cKDTree(stations)
        found = {row: _centres(one, tree) for row, one in enumerate(polygons.interiors) if one is not None}
        rows = sorted(found, key=lambda row: len(found[row]))
        return cls(np.array(rows), [found[row] for row in rows])

    @property
    def sizes(self) -> Ints:
        return np.array([len(own) for own in self.centres])

    @property
    def chunks(self) -> list[tuple[int, int]]:
        """How many polygons each chunk has, and how many points each of those."""
        runs = Counter(map(len, self.centres)).items()
        return [
            (count, size)
            for size, run in runs
            for count in normalize_chunks(_POINTS_IN_A_CHUNK // size, (run,))[0]
        ]

    def means(self, at_points: MaybeLazy) -> da.Array:
        others = parallel.chunks_of(at_points, whole=1, per_block=1)[:-1]
        counts, sizes = zip(*self.chunks, strict=True)
        blocks = parallel.in_chunks(at_points, (*others, tuple(a * b for a, b in self.chunks)))
        means = parallel.run(_mean_of_runs, blocks, parallel.each(sizes))
        return parallel.assemble(means, (*others, counts), np.float64)


def _centres(interior: Interior, stations: cKDTree) -> Floats:
    fewest = interior.centres(2 * _POINTS_PER_STATION)
    reach = 2 * np.sqrt(interior.area / len(fewest))
    near = len(set().union(*stations.query_ball_point(fewest, reach)))
    count = min(2 ** int(np.log2(_POINTS_PER_STATION * (near + 2)).round()), _MOST_POINTS)
    return fewest if count == len(fewest) else interior.centres(count)


def _mean_of_runs(block: Floats, size: int) -> Floats:
    return block.reshape(*block.shape[:-1], -1, size).mean(axis=-1)


def interpolate_polygons(
    fields: list[Field], method: Method, to: Any, chunks: ChunkSizes, chain: Chain, estimate: Estimator
) -> xr.Dataset | gpd.GeoDataFrame:
    """`interpolate_fields`, for a table of polygons."""
    if method._block or is_track(fields[0]) or isinstance(getattr(method, "model", None), SpaceTime):
        raise InputError(
            "Polygons take neither block= nor a model of tracks. Krige to a grid, and use mean(to=)."
        )
    if (method._quantiles or method._thresholds) and chain.inverse and (chain.bounds or not chain.is_affine):
        raise InputError(
            "Through this transform a polygon's mean has no known distribution. For its quantiles, "
            "simulate() on a grid with given= and the transform, and use mean(to=)."
        )
    polygons = Polygons.of(to)
    target = replace(polygons.labels, body=fields[0].locations.body)
    parts = _Parts.of(polygons, fields[0].locations.vectors()[fields[0].locations.counted()])
    back = np.full(target.size, -1)
    back[parts.rows] = np.arange(len(parts.rows))
    lazy = chunks is not None or any(field.is_lazy for field in fields)
    variables: dict[str, xr.DataArray] = {}
    for field in fields:
        data = chain.applied(field, method._drift)
        requested = requested_chunks(chunks, target, field.other_sizes)
        columns = pd.DataFrame(to).drop(columns=[method._time, *field.other_dims], errors="ignore")
        found, record, degrees = _means(data, method, columns, parts, requested, estimate)
        outputs = [np.where(back < 0, np.nan, parallel.taken(one, back)) for one in found]
        outputs = [da.rechunk(one, {one.ndim - 1: requested.get(STATION)}) for one in outputs]
        variables |= labelled(data, outputs[: 1 + method._has_variance], target, record)
        variables |= distribution_variables(
            field.name,
            data.reported,
            target.dims,
            method,
            Standardized(degrees),
            partial(untransformed, outputs),
            record,
        )
    return on_target(
        variables, target, shared_record([variables[field.name].attrs for field in fields]), lazy=lazy
    )


def _means(
    data: Transformed,
    method: Method,
    columns: pd.DataFrame,
    parts: _Parts,
    requested: Mapping[Any, tuple[int, ...]],
    estimate: Estimator,
) -> tuple[list[MaybeLazy], dict[str, Any], float]:
    """Kriging gives a polygon's mean as that of a block. A transform is undone at each of its points, and
    widens the block's error as it does theirs on average. Both are one target, so that one model is
    fitted."""
    solving, chain = data.suited(method)._with(_over_areas=True), data.chain
    by_points = not method._is_kriging or bool(chain.inverse and (chain.steps or chain.bounds))
    blocks = len(parts.rows) * method._is_kriging
    rows = np.append(parts.rows[:blocks], parts.rows.repeat(parts.sizes * by_points))
    places = np.vstack(
        [*(own.mean(axis=0) for own in parts.centres[:blocks]), *(parts.centres if by_points else [])]
    )
    sizes = [count for count, _ in parts.chunks if blocks]
    sizes += [count * size for count, size in parts.chunks if by_points]
    lon, lat = lon_lat(places)
    table = gpd.GeoDataFrame(columns.iloc[rows].reset_index(drop=True))
    target = Locations(
        lon, lat, (STATION,), xr.Dataset(), data.field.locations.sphere, within=parts.centres[:blocks]
    )
    outputs, _, record, degrees = estimate(
        data.field, solving, table, target, {**requested, STATION: tuple(sizes)}
    )
    found, record = [one[..., :blocks] for one in outputs[:2]], record | data.details(solving)
    if not by_points:
        return found, record, degrees
    points = replace(target, lon=lon[blocks:], lat=lat[blocks:])
    at_points = [one[..., blocks:] for one in outputs]
    restored = data.restored(Side.of_target(data.field, table[blocks:], points), at_points)
    if len(restored) == 1:
        return [parts.means(restored[0])], record, degrees
    before, after = (parts.means(np.sqrt(own[1])) for own in (at_points, restored))
    return (
        [parts.means(restored[0]), found[1] * (after / np.where(before == 0, 1, before)) ** 2],
        record,
        degrees,
    )
