"""How kernels are compiled: serial, free of the GIL, on first use, and cached on disk where possible."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function`. Multiplies and adds may fuse; NaN and the order of sums are respected."""
    return _compiled(function, fastmath={"contract"})


def inlined(function: Function) -> Function:
    """Compile a small step of an inner loop into its callers."""
    return _compiled(function, fastmath={"contract"}, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba found no folder that it may write to
        return numba.njit(**options)(function)
