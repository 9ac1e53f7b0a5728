"""Machine code that was compiled when the package was built.

A file's name is a digest of all that its code depends on. So a file is valid at any path, and after a change to a
kernel, to Numba, to Python or to the kind of processor it is simply not found.

Numba has no public way to load such code, so this module uses its internals. Whatever fails because they have
changed, the kernel is compiled as usual.
"""

import hashlib
import inspect
import pickle
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, cast

import llvmlite
import numba
import numpy as np
from llvmlite import binding as llvm

FOLDER = Path(__file__).with_name("machine_code")
_X86_64_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
_PACKAGE = __name__.partition(".")[0]


def use_precompiled_code(kernel: Any) -> None:
    with suppress(AttributeError):
        kernel._cache = PrecompiledCache(kernel)


class PrecompiledCache:
    """Takes the place of a kernel's cache in Numba, and passes on to that cache whatever it cannot load."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._fallback = kernel, kernel._cache

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return _load(self._kernel, *arguments, **keywords)
        except Exception:  # the file is absent or damaged, or Numba has changed
            return self._fallback.load_overload(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fallback, name)


def _load(kernel: Any, argument_types: Sequence[Any], context: Any) -> Any:
    from numba.core.compiler import CompileResult

    stored = zlib.decompress(_read(path_of(kernel, argument_types)))  # zlib verifies a checksum
    context.refresh()
    return CompileResult._rebuild(context, *pickle.loads(stored))


def _read(path: Path) -> bytes:
    """Read a file through the module's loader, since a Connect server gets the package as a zip file."""
    return bytes(cast(Any, __spec__.loader).get_data(str(path)))


def serialized(result: Any) -> bytes:
    """What the file of a compiled kernel holds."""
    from numba.core.serialize import dumps

    if result.library.has_dynamic_globals:
        raise ValueError(f"{result.fndesc.qualname} holds addresses that are valid only in this process")
    return zlib.compress(dumps(result._reduce()))


def path_of(kernel: Any, arguments: Sequence[Any]) -> Path:
    """The file for a kernel with arguments of these Numba types."""
    parts = [_toolchain(), *_fingerprint_parts(kernel, set()), *map(_type_fingerprint, arguments)]
    return FOLDER / f"{kernel.__name__}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:32]}.bin"


@cache
def cpu() -> str:
    """LLVM's name for a broad class of processors that has this one, so that the code runs on other machines too."""
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell
        return "generic"
    return "x86-64-v3" if all(map(features.get, _X86_64_V3.split())) else "generic"


def _toolchain() -> tuple[object, ...]:
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    libraries = numba.__version__, llvmlite.__version__, np.__version__.partition(".")[0]
    settings = numba.config.BOUNDSCHECK, numba.config.DEBUGINFO_DEFAULT, repr(numba.config.OPT)
    return llvm.get_process_triple(), cpu(), *python, *libraries, *settings


def _type_fingerprint(kind: Any) -> object:
    # The name of a named tuple's type does not say which field is where.
    if isinstance(kind, numba.types.BaseTuple):
        return str(kind), getattr(kind, "fields", ()), [*map(_type_fingerprint, kind)]
    return str(kind)


def _fingerprint_parts(value: Any, seen: set[int]) -> Iterator[object]:
    """All that Numba would build into the code from this value: for a kernel, its bytecode and its globals."""
    if hasattr(value, "py_func"):
        function = value.py_func
        yield function.__module__, function.__name__, sorted(value.targetoptions.items())
        if id(value) not in seen:
            seen.add(id(value))
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            used = _globals_of(function)
            yield from _fingerprint_parts((function.__code__, function.__defaults__, *cells, *used), seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_exceptiontable
        yield from _fingerprint_parts(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", ())
        for item in value:
            yield from _fingerprint_parts(item, seen)
    elif isinstance(value, np.ndarray):
        yield str(value.dtype), value.shape, value.tobytes()
    elif isinstance(value, ModuleType) or (callable(value) and hasattr(value, "__name__")):
        module = inspect.getmodule(value)  # of an intrinsic, an enumeration or a named tuple
        yield value.__name__, module and _is_ours(module) and inspect.getsource(module)
    else:
        yield repr(value)


def _globals_of(function: Any) -> list[Any]:
    """The values that a function may name, directly or as attributes of the package's modules."""
    names = list(_names(function.__code__))
    scopes, values = [function.__globals__], []
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            if not _is_ours(value):
                values.append(value)
            elif not any(vars(value) is other for other in scopes):
                scopes.append(vars(value))
    return values


def _is_ours(module: Any) -> bool:
    return isinstance(module, ModuleType) and module.__name__.partition(".")[0] == _PACKAGE


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
