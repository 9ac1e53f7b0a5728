"""JSON objects whose keys are the columns: one on each line, or in an array. Also an object of lists by page."""

import re
import shlex
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import pyarrow as pa

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.column_roles import ColumnPlaces, plain, shown
from webcomm_spark.graph.rows.link_exports import BACKLINKS
from webcomm_spark.graph.rows.raw_rows import SAMPLE_ROWS, Rows
from webcomm_spark.ingest.links.list_values import as_cell, as_column, as_text, as_words
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.tables.json_values import DECODER, Container, values_in
from webcomm_spark.ingest.tables.lines import Part, lines_in

_LIST_BY_NAME = re.compile(r"""\s*\{\s*"(?:[^"\\]|\\.)*+"\s*:\s*\[\s*["0-9\]]""")


@dataclass(frozen=True)
class JsonLines:
    header: tuple[str, ...]
    """The keys of the first objects."""
    columns: ColumnPlaces
    container: Container | None = None
    """What the objects lie in, unless each is a line."""
    lines_above = 0

    @property
    def is_splittable(self) -> bool:
        return self.container is None

    def __str__(self) -> str:
        roles = ", ".join(f"{role} from `{self.header[place]}`" for role, place in self.columns.items())
        return "json, a list of targets for each page" if self.container == "object" else f"jsonl, {roles}"

    def read(self, batches: Iterable[Rows], part: Part) -> Iterator[Rows]:
        readers = [
            (self.header[place], "1" if role == "weight" else None, self._reader_of(role))
            for role, place in self.columns.items()
        ]
        for rows in batches:
            lines, table, unreadable = [], [], list(rows.unreadable)
            for line in filter(str.strip, lines_in(rows).to_pylist()):
                if (entry := _object(line)) is None:
                    unreadable.append((line, "the line is not a JSON object"))
                    continue
                try:
                    table.append([as_read(entry.get(key, default)) for key, default, as_read in readers])
                    lines.append(line)
                except ValueError:
                    unreadable.append((line, "a value is an object, a list of lists or broken Unicode"))
            columns = {role: as_column([row[at] for row in table]) for at, role in enumerate(self.columns)}
            yield replace(rows, columns=columns, lines=pa.array(lines, pa.string()), unreadable=unreadable)

    def _reader_of(self, role: str) -> Callable[[object], object]:
        if "target" not in self.columns:  # only links come in lists
            return as_text
        if role in ("source", "target", "weight"):
            return as_cell
        return lambda value: list(map(as_words, value)) if isinstance(value, list) else as_words(value)


def is_json(text: str, lines: list[str]) -> bool:
    """Whether the start of a file, or most of its first lines, is JSON."""
    has_objects = 2 * sum(line.lstrip().startswith('{"') for line in lines) > len(lines)
    return has_objects or bool(re.match(r'\s*(\[\s*)?\{\s*"|\s*\[\s*\[\s*["0-9]', text))


def sniff(
    text: str, lines: list[str], is_whole: bool, least: int, request: ReadOptions, file: str
) -> tuple[JsonLines, list[str]] | None:
    """The layout, and the text of the first objects. None if there are fewer than `least`.

    `text` is the start of the file, and `lines` are its whole lines.
    """
    lines = list(filter(str.strip, lines[:SAMPLE_ROWS]))
    is_by_line = lines and (
        _object(lines[0]) is not None or 2 * sum(map(bool, map(_object, lines))) > len(lines)
    )
    if in_array := text.lstrip().startswith("[") or not is_by_line:
        lines = list(islice(values_in([text], "array", file, is_whole), SAMPLE_ROWS))
    objects = [entry for entry in map(_object, lines) if entry is not None]
    keys = tuple(dict.fromkeys(key for entry in objects for key in entry))
    if (
        request.is_for_links
        and not (request.columns or request.recognises(keys))
        and _has_lists_by_page(text, file)
    ):
        return JsonLines(("source", "targets"), {"source": 0, "target": 1}, "object"), []
    if len(lines) < max(least, 1):
        return None
    if not keys:
        raise InputError(
            f"{file} is JSON, but has no objects.\n`jq -r '.[] | @csv'` turns an array of pairs into a table."
        )
    if not request.columns and not request.recognises(keys):
        raise InputError(
            f"{file}: it is unclear which of the keys {shown(keys)} to read.\n{_columns_hint(objects, request)}"
        )
    return JsonLines(keys, request.columns_of(keys, file), "array" if in_array else None), lines


def _has_lists_by_page(text: str, file: str) -> bool:
    """Whether it is like `{"a": ["b", "c"], "b": []}`."""
    first = (
        islice(values_in([text], "object", file, is_whole=False), SAMPLE_ROWS)
        if _LIST_BY_NAME.match(text)
        else ()
    )
    members = [entry for entry in map(_object, first) if entry]
    are_lists = all(isinstance(member["targets"], list) for member in members)
    return are_lists and len({str(member["source"]) for member in members}) == len(members) > 1


def _columns_hint(objects: list[dict[str, Any]], request: ReadOptions) -> str:
    """Proposes the columns, where the objects have a name and a list."""
    pairs = [pair for entry in objects for pair in entry.items()] if request.is_for_links else []
    page = next((key for key, value in pairs if isinstance(value, str) and "," not in key), None)
    items = {key: value[0] for key, value in pairs if isinstance(value, list) and value and "," not in key}
    names = [key for key, item in items.items() if isinstance(item, str | dict) and key != page]
    if page is None or not names:
        return request.scheme.mend
    key = max(names, key=lambda key: ("link" in key.lower(), "://" in str(items[key])))
    if BACKLINKS.search(plain(key)):
        return f"Pass --columns {shlex.quote(f'{key},{page}')} if `{key}` lists the pages that link to each page."
    return (
        f"Pass --columns {shlex.quote(f'{page},{key}')} if `{key}` lists the pages that each page links to."
    )


def _object(line: str) -> dict[str, Any] | None:
    try:
        value = DECODER.decode(line)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None
