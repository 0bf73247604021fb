"""Weighted sums over space, block by block, whatever the chunks."""

from dataclasses import dataclass, replace

import dask.array as da
import numpy as np

from xsphere import parallel
from xsphere.arrays import Floats
from xsphere.errors import InputError
from xsphere.geometry.vectors import unit_vectors
from xsphere.gridded.stations import StationCells
from xsphere.located.chunking import target_blocks
from xsphere.located.fields import Field, as_rows

_VALUES_PER_BLOCK = 2**20


@dataclass(frozen=True)
class Weights:
    """The `areas` of the cells that count, in the locations' shape. With `stations`, gaps change them."""

    areas: Floats
    stations: StationCells | None


def weighted_sums(field: Field, weights: Weights, *, is_mass: bool = False) -> da.Array:
    """Along a last axis: the area with values, the sum of value times area and, of a mass, its moments."""
    if weights.stations is None:
        sums, chunks = _over_fixed_cells(field, weights.areas, is_mass)
    else:
        values = parallel.chunked(field.flat(), whole=1, per_block=_VALUES_PER_BLOCK // weights.areas.size)
        blocks, chunks = parallel.blocks_of(values, whole=1), values.chunks[:-1]
        sums = parallel.run(_station_sums, blocks, parallel.share(weights), name=field.name, is_mass=is_mass)
    return parallel.assemble(sums, (*chunks, 5 if is_mass else 2), np.float64)


def _station_sums(block: np.ndarray, weights: Weights, *, name: str, is_mass: bool) -> Floats:
    """The stations that have values are tessellated once for each pattern of gaps in the block."""
    assert weights.stations is not None
    rows = np.ma.filled(block.astype(np.float64, copy=False), np.nan).reshape(-1, weights.areas.size)
    factors = _factors(weights.stations.points) if is_mass else np.ones((1, 1))
    sums = np.zeros((len(rows), 1 + factors.shape[-1]))
    for areas, same in weights.stations.by_gaps(rows, weights.areas.ravel()):
        sums[same] = _block_sums(rows[same], areas[:, None] * factors, name=name, is_mass=is_mass)
    return sums.reshape(*block.shape[:-1], sums.shape[-1])


def _over_fixed_cells(field: Field, areas: Floats, is_mass: bool) -> tuple[parallel.Tasks, parallel.Chunks]:
    """The sums of each block of the other dimensions, and its chunks."""
    others = len(field.other_dims)
    array = parallel.chunked(field.array.data, whole=0, per_block=_VALUES_PER_BLOCK)
    space = array.chunks[others:]
    pieces = parallel.each([areas[where] for where in parallel.block_slices(space)], parallel.grid_of(space))
    weights = parallel.run(
        _weights_of_block, pieces, target_blocks(field.locations, space) if is_mass else None
    )
    parts = parallel.run(_block_sums, parallel.blocks_of(array), weights, name=field.name, is_mass=is_mass)
    in_rows = replace(parts, keys=parts.keys.reshape(*parts.shape[:others], -1))
    return parallel.total(in_rows), array.chunks[:others]


def _weights_of_block(areas: Floats, lon_lat: tuple[Floats, Floats] | None) -> Floats:
    """Along one more axis: the areas and, given locations, the areas times the unit vectors."""
    return areas[..., None] if lon_lat is None else areas[..., None] * _factors(unit_vectors(*lon_lat))


def _factors(points: Floats) -> Floats:
    return np.insert(np.nan_to_num(points), 0, 1, axis=-1)


def _block_sums(block: np.ndarray, weights: Floats, *, name: str, is_mass: bool) -> Floats:
    others = block.shape[: block.ndim - (weights.ndim - 1)]
    weights = weights.reshape(-1, weights.shape[-1])
    block = block.reshape(*others, len(weights))
    if not (counted := weights[:, 0] > 0).all():
        block, weights = block.compress(counted, axis=-1), weights[counted]
    rows = as_rows(block, name)
    if is_mass and (rows < 0).any():
        raise InputError(
            f"{name!r} has negative values, such as {np.nanmin(rows):g}, but a mass cannot be negative. "
            "Keep the part you mean with where(), clip() or abs()."
        )
    gaps = np.isnan(rows)
    if gaps.any():
        area, rows = ~gaps @ weights[:, 0], np.where(gaps, 0, rows)
    else:
        area = np.full(len(rows), weights[:, 0].sum())
    return np.column_stack([area, rows @ weights]).reshape(*others, 1 + weights.shape[-1])
