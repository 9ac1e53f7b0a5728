"""Compiling kernels."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

from webcomm_spark.core.precompiled import use_precompiled_code

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """On first use, load a function's precompiled code, or else compile it and cache that where possible."""
    if numba.config.DISABLE_JIT:
        return function
    # Numba's cache notices a change to this function's file, but not to a kernel that it imports.
    function.__qualname__ += "_" + _imported_kernels_digest(function.__module__)
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no writable cache folder: each worker compiles for itself
        compiled = numba.njit(nogil=True, error_model="numpy")(function)
    use_precompiled_code(compiled)
    return cast(F, compiled)


@cache
def _imported_kernels_digest(module: str) -> str:
    values = vars(sys.modules[module]).values()
    origins = {value.__module__ for value in values if _is_made_by_numba(value)}
    sources = [
        inspect.getsource(sys.modules[other]) + _imported_kernels_digest(other)
        for other in sorted(origins - {module})
    ]
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:8]


def _is_made_by_numba(value: object) -> bool:
    """Whether it is a kernel or an intrinsic: an object of one of Numba's classes, which wraps our function."""
    is_numbas_class = type(value).__module__.startswith("numba.")
    return is_numbas_class and not value.__module__.startswith("numba.")
