"""What one task does: check a block of fields or coefficients, and transform it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsphere.arrays import Floats
from xsphere.errors import InputError
from xsphere.harmonics import basis, engine, matrices
from xsphere.located.rings import INCOMPLETE_REMEDY, Rings

# More fields share the reading of a table, and fewer stay in cache from one step to the next.
_FIELDS_PER_PASS = 16


def analyze(
    block: NDArray[Any],
    rings: Rings,
    out: NDArray[Any],
    *,
    normalization: str,
    name: str,
    threads: int,
    tabulated: bool,
) -> None:
    """Write the real coefficients of a block whose last two axes are the grid's."""
    lmax = out.shape[-2] - 1
    for values, real in _passes(block, out):
        maps = standard_maps(values, rings, name, INCOMPLETE_REMEDY)
        if tabulated:
            alm = matrices.analyze(maps, rings, lmax)
        else:
            alm = engine.analyze(maps[:, None], rings, lmax, threads=threads)
        basis.to_real(alm, normalization, real)


def synthesize(
    block: NDArray[Any],
    target: Rings | tuple[Floats, Floats],
    out: NDArray[Any],
    *,
    normalization: str,
    name: str,
    threads: int,
    tabulated: bool,
) -> None:
    """Write the fields of a block of real coefficients on rings, or at longitudes and latitudes."""
    for real, values in _passes(block, out):
        alm = basis.to_complex(basis.as_floats(real), normalization)
        if not np.isfinite(alm.view(values.dtype)).all():
            triangle(block, name)  # says what is at fault
        if not isinstance(target, Rings):
            values[...] = engine.evaluate(alm[:, None], *target, threads=threads)[:, 0]
            continue
        with target.filling(values) as maps:
            if tabulated:
                matrices.synthesize(alm, target, maps)
            else:
                engine.synthesize(alm[:, None], target, threads=threads, out=maps[:, None])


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


def _passes(block: NDArray[Any], out: NDArray[Any]) -> list[tuple[NDArray[Any], NDArray[Any]]]:
    """Runs of a few fields along one first axis, each with its part of the contiguous `out`."""
    count = math.prod(block.shape[:-2])
    fields, results = (
        block.reshape(count, *block.shape[-2:]),
        out.reshape(count, *out.shape[block.ndim - 2 :]),
    )
    runs = (slice(start, start + _FIELDS_PER_PASS) for start in range(0, count, _FIELDS_PER_PASS))
    return [(fields[run], results[run]) for run in runs]
