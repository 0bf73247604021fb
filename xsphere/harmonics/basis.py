"""The real basis in which coefficients are stored, and its relation to the complex one of the transforms.

Real coefficients have last axes (degree, order), with orders from -lmax to lmax. Complex ones are
orthonormal, carry the Condon-Shortley phase and have last axes (order, degree), with orders from 0.
Both are zero where the order exceeds the degree.
"""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xsphere.arrays import Floats
from xsphere.compiled import kernel

Normalization: TypeAlias = Literal["4pi", "orthonormal", "schmidt"]
NORMALIZATIONS = get_args(Normalization)


def precision_of(dtype: DTypeLike) -> np.dtype[Any]:
    """float32 stays float32, in either byte order; all else is computed as float64."""
    return np.dtype(np.float32 if np.dtype(dtype).type is np.float32 else np.float64)


def mean_squares(lmax: int, normalization: str) -> Floats:
    """The area-mean square of a real harmonic of each degree."""
    if normalization == "schmidt":
        return 1 / (2 * np.arange(lmax + 1.0) + 1)
    return np.full(lmax + 1, 1.0 if normalization == "4pi" else 1 / (4 * np.pi))


def to_real(alm: NDArray[Any], normalization: str) -> NDArray[Any]:
    lmax = alm.shape[-1] - 1
    real = np.zeros((*alm.shape[:-2], lmax + 1, 2 * lmax + 1), alm.real.dtype)
    stack = np.ascontiguousarray(alm).reshape(-1, lmax + 1, lmax + 1)
    _unpack(stack, *_factors(lmax, normalization), real.reshape(-1, *real.shape[-2:]))
    return real


def to_complex(real: NDArray[Any], normalization: str) -> NDArray[Any]:
    lmax = real.shape[-2] - 1
    alm = np.zeros((*real.shape[:-2], lmax + 1, lmax + 1), np.result_type(real, np.complex64))
    stack = np.ascontiguousarray(real, alm.real.dtype).reshape(-1, *real.shape[-2:])
    by_order, by_degree = _factors(lmax, normalization)
    _pack(stack, 1 / by_order, 1 / by_degree, alm.reshape(-1, lmax + 1, lmax + 1))
    return alm


def degree_power(real: NDArray[Any], normalization: str) -> NDArray[Any]:
    """Each degree's share of the area-mean square."""
    squares = np.einsum("...lm,...lm->...l", real, real, dtype=np.float64)
    return (squares * mean_squares(real.shape[-2] - 1, normalization)).astype(real.dtype)


def real_per_complex(lmax: int, normalization: str, dtype: DTypeLike) -> NDArray[Any]:
    """The ratio of a cosine coefficient to the real part of a complex one, over (order, degree)."""
    return np.outer(*_factors(lmax, normalization)).astype(dtype, copy=False)


def _factors(lmax: int, normalization: str) -> tuple[Floats, Floats]:
    by_order = np.sqrt(2) * (-1.0) ** np.arange(lmax + 1)
    by_order[0] = 1
    return by_order, 1 / np.sqrt(4 * np.pi * mean_squares(lmax, normalization))


@kernel
def _unpack(alm: NDArray[Any], by_order: Floats, by_degree: Floats, real: NDArray[Any]) -> None:
    lmax = len(by_degree) - 1
    for field in range(len(alm)):
        for degree in range(lmax + 1):
            for order in range(degree + 1):
                value, scale = alm[field, order, degree], by_order[order] * by_degree[degree]
                real[field, degree, lmax - order] = 0 - scale * value.imag  # negation would leave -0.0
                real[field, degree, lmax + order] = scale * value.real


@kernel
def _pack(real: NDArray[Any], by_order: Floats, by_degree: Floats, alm: NDArray[Any]) -> None:
    lmax = len(by_degree) - 1
    for field in range(len(alm)):
        for order in range(lmax + 1):
            for degree in range(order, lmax + 1):
                scale = by_order[order] * by_degree[degree]
                sine = real[field, degree, lmax - order] if order else 0.0
                alm[field, order, degree] = complex(
                    scale * real[field, degree, lmax + order], 0 - scale * sine
                )
