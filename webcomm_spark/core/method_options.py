"""For a command with several methods, each of which owns its options.

A method is a dataclass whose fields are declared like any other option. The command takes the options of all
its methods, and passes to the chosen method those that it declares:

    @dataclass(frozen=True)
    class Flow:
        capacity: Annotated[int, Option("capacity of a link", at_least=1)] = 3

    @checked
    @takes_options_of({"flow": Flow, "dense": Dense})
    def find_communities(graph, *, method: ... = "flow", **options): ...

Each such field has a default. Methods may share a name, with the same type and range, which is then one flag. An
option that the chosen method lacks causes a warning.
"""

import functools
import inspect
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields, replace
from typing import Annotated, Any, ParamSpec, TypeVar, get_args, get_origin

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import REQUIRED, requires
from webcomm_spark.core.unused_options import Condition, flag_of, when

M = TypeVar("M")
P = ParamSpec("P")
R = TypeVar("R")


def takes_options_of(
    methods: Mapping[str, type], chosen_by: str = "method", error_if_unused: Collection[str] = ()
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Put the methods' options into the function's signature, in place of its `**options`.

    Giving one of `error_if_unused` to a method that lacks it is an error rather than a warning.
    """

    def declare(function: Callable[P, R]) -> Callable[P, R]:
        declarations: dict[str, dict[str, inspect.Parameter]] = defaultdict(dict)
        for method, method_class in methods.items():
            for argument in inspect.signature(method_class).parameters.values():
                if get_origin(argument.annotation) is Annotated:
                    declarations[argument.name][method] = argument
        signature = inspect.signature(function)
        *common, _ = signature.parameters.values()
        signature = signature.replace(parameters=[*common, *map(_merged, declarations.values())])

        conditions = defaultdict[str, list[Condition]](list)
        for name, declaring in declarations.items():
            if len(declaring) < len(methods):
                conditions[name].append(when(chosen_by, *declaring))
        for method, method_class in methods.items():
            for name, further in getattr(method_class, "used_only", {}).items():
                conditions[name] += [_only_for(chosen_by, method, condition) for condition in further]

        def refuse_options_of_others(options: dict[str, Any]) -> None:
            for name in error_if_unused:
                is_given = options[name] != signature.parameters[name].default
                if is_given and (chosen := options[chosen_by]) not in declarations[name]:
                    raise InputError(
                        f"{flag_of(name)} is for {conditions[name][0].text}, not {chosen}. Leave it out."
                    )

        @requires(refuse_options_of_others)
        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            signature.bind(*args, **kwargs)  # `**options` alone would take a misspelt name
            return function(*args, **kwargs)

        vars(call).update(methods=methods, chosen_by=chosen_by)  # for the manual's tables
        vars(call).update(__signature__=signature, used_only=getattr(function, "used_only", {}) | conditions)
        return call

    return declare


def make_method(method_class: Callable[..., M], options: Mapping[str, Any]) -> M:
    """The method with those of a command's options that it has fields for. None leaves one at the method's default."""
    names = (field.name for field in fields(method_class))  # type: ignore[arg-type]
    return method_class(**{name: options[name] for name in names if options.get(name) is not None})


def _merged(by_method: Mapping[str, inspect.Parameter]) -> inspect.Parameter:
    """One option for several methods' declarations of a name. If their defaults differ, its default is None."""
    first, *others = by_method.values()
    kind, option = get_args(first.annotation)
    share_default = all(other.default == first.default for other in others)
    methods_by_help: dict[str, list[str]] = defaultdict(list)
    for method, argument in by_method.items():
        method_kind, declared = get_args(argument.annotation)
        is_alike = method_kind | None == kind | None and replace(declared, help=option.help) == option
        if not is_alike or argument.default is REQUIRED:
            raise TypeError(
                f"`{first.name}` needs a default, and one type and range, in {' and '.join(by_method)}."
            )
        shows_default = not share_default and argument.default is not None
        text = f"{declared.help} (default: {argument.default})" if shows_default else declared.help
        methods_by_help[text].append(method)
    if len(methods_by_help) > 1:
        texts = (f"{', '.join(methods)}: {text}" for text, methods in methods_by_help.items())
        option = replace(option, help="; ".join(texts))
    return first.replace(
        kind=inspect.Parameter.KEYWORD_ONLY,
        annotation=Annotated[kind if share_default else kind | None, option],
        default=first.default if share_default else None,
    )


def _only_for(chosen_by: str, method: str, condition: Condition) -> Condition:
    """Apply a condition only when this method is chosen."""
    return Condition(condition.text, lambda options: options[chosen_by] != method or condition.holds(options))
