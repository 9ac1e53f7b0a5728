"""The manual's tables of commands and of methods, made from the code.

A page asks for one with a line `<!-- table: commands -->` or `<!-- table: methods of COMMAND -->`. The table's rows
follow that line.
"""

import inspect
import re

from webcomm_spark.core.options import parameters_of
from webcomm_spark.registry import COMMANDS, GOALS

_TABLE = re.compile(r"^<!-- table: (.*?) -->\n(?:\|.*\n)*", re.MULTILINE)


def with_tables(page: str) -> str:
    def filled(match: re.Match[str]) -> str:
        name = match[1]
        header, *rows = (
            _commands() if name == "commands" else _methods(name.removeprefix("methods of "), page)
        )
        lines = [header, ["---"] * len(header), *rows]
        return f"<!-- table: {name} -->\n" + "".join(f"| {' | '.join(cells)} |\n" for cells in lines)

    return _TABLE.sub(filled, page)


def _commands() -> list[list[str]]:
    rows = [["to", "command", "does"]]
    for goal, commands in GOALS.items():
        rows += [
            ["" if place else goal, f"`{command.name}`", command.summary]
            for place, command in enumerate(commands)
        ]
    return rows


def _methods(command: str, page: str) -> list[list[str]]:
    """A method's name leads to its section, if the page has one."""
    declared = vars(COMMANDS[command].function)
    rows = [[f"`--{declared['chosen_by']}`", "gives", "its options"]]
    for name, method in declared["methods"].items():
        has_section = re.search(rf"^#+ {name}$", page, re.MULTILINE | re.IGNORECASE)
        summary = (inspect.getdoc(method) or "").splitlines()[0].removesuffix(".")
        flags = ", ".join(f"`{parameter.flag}`" for parameter in parameters_of(method))
        rows.append([f"[`{name}`](#{name})" if has_section else f"`{name}`", summary, flags])
    return rows
