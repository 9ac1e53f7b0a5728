"""From the command line and the config file to checked options."""

import argparse
import os
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from webcomm_spark.cli.config import Config, read_config
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import REQUIRED, Parameter, parameters_of, resolve
from webcomm_spark.core.progress import log
from webcomm_spark.core.unused_options import flag_of, methods_of, unused_options
from webcomm_spark.core.version import __version__
from webcomm_spark.ingest.typed_tables.table_names import names_table
from webcomm_spark.registry import COMMANDS, GOALS, RUN, RUN_STAGES, STAGE_COMMANDS, Command

_EXAMPLES = """examples:
  webcomm run links.tsv.gz -o out
  webcomm show out --name https://example.org/
  webcomm pagerank out/graph -o out/pagerank-90 --damping 0.9
  webcomm generate --pages 100000 -o sample

exit codes: 0 done, 2 bad usage or input, 3 did not converge, 1 anything else"""

_INPUTS = {
    "files": ("INPUT", "files, folders or globs, or table:NAME for a table of the catalog"),
    "graph": ("GRAPH", "a folder made by `webcomm ingest`"),
    "run": ("OUT", "a folder with a graph and its results, as `webcomm run` makes"),
    "result": ("RESULT", "a result, or the output of `webcomm run`"),
    "old and new": (
        "OLD NEW",
        "results of `webcomm communities`; if OLD is a glob, its last match that sorts before NEW",
    ),
}
_CHOOSABLE_STAGES = [*list(RUN_STAGES)[1:], "report"]
_LEIDEN_OPTIONS = ("resolution", "weighted", "seed", "shards")
_INPUT_COUNTS: dict[str, int | str] = {"files": "+", "old and new": 2}


@dataclass
class Request:
    command: str
    inputs: list[str]
    output: str | None
    options: dict[str, dict[str, Any]]
    """For each stage, all its options."""
    exempt: dict[str, set[str]]
    """For each, the options that were meant for other commands too, and so cause no warning if it ignores them."""
    wanted: Collection[str]
    """For `run`: the folders to fill, and perhaps `report`."""
    overwrite: bool
    master: str | None
    remote: str | None
    """The URL of a Spark Connect server."""
    conf: dict[str, str]
    quiet: bool
    verbose: bool


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}.\nSee `{self.prog} --help`.")


class _AddToList(argparse.Action):
    def __call__(
        self, parser: object, namespace: argparse.Namespace, value: Any, flag: object = None
    ) -> None:
        earlier = getattr(namespace, self.dest, None)
        setattr(namespace, self.dest, value if earlier is None else f"{earlier},{value}")


def parse(argv: Sequence[str]) -> Request:
    parser = _parser(argv[0] if argv else "")
    if not argv:
        raise InputError(f"a command is needed.\n\n{parser.format_help()}")
    arguments = vars(parser.parse_args(argv))
    name = arguments["command"]
    config = read_config(arguments["config"]) if "config" in arguments else Config()
    options = {stage: _configured(config, stage) for stage in _stages(name)}
    flags = {key: users for key, users in _flags(name).items() if key in arguments}
    for key, users in flags.items():
        for stage, parameter in users:
            options[stage][parameter.name] = arguments[key]
    options = {stage: resolve(STAGE_COMMANDS[stage].function, values) for stage, values in options.items()}
    _refuse_tables_as_folders(name, arguments, options)
    if "overwrite" in arguments and "output" not in arguments:
        log.warning("--overwrite has no effect here. It is for a command that is given -o.")
    common = config.common | arguments
    master, remote = _master_or_remote(arguments, config.common)
    return Request(
        command=name,
        inputs=arguments.get("inputs", []),
        output=arguments.get("output"),
        options=options,
        exempt=_exempt_options(options, flags, config),
        wanted=arguments.get("stages", _CHOOSABLE_STAGES),
        overwrite=common.get("overwrite", False),
        master=master,
        remote=remote,
        conf=config.spark | dict(arguments.get("conf", [])),
        quiet=common.get("quiet", False) and "verbose" not in arguments,
        verbose=common.get("verbose", False) and "quiet" not in arguments,
    )


