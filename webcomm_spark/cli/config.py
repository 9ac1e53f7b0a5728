"""The TOML config file: options at the top for every command that has them, and a table for each command."""

import difflib
import tomllib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import Parameter, parameters_of
from webcomm_spark.registry import COMMANDS

_COMMON = {"overwrite": bool, "quiet": bool, "verbose": bool, "master": str, "remote": str}


@dataclass
class Config:
    common: dict[str, Any] = field(default_factory=dict)
    shared: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    spark: dict[str, str] = field(default_factory=dict)

    def options_of(self, command: str) -> dict[str, Any]:
        parameters = _parameters(command)
        shared = {
            key: value
            for key, value in self.shared.items()
            if key in parameters and not _is_for_others(parameters[key], value)
        }
        return shared | self.tables.get(command, {})


def _is_for_others(parameter: Parameter, value: object) -> bool:
    """Whether the value is a choice that only other commands offer, as `method = "power"` is."""
    if not parameter.choices or value in parameter.choices:
        return False
    namesakes = (_parameters(command).get(parameter.name) for command in COMMANDS)
    return any(other and value in other.choices for other in namesakes)


def read_config(path: str) -> Config:
    try:
        content = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the config file {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    config = Config()
    any_command = {key for command in COMMANDS for key in _parameters(command)}
    for key, value in _underscored(content).items():
        if key == "spark" and isinstance(value, dict):
            config.spark = dict(_flattened(value, ""))
        elif key in COMMANDS and isinstance(value, dict):
            config.tables[key] = _underscored(value)
            for option in config.tables[key]:
                _require_known(option, _parameters(key), f"{path}: [{key}]")
        elif key in _COMMON:
            if not isinstance(value, _COMMON[key]):
                raise InputError(f"{path}: {key} must be a {_COMMON[key].__name__}, not {value!r}.")
            config.common[key] = value
        else:
            _require_known(key, any_command, path, others=[*COMMANDS, *_COMMON, "spark"])
            config.shared[key] = value
    return config


def _parameters(command: str) -> dict[str, Parameter]:
    return {parameter.name: parameter for parameter in parameters_of(COMMANDS[command].function)}


def _underscored(table: dict[str, Any]) -> dict[str, Any]:
    return {key.replace("-", "_"): value for key, value in table.items()}


def _flattened(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    """TOML reads `spark.driver.memory` without quotes as nested tables."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            name = prefix + key
            yield (
                name if name.startswith("spark.") else f"spark.{name}",
                str(value).lower() if isinstance(value, bool) else str(value),
            )


def _require_known(key: str, known: Iterable[str], place: str, others: Iterable[str] = ()) -> None:
    if key not in known:
        close = difflib.get_close_matches(key, [*known, *others], n=1)
        raise InputError(
            f"{place} has no option `{key}`." + (f" Did you mean `{close[0]}`?" if close else "")
        )
