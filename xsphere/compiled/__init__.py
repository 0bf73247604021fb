"""How kernels are compiled: serial, free of the GIL, on first use, and cached on disk where possible."""

import os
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
        # A cached kernel holds the code that it calls, but numba checks only the content of its own file,
        # which an upgrade may leave as it was. Cache files take this name, so each install has its own.
        function.__qualname__ += f"_{int(os.path.getmtime(__file__))}"
        return numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):  # xsphere is in an archive, or numba found no folder that it may write to
        return numba.njit(**options)(function)
