from dataclasses import dataclass
from typing import Annotated

import pytest

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.method_options import make_method, takes_options_of
from webcomm_spark.core.options import Option, checked, parameters_of


@dataclass
class Short:
    steps: Annotated[int, Option("steps to take", at_least=1)] = 2


@dataclass
class Long:
    steps: Annotated[int, Option("steps to take", at_least=1)] = 9
    seed: Annotated[int, Option("seed")] = 0


def command_of(methods, **rules):
    @checked
    @takes_options_of(methods, **rules)
    def walk(*, method: Annotated[str, Option("how to walk")] = "short", **options):
        return make_method(methods[method], options)

    return walk


def test_a_shared_option_is_one_flag_and_each_method_keeps_its_default():
    walk = command_of({"short": Short, "long": Long})
    assert (walk(), walk(method="long"), walk(steps=5)) == (Short(2), Long(9, 0), Short(5))
    helps = {parameter.name: parameter.option.help for parameter in parameters_of(walk)}
    assert helps["steps"] == "short: steps to take (default: 2); long: steps to take (default: 9)"


def test_options_of_no_method_or_of_another_are_refused():
    walk = command_of({"short": Short, "long": Long}, error_if_unused=["seed"])
    with pytest.raises(TypeError, match="stepps"):
        walk(stepps=3)
    with pytest.raises(InputError, match="--seed is for --method long, not short"):
        walk(seed=1)


def test_methods_must_agree_on_the_type_of_a_shared_option():
    @dataclass
    class Fractional:
        steps: Annotated[float, Option("steps to take", at_least=1)] = 2

    with pytest.raises(TypeError, match=r"`steps` needs .* in short and fractional"):
        command_of({"short": Short, "fractional": Fractional})