def _refuse_tables_as_folders(
    name: str, arguments: dict[str, Any], options: dict[str, dict[str, Any]]
) -> None:
    paths = [arguments.get("output")]
    if name != "run" and COMMANDS[name].takes != "files":
        paths += arguments.get("inputs", [])
    paths += [
        options[stage][parameter.name]
        for stage in options
        for parameter in parameters_of(STAGE_COMMANDS[stage].function)
        if parameter.option.metavar in ("RESULT", "CORES")
    ]
    for path in filter(names_table, paths):
        raise InputError(
            f"{path} names a table of the catalog, but graphs, results and outputs are files and folders.\n"
            f"For a path of that name, write ./{path}."
        )


def _master_or_remote(flags: dict[str, Any], configured: dict[str, Any]) -> tuple[str | None, str | None]:
    """A flag wins over the config file, and both win over SPARK_REMOTE."""
    for source in (flags, configured):
        if "master" in source and "remote" in source:
            raise InputError("Give a master or a remote, not both: a Connect server has its own master.")
        if "master" in source or "remote" in source:
            return source.get("master"), source.get("remote")
    return None, os.environ.get("SPARK_REMOTE") or None


def _configured(config: Config, stage: str) -> dict[str, Any]:
    options = config.options_of(STAGE_COMMANDS[stage].name)
    if stage != "clusters":
        return options
    return {key: options[key] for key in options.keys() & {*_LEIDEN_OPTIONS}} | {"method": "leiden"}


def _exempt_options(
    options: dict[str, dict[str, Any]], flags: dict[str, list[tuple[str, Parameter]]], config: Config
) -> dict[str, set[str]]:
    """For each stage: the keys at the top of the config file, and the flags of `run` that some stage uses."""
    exempt = {stage: config.shared.keys() - config.tables.get(stage, {}).keys() for stage in options}
    if "clusters" in options:
        exempt["communities"] |= {*_LEIDEN_OPTIONS}
    unused = {stage: unused_options(STAGE_COMMANDS[stage].function, options[stage]) for stage in options}
    for users in flags.values():
        is_used = any(parameter.name not in unused[stage] for stage, parameter in users)
        for stage, parameter in users:
            (exempt[stage].add if is_used else exempt[stage].discard)(parameter.name)
    return exempt


def _stages(name: str) -> list[str]:
    return list(RUN_STAGES.values()) if name == "run" else [name]


def _flags(name: str) -> dict[str, list[tuple[str, Parameter]]]:
    """Each flag with the stages that it reaches.

    A name that differs in meaning between stages gets the stage's name.
    """
    by_name = defaultdict(list)
    for stage in filter("clusters".__ne__, _stages(name)):
        for parameter in parameters_of(STAGE_COMMANDS[stage].function):
            # A run's communities come from its cores, so the flags of the other methods would only mislead.
            if stage == name or stage != "communities" or not parameter.option.affects_result:
                by_name[parameter.name].append((stage, parameter))
    flags = {}
    for key, users in by_name.items():
        if all(parameter == users[0][1] for _, parameter in users):
            flags[key] = users
        else:
            flags |= {f"{stage}_{key}": [(stage, parameter)] for stage, parameter in users}
    if name == "run":  # the clusters share these flags with other stages, though their help texts differ
        for parameter in parameters_of(STAGE_COMMANDS["clusters"].function):
            if parameter.name in _LEIDEN_OPTIONS:
                flags.setdefault(parameter.name, []).append(("clusters", parameter))
    return flags


