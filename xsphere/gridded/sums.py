"""Weighted sums over space, block by block, whatever the chunks."""

from collections.abc import Sequence
from dataclasses import replace

import dask.array as da
import numpy as np

from xsphere import parallel
from xsphere.arrays import Floats, MaybeLazy
from xsphere.errors import InputError
from xsphere.located.fields import as_rows

_VALUES_PER_BLOCK = 2**20


def weighted_sums(values: MaybeLazy, weights: Floats, name: str, *, is_mass: bool = False) -> da.Array:
    """The area that has values, and then the sum of the values times each of `weights`, along a last axis.

    `weights` has the last axes of `values` and one more, whose first entry is the cell's area.
    """
    others = values.ndim - (weights.ndim - 1)
    array = parallel.chunked(values, whole=0, per_block=_VALUES_PER_BLOCK)
    space = array.chunks[others:]
    pieces = parallel.each(
        [weights[where] for where in parallel.block_slices(space)], parallel.grid_of(space)
    )
    parts = parallel.run(_block_sums, parallel.blocks_of(array), pieces, name=name, is_mass=is_mass)
    in_rows = replace(parts, keys=parts.keys.reshape(*parts.shape[:others], -1))
    totals = parallel.combine(_total, in_rows)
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


def _total(parts: Sequence[Floats]) -> Floats:
    return np.sum(parts, axis=0)
