"""What a program may rely on, read as a user would read it: from `--help` and from Python's signatures.

`python -m tests.release.interface` prints it as JSON. interface.json is that output for release 0.1.0.
"""

import contextlib
import inspect
import io
import json
import re
from typing import Annotated, Literal, get_args, get_origin
from unittest import mock

import webcomm_spark
from webcomm_spark.cli.main import main
from webcomm_spark.report.report import report

COMMON_METHODS = ("save", "close")
DOCUMENTED_METHODS = {
    "WebGraph": ("from_links", "from_graphframe", "to_graphframe", "load", *COMMON_METHODS),
    "Result": COMMON_METHODS,
}


def describe():
    """A flat dictionary, so that a later release may have more keys but must keep each of these."""
    return dict(sorted([*_command_line(), *_python()]))


def _help(*command):
    with (
        mock.patch.dict("os.environ", COLUMNS="1000"),
        contextlib.redirect_stdout(io.StringIO()) as text,
        contextlib.suppress(SystemExit),
    ):
        main([*command, "--help"])
    return re.sub(r"\n {10,}", "  ", text.getvalue())  # a long flag has its text on the next line


def _command_line():
    for command in re.findall(r"^    (\w+)", _help(), re.MULTILINE):
        text = _help(command)
        yield f"webcomm {command}", text.splitlines()[0]
        for spellings, explanation in re.findall(r"^  (-.*?)  +(.*)", text, re.MULTILINE):
            default = re.search(r"\(default: ([^\s)]+)\)$", explanation)
            value = spellings.split(", ")[-1].partition(" ")[2]
            for flag in re.findall(r"(?:^|, )(-[\w-]+)", spellings):
                yield f"webcomm {command} {flag}", "takes a value" if value else "is a switch"
                if default:
                    yield f"webcomm {command} {flag} default", default[1]
                for word in re.findall(r"[a-z][a-z-]*", value):
                    yield f"webcomm {command} {flag} {word}", "is a choice"


def _python():
    yield from _signature("report.report.report", report)
    for name in set(webcomm_spark.__all__) - {"__version__"}:
        value = getattr(webcomm_spark, name)
        if not inspect.isclass(value):
            yield from _signature(name, value)
        elif issubclass(value, Exception):
            yield f"{name} exit code", value.exit_code
            for base in (webcomm_spark.WebcommError, ValueError):
                if issubclass(value, base):
                    yield f"{name} is caught as {base.__name__}", True
        for method in DOCUMENTED_METHODS.get(name, ()):
            yield from _signature(f"{name}.{method}", getattr(value, method))


def _signature(name, function):
    arguments = inspect.signature(function).parameters.values()
    # A new argument with no default would break every call.
    yield f"{name}() needs", ", ".join(each.name for each in arguments if each.default is each.empty)
    for place, argument in enumerate(arguments):
        key = f"{name}({argument.name})"
        yield key, "required" if argument.default is argument.empty else repr(argument.default)
        if argument.kind is not argument.KEYWORD_ONLY:
            yield f"{key} position", place
        for choice in _choices(argument.annotation):
            yield f"{key} {choice}", "is a choice"


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    inner = get_args(annotation)[:1] if get_origin(annotation) is Annotated else get_args(annotation)
    return [choice for each in inner for choice in _choices(each)]


if __name__ == "__main__":
    print(json.dumps(describe(), indent=0))
