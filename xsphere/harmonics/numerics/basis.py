"""The real basis in which coefficients are stored, and its relation to the complex one of the transforms.

Real coefficients have last axes (degree, order), with orders from -lmax to lmax, and are zero where the order
exceeds the degree. Complex ones are as ducc0 and healpy hold them: orthonormal, with the Condon-Shortley
phase, and along one last axis that lists the degrees of one order after another, from order 0.
"""

import math
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xsphere.core.arrays import Floats, Ints
from xsphere.core.compiled import kernel
from xsphere.errors import InputError

Normalization: TypeAlias = Literal["4pi", "orthonormal", "schmidt"]
NORMALIZATIONS = get_args(Normalization)


def precision_of(dtype: DTypeLike) -> np.dtype[Any]:
    """float32 stays float32, in either byte order; all else is computed as float64."""
    return np.dtype(np.float32 if np.dtype(dtype).type is np.float32 else np.float64)


def as_floats(block: NDArray[Any]) -> NDArray[Any]:
    """A block in its precision, with NaN where it is masked."""
    return np.ma.filled(block.astype(precision_of(block.dtype), copy=False), np.nan)


def triangle(block: NDArray[Any], name: str) -> NDArray[Any]:
    """The coefficients, with zero where the order exceeds the degree and so names no harmonic."""
    lmax = block.shape[-2] - 1
    exists = np.abs(np.arange(-lmax, lmax + 1)) <= np.arange(lmax + 1)[:, None]
    real = np.where(exists, as_floats(block), 0)
    if not np.isfinite(real).all():
        raise InputError(
            f"{np.count_nonzero(~np.isfinite(real)):,} coefficient(s) of {name!r} are NaN or infinite. "
            "To leave harmonics out, set them to zero with where(keep, 0) or fillna(0)."
        )
    return real


def count_of(lmax: int) -> int:
    """The number of complex coefficients."""
    return (lmax + 1) * (lmax + 2) // 2


def lmax_of(alm: NDArray[Any]) -> int:
    return math.isqrt(2 * alm.shape[-1]) - 1


def degrees_of(lmax: int) -> Ints:
    """The degree of each complex coefficient."""
    degrees = np.arange(lmax + 1)
    return np.concatenate([degrees[order:] for order in degrees])


def inner(a: NDArray[Any], b: NDArray[Any]) -> float:
    """The integral of two fields' product, from their complex coefficients."""
    products = a.view(a.real.dtype) * b.view(b.real.dtype)
    # An order above zero stands for its negative too.
    return float(
        2 * products.sum(dtype=np.float64) - products[..., : 2 * lmax_of(a) + 2].sum(dtype=np.float64)
    )


def mean_squares(lmax: int, normalization: str) -> Floats:
    """The area-mean square of a real harmonic of each degree."""
    if normalization == "schmidt":
        return 1 / (2 * np.arange(lmax + 1.0) + 1)
    return np.full(lmax + 1, 1.0 if normalization == "4pi" else 1 / (4 * np.pi))


def to_real(alm: NDArray[Any], normalization: str, out: NDArray[Any] | None = None) -> NDArray[Any]:
    """Real coefficients, in `out` if that is given: it must be contiguous, and hold zeros."""
    lmax = lmax_of(alm)
    real = np.zeros((*alm.shape[:-1], lmax + 1, 2 * lmax + 1), alm.real.dtype) if out is None else out
    stack = np.ascontiguousarray(alm).reshape(-1, alm.shape[-1])
    _unpack(stack, *_factors(lmax, normalization), real.reshape(-1, *real.shape[-2:]))
    return real


def to_complex(real: NDArray[Any], normalization: str) -> NDArray[Any]:
    lmax = real.shape[-2] - 1
    alm = np.empty((*real.shape[:-2], count_of(lmax)), np.result_type(real, np.complex64))
    stack = np.ascontiguousarray(real, alm.real.dtype).reshape(-1, *real.shape[-2:])
    by_order, by_degree = _factors(lmax, normalization)
    _pack(stack, 1 / by_order, 1 / by_degree, alm.reshape(-1, alm.shape[-1]))
    return alm


def degree_power(real: NDArray[Any], normalization: str) -> NDArray[Any]:
    """Each degree's share of the area-mean square."""
    squares = np.einsum("...lm,...lm->...l", real, real, dtype=np.float64)
    return (squares * mean_squares(real.shape[-2] - 1, normalization)).astype(real.dtype)


def _factors(lmax: int, normalization: str) -> tuple[Floats, Floats]:
    """By order and by degree: their product is a cosine coefficient over the real part of a complex one."""
    by_order = np.sqrt(2) * (-1.0) ** np.arange(lmax + 1)
    by_order[0] = 1
    return by_order, 1 / np.sqrt(4 * np.pi * mean_squares(lmax, normalization))


@kernel
def _unpack(alm: NDArray[Any], by_order: Floats, by_degree: Floats, real: NDArray[Any]) -> None:
    lmax = len(by_degree) - 1
    for field in range(len(alm)):
        for degree in range(lmax + 1):
            row, place = real[field, degree], degree
            for order in range(degree + 1):
                # Unsigned indices spare numba's test for negative ones.
                value, scale = alm[field, np.uint64(place)], by_order[order] * by_degree[degree]
                row[np.uint64(lmax - order)] = 0 - scale * value.imag  # negation would leave -0.0
                row[np.uint64(lmax + order)] = scale * value.real
                place += lmax - order


@kernel
def _pack(real: NDArray[Any], by_order: Floats, by_degree: Floats, alm: NDArray[Any]) -> None:
    lmax = len(by_degree) - 1
    for field in range(len(alm)):
        for degree in range(lmax + 1):
            row, place = real[field, degree], degree
            for order in range(degree + 1):
                cosine, sine = row[np.uint64(lmax + order)], row[np.uint64(lmax - order)] if order else 0.0
                scale = by_order[order] * by_degree[degree]
                alm[field, np.uint64(place)] = complex(scale * cosine, 0 - scale * sine)
                place += lmax - order
