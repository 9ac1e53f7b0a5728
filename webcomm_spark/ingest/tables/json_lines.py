"""JSON Lines: an object a line, whose keys are the columns."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from webcomm_spark.graph.columns import shown
from webcomm_spark.graph.raw import SAMPLE_ROWS, Rows
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.tables.lines import Part, lines_in
from webcomm_spark.runtime.errors import InputError

# Numbers stay as they are written, so that no id loses a digit.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


@dataclass(frozen=True)
class JsonLines:
    keys: dict[str, str]
    """By role."""
    lines_above = 0
    is_splittable = True

    def __str__(self) -> str:
        return "jsonl, " + ", ".join(f"{role} from `{key}`" for role, key in self.keys.items())

    def read(self, batches: Iterable[Rows], part: Part) -> Iterator[Rows]:
        keys = [(key, "1" if role == "weight" else None) for role, key in self.keys.items()]
        for rows in batches:
            lines, table, unreadable = [], [], list(rows.unreadable)
            for line in filter(str.strip, lines_in(rows).to_pylist()):
                found = _object(line)
                cells = [_text(found.get(key, default)) for key, default in keys] if found is not None else []
                if found is None:
                    unreadable.append((line, "the line is not a JSON object"))
                elif not all(cell is None or isinstance(cell, str) for cell in cells):
                    unreadable.append((line, "a value is a list, an object or broken Unicode"))
                else:
                    lines.append(line)
                    table.append(cells)
            columns = {
                role: pa.array([cells[at] for cells in table], pa.string())
                for at, role in enumerate(self.keys)
            }
            yield replace(rows, columns=columns, lines=pa.array(lines, pa.string()), unreadable=unreadable)


def is_json(lines: list[str]) -> bool:
    """Whether some first lines are JSON, of this kind or of another."""
    has_objects = 2 * sum(line.lstrip().startswith('{"') for line in lines) > len(lines)
    return has_objects or bool(re.match(r'\s*(\[\s*)?\{\s*"|\s*\[\s*\[\s*["0-9]', "".join(lines)))


def sniff(lines: list[str], request: ReadOptions, file: str) -> JsonLines:
    objects = (_object(line) for line in lines[:SAMPLE_ROWS])
    keys = list(dict.fromkeys(key for found in objects for key in found or ()))
    if not keys or next(filter(str.strip, lines)).lstrip().startswith("["):
        raise InputError(
            f"{file} is not JSON Lines, which has one whole object on each line.\n"
            "`jq -c '.[]'` turns an array of objects into that."
        )
    if not request.columns and not request.scheme.recognises(keys):
        raise InputError(
            f"{file}: it is unclear which of the keys {shown(keys)} to read.\n{request.scheme.mend}"
        )
    return JsonLines({role: keys[place] for role, place in request.columns_of(keys, file).items()})


def _object(line: str) -> dict[str, Any] | None:
    try:
        found = _DECODER.decode(line)
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None


def _text(value: object) -> object:
    """The value as text, if it has such a form."""
    if isinstance(value, str) and not value.isascii():
        try:
            value.encode()
        except UnicodeEncodeError:  # half of a surrogate pair
            return [value]
    return json.dumps(value) if isinstance(value, bool) else value
