"""From the bytes of a table in any text format to its rows. Nothing here needs Spark."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from webcomm_spark.graph.raw import Rows
from webcomm_spark.ingest.compression import intact, peek
from webcomm_spark.ingest.files import HEAD_BYTES, kind_of
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.tables import access_log, json_lines, matrix_market, sniff, zipped
from webcomm_spark.ingest.tables.delimited import Delimited, records
from webcomm_spark.ingest.tables.lines import (
    MAX_LINE_BYTES,
    UNDECLARED,
    Part,
    Stripe,
    encoding_of,
    lines_in,
    lines_of,
    without_first,
)
from webcomm_spark.runtime.errors import InputError

_LEAST_LINES = 20
_ALL = Stripe()
_IGNORED_OPTIONS: dict[type, tuple[str, tuple[str, ...]]] = {
    Delimited: ("delimited text", ()),
    access_log.AccessLog: ("access logs", ("columns",)),
    json_lines.JsonLines: ("JSON Lines", ("decimal",)),
    matrix_market.MatrixMarket: ("Matrix Market files", ("columns", "decimal")),
}
"""A layout's name, and the options that it has no use for."""


@dataclass(frozen=True)
class Table:
    """All that is needed to read a table, from its start or from any line."""

    request: ReadOptions
    encoding: str
    layout: Delimited | access_log.AccessLog | json_lines.JsonLines | matrix_market.MatrixMarket

    @property
    def is_splittable(self) -> bool:
        return self.layout.is_splittable and self.encoding in ("utf-8", UNDECLARED)

    @property
    def can_be_striped(self) -> bool:
        """Visits must keep their order, and the rows of a matrix are counted."""
        return isinstance(self.layout, Delimited | json_lines.JsonLines) and not self.request.is_for_visits

    def read(self, blocks: Iterable[bytes], file: str, part: Part, stripe: Stripe = _ALL) -> Iterator[Rows]:
        lines = without_first(
            lines_of(blocks, self.encoding, file), 0 if part == "later" else self.layout.lines_above
        )
        if isinstance(self.layout, Delimited):
            lines = records(lines, self.layout.separator, self.layout.width)
        yield from map(self.request.selected, self.layout.read(stripe.lines(lines), part))
        name, ignored = _IGNORED_OPTIONS[type(self.layout)]
        if warnings := self.request.warnings_for(name, *ignored):
            yield Rows(file, warnings=warnings)


def table_of(head: bytes, is_whole: bool, request: ReadOptions, file: str) -> Table | None:
    """How to read a table that begins with these bytes. None if they hold no row, or too few to tell."""
    encoding = encoding_of(head, request.encoding, file)
    lines = [line for rows in lines_of([head], encoding, file) for line in lines_in(rows).to_pylist()]
    if not is_whole:
        lines = lines[:-1]
        if len(lines) < _LEAST_LINES and len(head) < MAX_LINE_BYTES:
            return None
    start, chosen = list(islice(filter(str.strip, lines), _LEAST_LINES)), request.format
    if not start:
        return None
    if request.is_for_visits and access_log.is_access_log(start):
        return Table(request, encoding, access_log.AccessLog())
    if chosen == "mtx" or (chosen == "auto" and re.match(matrix_market.START, start[0])):
        return Table(request, encoding, matrix_market.sniff(lines, file))
    if chosen == "jsonl" or (chosen == "auto" and json_lines.is_json(start)):
        return Table(request, encoding, json_lines.sniff(lines, request, file))
    layout = sniff.sniff(lines, request, file)
    return None if layout is None else Table(request, encoding, layout)


def read_file(
    stored: Iterable[bytes], file: str, request: ReadOptions, may_be_zip: bool = True
) -> Iterator[Rows]:
    """The rows of a whole file, however it is compressed."""
    start, blocks = peek(intact(stored, file), 64)
    kind = kind_of(start)
    if kind == "zip" and may_be_zip:
        as_sheet = replace(request, format="csv", encoding="utf-8")
        for name, content, is_sheet in zipped.members(
            blocks, file, lambda row: sniff.names_the_columns(row, request)
        ):
            yield from read_file(content, name, as_sheet if is_sheet else request, may_be_zip=False)
        return
    if kind != "text" or request.format == "xlsx":
        raise InputError(
            f"{file} is not the kind of table that was expected: its content is {kind}.\n"
            "Check --format. Unpack a zip file that holds more than text, and keep other formats out of a "
            "folder of many parts."
        )
    for size in (HEAD_BYTES, 16 * HEAD_BYTES, 2 * MAX_LINE_BYTES):
        head, blocks = peek(blocks, size)
        if table := table_of(head, len(head) < size, request, file):
            yield from table.read(blocks, file, "whole")
            return
        if len(head) < size:
            return
    raise InputError(
        f"{file} has no row in its first {size >> 20} MiB. A line may have {MAX_LINE_BYTES >> 20} MiB."
    )