def _parser(chosen: str) -> _Parser:
    """Only the chosen command gets its arguments, since reading them imports its code."""
    parser = _Parser(
        prog="webcomm",
        usage="webcomm COMMAND [options]",
        description=f"Rankings and communities from a web crawl, on Apache Spark.\n\n{_commands_by_goal()}",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"webcomm {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True, help=argparse.SUPPRESS)
    for command in (RUN, *COMMANDS.values()):
        subparser = commands.add_parser(
            command.name,
            description=f"{command.summary[0].upper()}{command.summary[1:]}.",
            usage=_usage(command),
            prog=f"webcomm {command.name}",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        if command.name == chosen:
            _add_arguments(subparser, command)
    return parser


def _commands_by_goal() -> str:
    return "\n\n".join(
        "\n".join([f"{goal}:", *(f"    {command.name:<13} {command.summary}" for command in commands)])
        for goal, commands in GOALS.items()
    )


def _usage(command: Command) -> str:
    words = ["webcomm", command.name]
    if command.takes in _INPUTS:
        words.append(_INPUTS[command.takes][0] + ("..." if command.takes == "files" else ""))
    if command.output:
        words.append(
            f"[-o {command.output[1:]}" if command.output.startswith("[") else f"-o {command.output}"
        )
    return " ".join([*words, "[options]"])


def _add_arguments(parser: argparse.ArgumentParser, command: Command) -> None:
    if command.takes in _INPUTS:
        metavar, text = _INPUTS[command.takes]
        parser.add_argument("inputs", nargs=_INPUT_COUNTS.get(command.takes, 1), metavar=metavar, help=text)
    if output := command.output:
        required = not output.startswith("[")
        parser.add_argument(
            "-o", "--output", required=required, metavar=output.strip("[]"), help="where to write"
        )
    if command is RUN:
        text = f"make the graph and only these, with what they need (default: {','.join(_CHOOSABLE_STAGES)})"
        parser.add_argument("--stages", type=_stage_list, metavar="LIST", help=text)
    groups: dict[str | None, argparse._ActionsContainer] = {None: parser}
    for key, users in _flags(command.name).items():
        if (heading := _heading(command, users)) not in groups:
            groups[heading] = parser.add_argument_group(heading)
        _add_option(groups[heading], key, users[0][1])

    common = parser.add_argument_group("common options")
    common.add_argument(
        "--overwrite", action="store_true", help="replace a different result, once the new one is whole"
    )
    common.add_argument("--config", metavar="FILE", help="TOML file of options; flags win")
    common.add_argument("--master", metavar="URL", help="Spark master (default: local mode on all cores)")
    common.add_argument(
        "--remote", metavar="URL", help="Spark Connect server, as sc://HOST:PORT (default: SPARK_REMOTE)"
    )
    common.add_argument("--conf", action="append", type=_setting, metavar="KEY=VALUE", help="a Spark setting")
    noise = common.add_mutually_exclusive_group()
    noise.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    noise.add_argument("--verbose", action="store_true", help="show Spark's own log")


def _heading(command: Command, users: list[tuple[str, Parameter]]) -> str | None:
    """An option stands under the stages of a run that it reaches, or else under the methods that it is for."""
    if command is RUN:
        stages = [stage for stage, _ in users]
        return f"for {' and '.join(stages)}" if len(stages) <= 2 else None
    methods = methods_of(command.function, users[0][1].name)
    return methods and f"for {methods}"


def _add_option(parser: argparse._ActionsContainer, key: str, parameter: Parameter) -> None:
    flag, text = flag_of(key), parameter.option.help.replace("%", "%%")
    if parameter.kind is bool:
        parser.add_argument(flag, action="store_true", help=text)
        return
    if parameter.default not in (None, REQUIRED):
        text += f" (default: {parameter.default})"
    metavar = (
        "|".join(parameter.choices) or parameter.option.metavar or {int: "N", float: "X"}.get(parameter.kind)
    )
    action = _AddToList if parameter.option.is_list else "store"
    parser.add_argument(
        flag,
        action=action,
        type=parameter.kind,
        choices=parameter.choices or None,
        metavar=metavar,
        help=text,
    )


def _stage_list(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if unknown := [name for name in names if name not in _CHOOSABLE_STAGES]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(_CHOOSABLE_STAGES)}")
    return names


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key, value
