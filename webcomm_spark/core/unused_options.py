"""Options that count only beside certain others. Giving one where it has no effect causes a warning.

    @used_only(iterations=[when("method", "power", "joins")], tolerance=[without("iterations")])
    def pagerank(graph, *, method=..., iterations=..., tolerance=...): ...

It is not an error, since released programs may pass such options.
"""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_exempt = ContextVar[Collection[str]]("exempt_from_warnings", default=())


class Condition(NamedTuple):
    text: str
    """A phrase that completes "--option is for ..."."""
    holds: Callable[[Mapping[str, Any]], bool]
    chooses_methods: bool = False
    """Whether it names values of an option such as --method."""


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def when(name: str, *values: str) -> Condition:
    """The condition that the option has one of the values or, with no values, that it is given."""
    if not values:
        return Condition(f"runs with {flag_of(name)}", lambda options: _is_given(options[name]))
    listed = " or ".join(filter(None, [", ".join(values[:-1]), values[-1]]))
    return Condition(f"{flag_of(name)} {listed}", lambda options: options[name] in values, True)


def without(name: str) -> Condition:
    return Condition(f"runs without {flag_of(name)}", lambda options: not _is_given(options[name]))


def either(first: Condition, second: Condition) -> Condition:
    return Condition(
        f"{first.text}, or {second.text}", lambda options: first.holds(options) or second.holds(options)
    )


def _is_given(value: object) -> bool:
    return value is not None and value is not False


def used_only(**conditions: Sequence[Condition]) -> Callable[[F], F]:
    """Declare, on a function or a method's class, the conditions that must all hold for an option to count."""

    def declare(function: F) -> F:
        function.used_only = conditions  # type: ignore[attr-defined]
        return function

    return declare


def is_used(function: Callable[..., Any], name: str, options: Mapping[str, Any]) -> bool:
    return all(condition.holds(options) for condition in getattr(function, "used_only", {}).get(name, ()))


def methods_of(function: Callable[..., Any], name: str) -> str | None:
    """A phrase such as "--method cores or dense", if the option is only for some methods."""
    conditions = getattr(function, "used_only", {}).get(name, ())
    return next((condition.text for condition in conditions if condition.chooses_methods), None)


def unused_options(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, str]:
    """A warning for each option that is not at its default and has no effect, by the option's name."""
    arguments, warnings = inspect.signature(function).parameters, {}
    for name, conditions in getattr(function, "used_only", {}).items():
        unmet = next((condition for condition in conditions if not condition.holds(options)), None)
        if unmet and options[name] != arguments[name].default and name not in _exempt.get():
            warnings[name] = f"{flag_of(name)} has no effect here. It is for {unmet.text}."
    return warnings


@contextmanager
def exempt_from_warnings(names: Collection[str]) -> Iterator[None]:
    """In this block these options cause no warning, since the user gave them to other commands too."""
    token = _exempt.set(names)
    try:
        yield
    finally:
        _exempt.reset(token)
