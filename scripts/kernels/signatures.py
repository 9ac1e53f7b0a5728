"""The list of kernels to precompile. A line has a kernel's module and name, and the types of its arguments."""

from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from numba import types

LIST = Path(__file__).with_name("signatures.txt")


def formatted(kernel: Any, arguments: Sequence[Any]) -> str:
    return f"{kernel.__module__}:{kernel.__name__} [{_listed(arguments)}]"


def parsed(line: str) -> tuple[Any, tuple[Any, ...]]:
    """The kernel, which this imports, and the Numba types of its arguments."""
    name, _, arguments = line.partition(" ")
    names = vars(types) | {"bool": types.boolean, "array": _array, "tuple": _tuple, "named": _named}
    return resolve_name(name), tuple(eval(arguments, names))


def _listed(kinds: Sequence[Any]) -> str:
    return ", ".join(map(_text, kinds))


def _text(kind: Any) -> str:
    if isinstance(kind, types.Array):
        flags = ("" if kind.mutable else ", readonly=True") + ("" if kind.aligned else ", aligned=False")
        shape = "" if (kind.ndim, kind.layout) == (1, "C") else f", {kind.ndim}, {kind.layout!r}"
        return f"array({kind.dtype}{shape}{flags})"
    if isinstance(kind, types.BaseNamedTuple):
        return f"named('{kind.instance_class.__module__}:{kind.instance_class.__name__}', {_listed(kind)})"
    if isinstance(kind, types.BaseTuple):
        return f"tuple({_listed(kind)})"
    if isinstance(kind, types.Omitted):
        return f"Omitted({kind.value!r})"
    return str(kind)


def _array(dtype: Any, dimensions: int = 1, layout: str = "C", **flags: bool) -> Any:
    return types.Array(dtype, dimensions, layout, **flags)


def _tuple(*kinds: Any) -> Any:
    return types.BaseTuple.from_types(kinds)


def _named(name: str, *kinds: Any) -> Any:
    return types.BaseTuple.from_types(kinds, resolve_name(name))
