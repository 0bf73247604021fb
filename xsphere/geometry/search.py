"""Between two sets of points: their nearest neighbours, those within a radius, and all distances.

Searches between two sets of unit vectors on all cores. Rows of NaN take no part. Where `among` is None,
points are matched with the other points of their own set.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

from xsphere.core import parallel
from xsphere.core.arrays import Floats, Ints
from xsphere.core.checks import require_count, require_memory, require_positive
from xsphere.labeled.chunking import ChunkSizes, requested_chunks, require_few_blocks, target_blocks
from xsphere.labeled.locating import Name, Points, locate_points, require_same_body
from xsphere.labeled.locations import Locations
from xsphere.labeled.results import cf_result, described, placed, stamp
from xsphere.spherical.neighbors import count_within, nearest_points, points_within
from xsphere.spherical.sphere import Sphere
from xsphere.spherical.tree import CapTree, build_tree
from xsphere.spherical.vectors import angle_between, angle_of, unit_vectors

_POINTS_PER_SIDE = 2048

_TARGETS_PER_BLOCK = 2**14
_POINTS_PER_SCOUT = 1000


@cf_result
def nearest(
    obj: Points,
    other: Points | None = None,
    *,
    k: int = 1,
    max_distance: float | None = None,
    sphere: Sphere | None = None,
    lon: Name = None,
    lat: Name = None,
) -> pd.DataFrame | xr.Dataset:
    """The `k` nearest points of `other` to each point, nearest first. Ties go to the earlier point.

    Parameters
    ----------
    other
        A table or grid. By default, the other points of `obj` itself.
    max_distance
        Look no farther than this. Where neighbours run out, the result is missing.
    k
        How many neighbours to find for each point.

    Returns
    -------
    `distance`, and `neighbor`: the label in `other`, or for a grid `neighbor_<dim>` for each dimension.
    With `k` above 1 there is also `rank`, from 1: a dimension of a Dataset, or a column of a table
    whose index then has each label `k` times.

    Examples
    --------
    >>> import geopandas
    >>> nearest(geopandas.GeoSeries.from_xy([179, -179, 170], [0, 0, 0]))["neighbor"].tolist()
    [1, 0, 0]
    """
    k = require_count("k", k)
    points, among = _both(obj, other, lon, lat, sphere)
    reach = np.pi
    if max_distance is not None:
        reach = require_positive("max_distance", max_distance, or_zero=True) / points.sphere.radius
    rows, angles = nearest_matches(points.vectors(), None if other is None else among.vectors(), k, reach)
    columns = {**_labels("neighbor", among, rows.ravel()), "distance": angles.ravel() * points.sphere.radius}
    attrs = stamp("nearest", points.sphere, k=k, max_distance=max_distance)
    ranks = np.arange(1, k + 1)
    if points.geometry is not None:
        if k > 1:
            columns = {"rank": np.tile(ranks, points.size), **columns}
        return _table(columns, points.geometry.index.repeat(k) if k > 1 else points.geometry.index, attrs)
    result = _dataset(columns, (*points.dims, "rank"), (*points.shape, k), attrs)
    result = placed(result.assign_coords(points.coords.coords), points, points.sphere).assign_coords(
        rank=ranks
    )
    return result if k > 1 else result.isel(rank=0, drop=True)


@cf_result
def within(
    obj: Points,
    other: Points | None = None,
    *,
    radius: float,
    sphere: Sphere | None = None,
    lon: Name = None,
    lat: Name = None,
) -> pd.DataFrame | xr.Dataset:
    """Every pair of a point and a point of `other` at most `radius` away, in the order of the inputs.

    Parameters
    ----------
    other
        A table or grid. By default the other points of `obj` itself, which gives each pair both ways.
    radius
        In the sphere's units.

    Returns
    -------
    `neighbor` and `distance` as from `nearest`. A table gives a row for each pair under the point's own
    index. xarray data gives a Dataset along `pair`, with the point's label in `point` or `point_<dim>`.

    Examples
    --------
    >>> import geopandas
    >>> within(geopandas.GeoSeries.from_xy([179, -179, 170], [0, 0, 0]), radius=300).index.tolist()
    [0, 1]
    """
    points, among = _both(obj, other, lon, lat, sphere)
    reach = require_positive("radius", radius, or_zero=True) / points.sphere.radius
    owners, rows, angles = pairs_within(points.vectors(), None if other is None else among.vectors(), reach)
    columns = {**_labels("neighbor", among, rows), "distance": angles * points.sphere.radius}
    attrs = stamp("within", points.sphere, radius=float(radius))
    if points.geometry is not None:
        return _table(columns, points.geometry.index[owners], attrs)
    return _dataset({**_labels("point", points, owners), **columns}, ("pair",), rows.shape, attrs)


def _both(
    obj: Points, other: Points | None, lon: Name, lat: Name, sphere: Sphere | None
) -> tuple[Locations, Locations]:
    points = locate_points(obj, lon, lat, sphere)
    among = points if other is None else locate_points(other)
    require_same_body(points, among)
    among.warn_if_pooled()
    return points, among


def _labels(prefix: str, points: Locations, rows: Ints) -> dict[str, Any]:
    """What `loc` or `sel` takes to find each of the flat `rows`; missing where the row is -1."""
    if points.geometry is not None:
        index = points.geometry.index
        names = [i if name is None else name for i, name in enumerate(index.names)]
        axes = {name: (index.get_level_values(i), rows) for i, name in enumerate(names)}
    else:
        axes, stride = {}, 1
        for dim, length in zip(points.dims[::-1], points.shape[::-1], strict=True):
            labels = points.coords.indexes.get(dim, pd.RangeIndex(length))
            axes = {dim: (labels, np.where(rows < 0, -1, rows // stride % max(length, 1))), **axes}
            stride *= max(length, 1)
    return {prefix if len(axes) == 1 else f"{prefix}_{name}": _take(*axis) for name, axis in axes.items()}


def _take(labels: pd.Index, positions: Ints) -> Any:
    # Integers with gaps become nullable, since floats would round long identifiers.
    nullable = labels.dtype.kind in "iu" and (positions < 0).any()
    return (pd.array(labels.to_numpy()) if nullable else labels.array).take(positions, allow_fill=True)


def _table(columns: dict[str, Any], index: pd.Index, attrs: dict[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame(columns, index, copy=False)
    table.attrs = attrs
    return table


def _dataset(
    columns: dict[str, Any], dims: tuple[Any, ...], shape: tuple[int, ...], attrs: dict[str, Any]
) -> xr.Dataset:
    result = xr.Dataset(
        {
            name: (dims, np.asarray(c).reshape(shape), described(f"label of the {name}"))
            for name, c in columns.items()
        },
        attrs=attrs,
    )
    result["distance"].attrs = described("great-circle distance", attrs["sphere_units"])
    return result


@cf_result
@parallel.named_by_content(True)
def distance_matrix(
    obj: Points,
    to: Points | None = None,
    *,
    chunks: ChunkSizes = None,
    sphere: Sphere | None = None,
    lon: Name = None,
    lat: Name = None,
) -> xr.DataArray:
    """The distance from every point of `obj` to every point of `to`, as a lazy DataArray.

    Parameters
    ----------
    to
        By default `obj` itself. Its dimensions and coordinates get the prefix `to_`.
    chunks
        A size for every dimension, or sizes by name.

    Returns
    -------
    A lazy DataArray over the dimensions of both, in the sphere's units.

    Examples
    --------
    >>> import geopandas
    >>> distance_matrix(geopandas.GeoSeries.from_xy([0, 1], [0, 0])).values.round(1)
    array([[  0. , 111.2],
           [111.2,   0. ]])
    """
    rows = locate_points(obj, lon, lat, sphere)
    columns = rows if to is None else locate_points(to)
    require_same_body(rows, columns)
    renamed = {name: f"to_{name}" for name in (*columns.dims, *columns.coords.variables)}
    dims = (*rows.dims, *(renamed[dim] for dim in columns.dims))
    by_dim: Any = chunks if isinstance(chunks, Mapping) else dict.fromkeys(dims, chunks)
    fixed = requested_chunks(by_dim, rows, dict(zip(dims[len(rows.dims) :], columns.shape, strict=True)))
    row_chunks = _chunks(rows, [fixed.get(dim) for dim in rows.dims])
    column_chunks = _chunks(columns, [fixed.get(renamed[dim]) for dim in columns.dims])
    require_few_blocks((*row_chunks, *column_chunks))

    column_blocks = target_blocks(columns, column_chunks)
    row_blocks = target_blocks(rows, row_chunks)[(..., *[None] * len(columns.dims))]
    tasks = parallel.run(_distances, row_blocks, column_blocks, radius=rows.sphere.radius)
    values = parallel.assemble(tasks, (*row_chunks, *column_chunks), np.float64)
    coords: dict[Hashable, xr.Variable] = dict(rows.coords.variables)
    for name, old in columns.coords.variables.items():
        # Without their CF attributes, so that the matrix is located by its rows alone.
        coords[renamed[name]] = xr.Variable([renamed[dim] for dim in old.dims], old.values)
    attrs = stamp("distance_matrix", rows.sphere) | described("great-circle distance", rows.sphere.units)
    return placed(xr.DataArray(values, coords, dims, "distance", attrs), rows, rows.sphere)


def _chunks(points: Locations, fixed: list[tuple[int, ...] | None]) -> parallel.Chunks:
    sizes = parallel.block_shape(points.shape, _POINTS_PER_SIDE)
    return tuple(
        given or tuple(min(size, length - start) for start in range(0, max(length, 1), size))
        for given, size, length in zip(fixed, sizes, points.shape, strict=True)
    )


def _distances(rows: tuple[Floats, Floats], columns: tuple[Floats, Floats], radius: float) -> Floats:
    a, b = unit_vectors(*rows), unit_vectors(*columns)
    shape = a.shape[:-1] + b.shape[:-1]
    a, b = a.reshape(-1, 3), b.reshape(-1, 3)
    # `angle_between`, without its temporaries of three values a pair.
    chords = cdist(a, b)
    np.arctan2(chords, cdist(a, -b), out=chords)
    chords *= 2 * radius
    return chords.reshape(shape)


class _Indexed(NamedTuple):
    points: Floats
    rows: Ints  # the points that have a location, in the numbering of the tree
    tree: CapTree


def nearest_matches(points: Floats, among: Floats | None, count: int, reach: float) -> tuple[Ints, Floats]:
    """Rows of `among` and angles, both (points, count), padded with -1 and NaN."""
    require_memory(
        64 * len(points) * count, f"Finding {count:,} neighbours of {len(points):,} points", "Lower k."
    )
    rows, angles = np.full((len(points), count), -1), np.full((len(points), count), np.nan)
    if prepared := _prepare(points, among):
        index, blocks = prepared
        targets = parallel.each([(block, points[block]) for block in blocks])
        count = min(count, len(index.rows))
        tasks = parallel.run(_nearest_block, parallel.share(index), targets, count, reach, among is None)
        for block, found in zip(blocks, parallel.compute(tasks), strict=True):
            rows[block, :count], angles[block, :count] = found
    return rows, angles


def pairs_within(points: Floats, among: Floats | None, reach: float) -> tuple[Ints, Ints, Floats]:
    """The row in `points`, the row in `among` and the angle of each pair, sorted by rows."""
    prepared = _prepare(points, among)
    if prepared is None:
        return np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    index, blocks = prepared
    # Counting every pair of a hopeless request takes minutes, so a few points speak for the rest first.
    scouts = points[np.concatenate(blocks)[_POINTS_PER_SCOUT - 1 :: _POINTS_PER_SCOUT]]
    _require_room(int(_count_block(index, scouts, reach).sum()) * _POINTS_PER_SCOUT // 2)
    shared, targets = parallel.share(index), parallel.each([points[block] for block in blocks])
    block_counts = parallel.compute(parallel.run(_count_block, shared, targets, reach))
    counts = np.zeros(len(points), np.int64)
    counts[np.concatenate(blocks)] = np.concatenate(block_counts)
    total = int(counts.sum())
    _require_room(total)

    tasks = parallel.run(_within_block, shared, targets, parallel.each(block_counts), reach)
    rows, angles, ends = np.empty(total, np.int64), np.empty(total), np.cumsum(counts)
    for block, sizes, found in zip(blocks, block_counts, parallel.compute(tasks), strict=True):
        places = np.repeat(ends[block] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
        rows[places], angles[places] = found
    owners = np.repeat(np.arange(len(points)), counts)
    kept = owners != rows if among is None else slice(None)
    return owners[kept], rows[kept], angles[kept]


def _require_room(pairs: int) -> None:
    require_memory(100 * pairs, f"Listing {pairs:,} pairs or more", "Shorten the radius, or use nearest.")


def _prepare(points: Floats, among: Floats | None) -> tuple[_Indexed, list[Ints]] | None:
    """The tree to search, and the rows of `points` in compact blocks; None if either set is empty."""
    sets = [points] if among is None else [points, among]
    if any(np.isnan(vectors[:, 0]).all() for vectors in sets):
        return None
    indexed = parallel.compute(parallel.run(_index, parallel.each(sets)))
    order = indexed[0].rows[indexed[0].tree.order]
    return indexed[-1], np.array_split(order, -(-len(order) // _TARGETS_PER_BLOCK))


def _index(points: Floats) -> _Indexed:
    rows = np.flatnonzero(~np.isnan(points[:, 0]))
    return _Indexed(points, rows, build_tree(points if len(rows) == len(points) else points[rows]))


def _nearest_block(
    index: _Indexed, block: tuple[Ints, Floats], count: int, reach: float, skip_own: bool
) -> tuple[Ints, Floats]:
    own, targets = block
    found, chords = nearest_points(index.tree, targets, count + skip_own, reach)
    rows = np.where(found < 0, -1, index.rows[found])
    if skip_own:
        # Among repeated points, a point's own row need not come first, or at all.
        dropped = rows == own[:, None]
        dropped[:, -1] |= ~dropped.any(axis=1)
        rows, chords = rows[~dropped].reshape(-1, count), chords[~dropped].reshape(-1, count)
    angles = np.where(rows < 0, np.nan, angle_of(chords))
    far = np.nonzero(angles > 3)  # a chord says little near the antipode
    angles[far] = angle_between(targets[far[0]], index.points[rows[far]])
    return rows, angles


def _count_block(index: _Indexed, targets: Floats, reach: float) -> Ints:
    return count_within(index.tree, targets, reach)


def _within_block(index: _Indexed, targets: Floats, counts: Ints, reach: float) -> tuple[Ints, Floats]:
    rows = index.rows[points_within(index.tree, targets, reach, counts)]
    return rows, angle_between(np.repeat(targets, counts, axis=0), index.points.take(rows, axis=0))
