"""An option is declared once, as an annotated keyword argument of a public function.

The flag, the config key, the help text and the check of its value all come from that declaration:

    @checked
    def rank(graph, *, damping: Annotated[float, Option("chance of following a link", below=1)] = 0.85): ...
"""

import functools
import inspect
import math
import numbers
import os
import types
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.progress import log
from webcomm_spark.core.unused_options import flag_of, unused_options

P = ParamSpec("P")
R = TypeVar("R")

REQUIRED = inspect.Parameter.empty
_KINDS: dict[type, tuple[type, str]] = {
    bool: (bool, "true or false"),
    int: (numbers.Integral, "a whole number"),
    float: (numbers.Real, "a number"),
    str: (str, "text"),
}


@dataclass(frozen=True)
class Option:
    """The help text and the allowed range of a keyword argument."""

    help: str
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    below: float | None = None
    metavar: str | None = None
    is_input: bool = False
    """True for the path of more input. A stored result is out of date once those files change."""
    files_of: Callable[[Any, str], list[str]] | None = None
    """For an input that names further files: from the session and its path, the paths of them all."""
    words: tuple[str, ...] = ()
    """Values that such an option takes besides paths."""
    is_list: bool = False
    """True if its value is a list with commas, to which a repeated flag adds."""
    affects_result: bool = True
    """False for an option that only affects how the work is done, so that a stored result is valid for any value."""


@dataclass(frozen=True)
class Parameter:
    """One declared option of one function."""

    name: str
    kind: type
    choices: tuple[str, ...]
    default: Any
    option: Option

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    def check(self, value: Any) -> Any:
        """Return the value in the declared type, or say what is wrong with it."""
        if value is None and self.default is None:
            return None
        if self.option.is_input and hasattr(value, "sparkSession"):  # Python callers may pass a table
            return value
        if self.option.is_input and isinstance(value, os.PathLike):
            value = os.fspath(value)
        accepted, description = _KINDS[self.kind]
        if self.choices and value not in self.choices:
            raise self._refusal("one of " + ", ".join(self.choices), value)
        if not isinstance(value, accepted) or (isinstance(value, bool) and self.kind is not bool):
            raise self._refusal(description, value)
        value = self.kind(value)
        if self.kind in (int, float):
            self._check_range(value)
        return value

    def _check_range(self, value: float) -> None:
        option = self.option
        bounds = [
            ("at least", option.at_least, option.at_least is None or value >= option.at_least),
            ("above", option.above, option.above is None or value > option.above),
            ("at most", option.at_most, option.at_most is None or value <= option.at_most),
            ("below", option.below, option.below is None or value < option.below),
        ]
        if not math.isfinite(value) or not all(holds for _, _, holds in bounds):
            wanted = " and ".join(f"{word} {limit:g}" for word, limit, _ in bounds if limit is not None)
            raise self._refusal(f"a finite number {wanted}" if math.isinf(value) else wanted, value)

    def _refusal(self, wanted: str, value: Any) -> InputError:
        return InputError(f"{self.flag} must be {wanted}, not {value!r}.")


def parameters_of(function: Callable[..., Any]) -> list[Parameter]:
    """The options that a function declares, in order."""
    parameters = []
    for argument in inspect.signature(function).parameters.values():
        if get_origin(argument.annotation) is not Annotated:
            continue
        kind, option = get_args(argument.annotation)
        if get_origin(kind) in (Union, types.UnionType):
            kind = get_args(kind)[0]
        choices = get_args(kind) if get_origin(kind) is Literal else ()
        parameters.append(
            Parameter(argument.name, str if choices else kind, choices, argument.default, option)
        )
    return parameters


def resolve(function: Callable[..., Any], arguments: dict[str, Any]) -> dict[str, Any]:
    """Every option of the function, checked, with defaults for those not given."""
    values = {}
    for parameter in parameters_of(function):
        value = arguments.get(parameter.name, parameter.default)
        if value is REQUIRED:
            raise InputError(f"{parameter.flag} is required.")
        values[parameter.name] = parameter.check(value)
    for rule in getattr(function, "rules", ()):
        rule(values)
    return values


def requires(rule: Callable[[dict[str, Any]], None]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Declare a check of how options combine, so that the command line can make it before any work."""

    def declare(function: Callable[P, R]) -> Callable[P, R]:
        vars(function)["rules"] = [*getattr(function, "rules", ()), rule]
        return function

    return declare


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Check the declared options on every call, and list them in the docstring.

    The result's facts get the options and, if the first argument is a graph, which graph that was.
    """

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        values = resolve(function, kwargs)
        kwargs.update(values)
        warnings = list(unused_options(function, values).values())
        for warning in warnings:  # before the work, which may be long
            log.warning("%s", warning)
        graph: Any = args[0] if args else kwargs.get("graph")
        provenance = graph._provenance() if hasattr(type(graph), "_provenance") else {}
        result = function(*args, **kwargs)
        if facts := getattr(result, "facts", None):
            facts.details |= provenance
            facts.warnings[:0] = warnings  # advice on an empty result stays last, where summaries look for it
            facts.parameters = {
                name: str(x) if hasattr(x, "sparkSession") else x for name, x in values.items()
            }
        return result

    call.__doc__ = _with_options(function)
    return call


def _with_options(function: Callable[..., Any]) -> str:
    """The docstring, with the declared options added to the end of its section of parameters."""
    lines = []
    for parameter in parameters_of(function):
        kind = " | ".join(map(repr, parameter.choices)) or parameter.kind.__name__
        default = "" if parameter.default is REQUIRED else f", default {parameter.default!r}"
        lines.append(f"\n{parameter.name} : {kind}{default}\n    {parameter.option.help}")
    return (inspect.getdoc(function) or "").replace("\n\nReturns\n", "".join(lines) + "\n\nReturns\n")
