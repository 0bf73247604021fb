"""What one task does: check a block of fields or coefficients, and transform it."""

import math
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsphere.arrays import Floats
from xsphere.errors import InputError
from xsphere.harmonics import basis, engine, matrices, recurrence
from xsphere.located.rings import INCOMPLETE_REMEDY, Rings
from xsphere.parallel import block_shape

# More fields share the Legendre functions, and fewer stay in cache from one step to the next.
_FIELDS_PER_ANALYSIS, _FIELDS_PER_SYNTHESIS = 16, 4


def analyze(
    block: NDArray[Any],
    rings: Rings,
    out: NDArray[Any],
    *,
    normalization: str,
    name: str,
    threads: int,
    stacked: bool,
) -> None:
    """Write the real coefficients of a block whose last two axes are the grid's."""
    lmax, (fields, real) = out.shape[-2] - 1, _in_a_row(block, out)
    for run in _runs(len(fields), _FIELDS_PER_ANALYSIS):
        maps = standard_maps(fields[run], rings, name, INCOMPLETE_REMEDY)
        if stacked:
            alm = matrices.analyze(maps, rings, lmax)
        else:
            alm = engine.analyze(maps[:, None], rings, lmax, threads=threads)
        basis.to_real(alm, normalization, real[run])


def synthesize(
    block: NDArray[Any],
    target: Rings | tuple[Floats, Floats],
    out: NDArray[Any],
    *,
    normalization: str,
    name: str,
    threads: int,
    stacked: bool,
) -> None:
    """Write the fields of a block of real coefficients on rings, or at longitudes and latitudes."""
    real, values = _in_a_row(basis.as_floats(block), out)
    with target.filling(values) if isinstance(target, Rings) else nullcontext(values) as maps:
        for run in _runs(len(real), _FIELDS_PER_SYNTHESIS):
            alm = basis.to_complex(real[run], normalization)
            if not np.isfinite(alm.view(maps.dtype)).all():
                triangle(block, name)  # says what is at fault
            if not isinstance(target, Rings):
                maps[run] = engine.evaluate(alm[:, None], *target, threads=threads)[:, 0]
            elif stacked:
                recurrence.synthesize(alm, target, maps[run])
            else:
                engine.synthesize(alm[:, None], target, threads=threads, out=maps[run, None])


def standard_maps(block: NDArray[Any], rings: Rings, name: str, remedy: str) -> NDArray[Any]:
    """The complete fields of a block, over (field, ring, slot)."""
    values = basis.as_floats(block)
    finite = np.isfinite(values)
    if not finite.all():
        fewest, size = finite.sum(axis=(-2, -1)).min(), values.shape[-2] * values.shape[-1]
        raise InputError(
            f"A field of {name!r} covers {fewest:,} of {size:,} grid points; the other {size - fewest:,} "
            f"are NaN or infinite. {remedy}"
        )
    return rings.to_standard(values, name).reshape(-1, *rings.shape)


def power(block: NDArray[Any], *, normalization: str, name: str) -> NDArray[Any]:
    """The power by degree of a block of real coefficients."""
    return basis.degree_power(triangle(block, name), normalization)


def triangle(block: NDArray[Any], name: str) -> NDArray[Any]:
    """The coefficients, with zero where the order exceeds the degree and so names no harmonic."""
    lmax = block.shape[-2] - 1
    exists = np.abs(np.arange(-lmax, lmax + 1)) <= np.arange(lmax + 1)[:, None]
    real = np.where(exists, basis.as_floats(block), 0)
    if not np.isfinite(real).all():
        raise InputError(
            f"{np.count_nonzero(~np.isfinite(real)):,} coefficient(s) of {name!r} are NaN or infinite. "
            "To leave harmonics out, set them to zero with where(keep, 0) or fillna(0)."
        )
    return real


def _in_a_row(block: NDArray[Any], out: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Both with one first axis of fields. `out` is contiguous, so it stays a view."""
    count = math.prod(block.shape[:-2])
    return block.reshape(count, *block.shape[-2:]), out.reshape(count, *out.shape[block.ndim - 2 :])


def _runs(count: int, most: int) -> list[slice]:
    (size,) = block_shape([count], most)
    return [slice(start, start + size) for start in range(0, count, size)]
