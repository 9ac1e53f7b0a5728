"""Compiling kernels."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function on first use, and cache the machine code on disk where that is possible."""
    # Numba's cache notices a change to this function's file, but not to a kernel that it imports.
    function.__qualname__ += "_" + _imported_kernels_digest(function.__module__)
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # no writable cache folder: each worker compiles for itself
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


@cache
def _imported_kernels_digest(module: str) -> str:
    origins = {
        value.py_func.__module__ for value in vars(sys.modules[module]).values() if hasattr(value, "py_func")
    }
    sources = [
        inspect.getsource(sys.modules[other]) + _imported_kernels_digest(other)
        for other in sorted(origins - {module})
    ]
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:8]
