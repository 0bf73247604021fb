"""Weighted sums over space, block by block, whatever the chunks."""

from dataclasses import dataclass, replace

import dask.array as da
import numpy as np

from xsphere import parallel
from xsphere.arrays import Floats, MaybeLazy
from xsphere.errors import InputError
from xsphere.gridded.stations import StationCells
from xsphere.located.fields import Field, as_rows

_VALUES_PER_BLOCK = 2**20


@dataclass(frozen=True)
class Weights:
    """The `areas` of the cells that count, in the locations' shape, and `factors` along one more axis.

    The first factor is 1. Gaps change the areas if there are `stations`.
    """

    areas: Floats
    factors: Floats
    stations: StationCells | None


def weighted_sums(field: Field, weights: Weights, *, is_mass: bool = False) -> da.Array:
    """The area that has values, and then the sum of value times area times each factor, along a last axis."""
    if weights.stations is None:
        return _over_fixed_cells(
            field.array.data, weights.areas[..., None] * weights.factors, field.name, is_mass
        )
    values = parallel.chunked(field.flat(), whole=1, per_block=_VALUES_PER_BLOCK // weights.areas.size)
    blocks = parallel.blocks_of(values, whole=1)
    sums = parallel.run(_station_sums, blocks, parallel.share(weights), name=field.name, is_mass=is_mass)
    return parallel.assemble(sums, (*values.chunks[:-1], 1 + weights.factors.shape[-1]), np.float64)


def _station_sums(block: np.ndarray, weights: Weights, *, name: str, is_mass: bool) -> Floats:
    """The stations that have values are tessellated once for each pattern of gaps in the block."""
    assert weights.stations is not None
    rows = np.ma.filled(block.astype(np.float64, copy=False), np.nan).reshape(-1, weights.areas.size)
    factors = weights.factors.reshape(-1, weights.factors.shape[-1])
    sums = np.zeros((len(rows), 1 + factors.shape[-1]))
    for areas, same in weights.stations.by_gaps(rows, weights.areas.ravel()):
        sums[same] = _block_sums(rows[same], areas[:, None] * factors, name=name, is_mass=is_mass)
    return sums.reshape(*block.shape[:-1], sums.shape[-1])


def _over_fixed_cells(values: MaybeLazy, weights: Floats, name: str, is_mass: bool) -> da.Array:
    """`weights` has the last axes of `values` and one more, whose first entry is the cell's area."""
    others = values.ndim - (weights.ndim - 1)
    array = parallel.chunked(values, whole=0, per_block=_VALUES_PER_BLOCK)
    space = array.chunks[others:]
    pieces = parallel.each(
        [weights[where] for where in parallel.block_slices(space)], parallel.grid_of(space)
    )
    parts = parallel.run(_block_sums, parallel.blocks_of(array), pieces, name=name, is_mass=is_mass)
    in_rows = replace(parts, keys=parts.keys.reshape(*parts.shape[:others], -1))
    totals = parallel.total(in_rows)
    return parallel.assemble(totals, (*array.chunks[:others], 1 + weights.shape[-1]), np.float64)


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
