"""Two LAPACK routines, called so that other threads can run. SciPy's own wrappers hold the GIL."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from xsphere.arrays import Floats


def cholesky_in_place(matrix: Floats) -> bool:
    """Overwrite the lower triangle with its Cholesky factor. False if it is not positive definite."""
    size, failed = _number(len(matrix)), ctypes.c_int()
    # A C-ordered lower triangle is Fortran's upper one.
    _routine("lapack", "dpotrf", 5)(b"U", size, _address(matrix), size, ctypes.byref(failed))
    return not failed.value


def solve_in_place(factor: Floats, columns: Floats) -> Floats:
    """Overwrite (n, any) `columns` with the inverse of the lower triangular `factor` times them."""
    size, count = map(_number, columns.shape)
    one = ctypes.byref(ctypes.c_double(1))
    _routine("blas", "dtrsm", 11)(
        b"R", b"U", b"N", b"N", count, size, one, _address(factor), size, _address(columns), count
    )
    return columns


@cache
def _routine(library: str, name: str, arguments: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _number(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def _address(array: Floats) -> int:
    assert array.dtype == np.float64
    assert array.flags.c_contiguous
    return array.ctypes.data
