"""How kernels are compiled: serial, free of the GIL, on first use, and cached on disk where possible."""

import ctypes
import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import get_cython_function_address, register_jitable

from xsphere.core.arrays import Floats
from xsphere.core.progress import announce

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function`. Multiplies and adds may fuse; NaN and the order of sums are respected."""
    try:
        # A cached kernel holds the code and the constants that it uses, but numba watches only its own file.
        # Cache files take this name.
        function.__qualname__ += f"_{_digest(function.__module__)}"
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except (OSError, RuntimeError):  # xsphere is in an archive, or numba found no folder that it may write to
        return numba.njit(nogil=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a small step of an inner loop into its callers, with no entry from Python, which costs more."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


@cache
def _digest(module: str) -> str:
    """Of the module's source, and that of all that it imports from its own package."""
    source = Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")
    imported = re.findall(
        rf"^from ({module.partition('.')[0]}\b\S*) import (\([^)]*|.*)", source, re.MULTILINE
    )
    names = {parent for parent, _ in imported}
    names |= {f"{parent}.{name}" for parent, rest in imported for name in re.findall(r"\w+", rest)}
    others = [
        _digest(name)
        for name in sorted(names)
        if name in sys.modules and not f"{module}.".startswith(f"{name}.")
    ]
    return hashlib.sha256("".join([source, *others]).encode()).hexdigest()[:10]


class _Notice(event.Listener):
    """Explains the first wait, once."""

    is_given = False

    def on_start(self, happening: Any) -> None:
        if not self.is_given and happening.data["dispatcher"].py_func.__module__.startswith("xsphere."):
            self.is_given = True
            announce(
                "Compiling kernels for this machine. That happens once; 'xsphere warmup' does it ahead of "
                "use."
            )

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())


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
