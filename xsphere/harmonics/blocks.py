"""What one task does: check a block of fields or coefficients, and transform it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsphere.arrays import Floats
from xsphere.errors import InputError
from xsphere.harmonics import basis, engine, matrices
from xsphere.located.rings import INCOMPLETE_REMEDY, Rings


def analyzed(
    block: NDArray[Any],
    rings: Rings,
    *,
    lmax: int,
    normalization: str,
    name: str,
    threads: int,
    tabulated: bool = False,
) -> NDArray[Any]:
    """The real coefficients of a block whose last two axes are the grid's."""
    values = _floats(block)
    finite = np.isfinite(values)
    if not finite.all():
        fewest, size = finite.sum(axis=(-2, -1)).min(), values.shape[-2] * values.shape[-1]
        raise InputError(
            f"A field of {name!r} covers {fewest:,} of {size:,} grid points; the other {size - fewest:,} "
            f"are NaN or infinite. {INCOMPLETE_REMEDY}"
        )
    maps = rings.to_standard(values, name).reshape(-1, 1, *rings.shape)
    if tabulated:
        real = matrices.analyze(maps[:, 0], rings, lmax, normalization)
    else:
        real = basis.to_real(engine.analyze(maps, rings, lmax, threads=threads), normalization)
    return real.reshape(block.shape[:-2] + real.shape[-2:])


def synthesized(
    block: NDArray[Any],
    target: Rings | tuple[Floats, Floats],
    *,
    normalization: str,
    name: str,
    threads: int,
    tabulated: bool = False,
) -> NDArray[Any]:
    """A block of real coefficients as fields on rings, or at longitudes and latitudes."""
    real = _floats(block)
    if not np.isfinite(real).all():  # otherwise spare the copy: synthesis reads only the triangle
        real = triangle(real, name)
    real = real.reshape(-1, 1, *block.shape[-2:])
    if not isinstance(target, Rings):
        values = engine.evaluate(basis.to_complex(real, normalization), *target, threads=threads)
    elif tabulated:
        values = target.from_standard(matrices.synthesize(real[:, 0], target, normalization)[:, None])
    else:
        alm = basis.to_complex(real, normalization)
        values = target.from_standard(engine.synthesize(alm, target, threads=threads))
    return values.reshape(block.shape[:-2] + values.shape[2:])


def power(block: NDArray[Any], *, normalization: str, name: str) -> NDArray[Any]:
    """The power by degree of a block of real coefficients."""
    return basis.degree_power(triangle(block, name), normalization)


def _floats(block: NDArray[Any]) -> NDArray[Any]:
    return np.ma.filled(block.astype(basis.precision_of(block.dtype), copy=False), np.nan)


def triangle(block: NDArray[Any], name: str) -> NDArray[Any]:
    """The coefficients, with zero where the order exceeds the degree and so names no harmonic."""
    lmax = block.shape[-2] - 1
    exists = np.abs(np.arange(-lmax, lmax + 1)) <= np.arange(lmax + 1)[:, None]
    real = np.where(exists, _floats(block), 0)
    if not np.isfinite(real).all():
        raise InputError(
            f"{np.count_nonzero(~np.isfinite(real)):,} coefficient(s) of {name!r} are NaN or infinite. "
            "To leave harmonics out, set them to zero with where(keep, 0) or fillna(0)."
        )
    return real
