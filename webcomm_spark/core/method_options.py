"""For a command with several methods, each of which owns its options.

A method is a dataclass whose fields are declared like any other option. The command takes the options of all
its methods, and makes the chosen one from its own:

    @dataclass(frozen=True)
    class Flow:
        capacity: Annotated[int, Option("capacity of a link", at_least=1)] = 3

    @checked
    @takes_options_of({"flow": Flow, "dense": Dense})
    def find_communities(graph, *, method: ... = "flow", **options): ...

Methods may use the same name, which is then one flag. An option that the chosen method lacks causes a warning.
"""

import functools
import inspect
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields, replace
from typing import Annotated, Any, ParamSpec, TypeVar, get_args, get_origin

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import Option, requires
from webcomm_spark.core.unused_options import Condition, flag_of, when

M = TypeVar("M")
P = ParamSpec("P")
R = TypeVar("R")


def takes_options_of(
    methods: Mapping[str, type], chosen_by: str = "method", refused_elsewhere: Collection[str] = ()
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Put the methods' options into the function's signature, in place of its `**options`.

    Giving one of `refused_elsewhere` to a method that lacks it is an error rather than a warning.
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
        for name, users in declarations.items():
            if len(users) < len(methods):
                conditions[name].append(when(chosen_by, *users))
        for method, method_class in methods.items():
            for name, further in getattr(method_class, "used_only", {}).items():
                conditions[name] += [_only_for(chosen_by, method, condition) for condition in further]

        def refuse_options_of_others(options: dict[str, Any]) -> None:
            for name in refused_elsewhere:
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


def method_with(method_class: Callable[..., M], options: Mapping[str, Any]) -> M:
    """The method with those of a command's options that it has fields for. None leaves one at the method's default."""
    names = (field.name for field in fields(method_class))  # type: ignore[arg-type]
    return method_class(**{name: options[name] for name in names if options.get(name) is not None})


def _merged(by_method: Mapping[str, inspect.Parameter]) -> inspect.Parameter:
    """One option for several methods' declarations. If their defaults differ, its own is None."""
    first, *others = by_method.values()
    kind, option = get_args(first.annotation)
    share_default = all(other.default == first.default for other in others)
    users: dict[str, list[str]] = defaultdict(list)
    for method, argument in by_method.items():
        declared: Option = get_args(argument.annotation)[1]
        assert replace(declared, help=option.help) == option, (
            f"the methods allow other values for {first.name}"
        )
        has_own_default = not share_default and argument.default is not None
        users[f"{declared.help} (default: {argument.default})" if has_own_default else declared.help].append(
            method
        )
    if len(users) > 1:
        option = replace(
            option, help="; ".join(f"{', '.join(methods)}: {text}" for text, methods in users.items())
        )
    return first.replace(
        kind=inspect.Parameter.KEYWORD_ONLY,
        annotation=Annotated[kind if share_default else kind | None, option],
        default=first.default if share_default else None,
    )


def _only_for(chosen_by: str, method: str, condition: Condition) -> Condition:
    """The condition of one method, which holds whenever another is chosen."""
    return Condition(condition.text, lambda options: options[chosen_by] != method or condition.holds(options))
