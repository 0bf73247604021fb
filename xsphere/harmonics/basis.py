"""The real basis in which coefficients are stored, and its relation to the complex one of the transforms.

Real coefficients have last axes (degree, order), with orders from -lmax to lmax. Complex ones are
orthonormal, carry the Condon-Shortley phase and have last axes (order, degree), with orders from 0.
Both are zero where the order exceeds the degree.
"""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xsphere.arrays import Floats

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
    scaled = (alm * _real_per_complex(lmax, normalization, alm.real.dtype)).swapaxes(-1, -2)
    real = np.empty((*scaled.shape[:-1], 2 * lmax + 1), scaled.real.dtype)
    real[..., lmax:] = scaled.real
    np.subtract(0, scaled.imag[..., :0:-1], out=real[..., :lmax])  # negation would leave -0.0
    return real


def to_complex(real: NDArray[Any], normalization: str) -> NDArray[Any]:
    lmax = real.shape[-2] - 1
    by_order = real.swapaxes(-1, -2)
    alm = by_order[..., lmax:, :].astype(np.result_type(real, np.complex64), order="C")
    alm.imag[..., 1:, :] = -by_order[..., :lmax, :][..., ::-1, :]
    alm *= 1 / _real_per_complex(lmax, normalization, real.dtype)
    return alm


def degree_power(real: NDArray[Any], normalization: str) -> NDArray[Any]:
    """Each degree's share of the area-mean square."""
    squares = np.einsum("...lm,...lm->...l", real, real, dtype=np.float64)
    return (squares * mean_squares(real.shape[-2] - 1, normalization)).astype(real.dtype)


def _real_per_complex(lmax: int, normalization: str, dtype: DTypeLike) -> NDArray[Any]:
    by_order = np.sqrt(2) * (-1.0) ** np.arange(lmax + 1)
    by_order[0] = 1
    by_degree = 1 / np.sqrt(4 * np.pi * mean_squares(lmax, normalization))
    return np.outer(by_order.astype(dtype), by_degree.astype(dtype))
