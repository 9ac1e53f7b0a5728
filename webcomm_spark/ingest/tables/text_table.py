"""From the bytes of a table in any text format to its rows. Nothing here needs Spark."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import cast

import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.column_roles import LINKS, plain
from webcomm_spark.graph.rows.raw_rows import SAMPLE_ROWS, Rows
from webcomm_spark.ingest.decoding.encodings import TextEncoding, encoding_of
from webcomm_spark.ingest.decoding.other_formats import refuse_metis, refuse_other_formats
from webcomm_spark.ingest.links.link_table import DelimitedFacts, LinkTable, link_table, without_header
from webcomm_spark.ingest.partitions import partition_values, with_optional_partition_columns
from webcomm_spark.ingest.request import Format, ReadOptions
from webcomm_spark.ingest.tables import (
    access_log,
    adjacency,
    crawler_dumps,
    edge_lists,
    json_lines,
    list_lines,
    matrix_market,
    sniff,
    w3c_log,
)
from webcomm_spark.ingest.tables.access_log import AccessLog
from webcomm_spark.ingest.tables.adjacency import AdjacencyList
from webcomm_spark.ingest.tables.crawler_dumps import HeritrixLog, NutchLinkDump
from webcomm_spark.ingest.tables.delimited import Delimited, records
from webcomm_spark.ingest.tables.edge_lists import EdgeList
from webcomm_spark.ingest.tables.json_lines import JsonLines
from webcomm_spark.ingest.tables.json_values import values_as_lines
from webcomm_spark.ingest.tables.lines import (
    MAX_LINE_BYTES,
    Part,
    Stripe,
    lines_in,
    lines_of,
    without_first,
)
from webcomm_spark.ingest.tables.list_lines import ListLines
from webcomm_spark.ingest.tables.matrix_market import MatrixMarket
from webcomm_spark.ingest.tables.w3c_log import W3cLog

_LEAST_LINES = 20
_ALL = Stripe()
_IGNORED_OPTIONS: dict[type, tuple[str, tuple[str, ...]]] = {
    Delimited: ("delimited text", ()),
    EdgeList: ("edge lists", ()),
    AccessLog: ("access logs", ("columns",)),
    W3cLog: ("W3C extended logs", ("columns",)),
    AdjacencyList: ("adjacency lists", ("columns", "decimal")),
    HeritrixLog: ("crawl logs", ("columns", "decimal")),
    NutchLinkDump: ("dumps of Nutch", ("columns", "decimal")),
    JsonLines: ("JSON Lines", ("decimal", "quotes", "separators")),
    ListLines: ("lists", ()),
    MatrixMarket: ("Matrix Market files", ("columns", "decimal")),
}
"""A layout's name, and the options that it has no use for."""


@dataclass(frozen=True)
class TextTable:
    """All that is needed to read a table, from its start or from any line."""

    request: ReadOptions
    encoding: TextEncoding
    layout: (
        Delimited
        | EdgeList
        | AccessLog
        | W3cLog
        | AdjacencyList
        | JsonLines
        | ListLines
        | MatrixMarket
        | HeritrixLog
        | NutchLinkDump
    )
    links: LinkTable | None = None
    """None for a table of other things, such as pages or visits."""

    def __str__(self) -> str:
        tool = self.links.filter.export.tool if self.links else ""
        return f"an export of {tool}: {self.layout}" if tool else str(self.layout)

    @property
    def is_splittable(self) -> bool:
        return self.layout.is_splittable and self.encoding.has_ascii_line_ends

    @property
    def can_be_striped(self) -> bool:
        """Visits and Nutch's lines must keep their order, and the rows of a matrix are counted."""
        return not (self.request.is_for_visits or isinstance(self.layout, MatrixMarket | NutchLinkDump))

    def read(self, blocks: Iterable[bytes], file: str, part: Part, stripe: Stripe = _ALL) -> Iterator[Rows]:
        if isinstance(self.layout, JsonLines) and self.layout.container:
            lines = values_as_lines(blocks, self.encoding, self.layout.container, file, part == "whole")
        else:
            lines = lines_of(blocks, self.encoding, file)
        for rows in self._parsed(lines, part, stripe):
            rows = with_optional_partition_columns(rows, self.request)
            yield from self.links.links_in(rows) if self.links else [rows]
        name, ignored = _IGNORED_OPTIONS[type(self.layout)]
        if warnings := self.request.warnings_for(name, *ignored):
            yield Rows(file, warnings=warnings)

    def sample(self, first_lines: list[str], file: str) -> Rows:
        lines = pa.array(first_lines[: self.layout.lines_above + SAMPLE_ROWS], pa.string())
        return next(self._parsed([Rows(file, lines=lines)], "first", _ALL))

    def _parsed(self, lines: Iterable[Rows], part: Part, stripe: Stripe) -> Iterator[Rows]:
        lines = without_first(lines, 0 if part == "later" else self.layout.lines_above)
        if self.request.separators and not isinstance(self.layout, JsonLines):
            lines = (
                replace(rows, lines=_with_tabs(lines_in(rows), self.request.separators)) for rows in lines
            )
        delimited = self.layout.entries if isinstance(self.layout, EdgeList) else self.layout
        if isinstance(delimited, Delimited) and delimited.has_quoting:
            lines = records(lines, delimited.separator, delimited.width)
        return self.layout.read(stripe.lines(lines), part)


def _with_tabs(lines: pa.Array, separators: str) -> pa.Array:
    """The lines with a tab for each of the user's separators. A run of spaces is one separator."""
    marks = "|".join(map(re.escape, {*separators, "\t"} - {" "}))
    if " " not in separators:
        return pc.replace_substring_regex(lines, marks, "\t")
    return pc.replace_substring_regex(pc.utf8_trim(lines, " "), f" *(?:{marks}) *| +", "\t")


def table_of(head: bytes, is_whole: bool, request: ReadOptions, file: str) -> TextTable | None:
    """How to read a table that begins with these bytes. None if they hold no row, or too few to tell."""
    refuse_other_formats(head, file)
    encoding = encoding_of(head, request.encoding, file, request.has_encoding_flag)
    lines = [line for rows in lines_of([head], encoding, file) for line in lines_in(rows).to_pylist()]
    lines = lines if is_whole else lines[:-1]
    least = 0 if is_whole or len(head) >= MAX_LINE_BYTES else _LEAST_LINES
    start, chosen = list(islice(filter(str.strip, lines), _LEAST_LINES)), request.format
    # A JSON document may have no line end at all.
    text = codecs.decode(head, encoding.name, "replace").removeprefix("\ufeff")
    if chosen == "jsonl" or (chosen == "auto" and json_lines.is_json(text, start)):
        sniffed = json_lines.sniff(text, lines, is_whole, least, request, file)
        return sniffed and _json_table(*sniffed, request, encoding, file)
    if not start or len(lines) < least:
        return None
    if request.is_for_visits and w3c_log.is_w3c_log(start):
        return TextTable(request, encoding, W3cLog())
    if request.is_for_visits and access_log.is_access_log(start):
        return TextTable(request, encoding, access_log.sniff(lines))
    if request.is_for_lists:
        if not (table_format := list_lines.header_format(lines, request.scheme)):
            entries = list_lines.sniff(lines, request.scheme)
            return TextTable(request, encoding, entries) if entries else None
        request = replace(request, format=cast(Format, table_format))
    if request.is_for_links and chosen == "auto" and not request.columns:
        refuse_metis(lines, is_whole, file)
    return _text_table(lines, request, encoding, file)


def _json_table(
    layout: JsonLines, objects: list[str], request: ReadOptions, encoding: TextEncoding, file: str
) -> TextTable:
    table = TextTable(request, encoding, layout)
    if not request.is_for_links:
        return table
    return replace(
        table, links=link_table(request, layout.header, layout.columns, table.sample(objects, file))
    )


def _text_table(
    given_lines: list[str], options: ReadOptions, encoding: TextEncoding, file: str
) -> TextTable | None:
    lines, request = given_lines, options
    if request.separators:
        lines = _with_tabs(pa.array(lines, pa.string()), request.separators).to_pylist()
        request = replace(
            request, format="adjlist" if request.format == "adjlist" else "tsv", quotes="literal"
        )
    if request.is_for_links and (layout := _layout_without_header(lines, request, file)):
        return TextTable(options, encoding, layout, without_header(options))
    is_adjacency_list = partial(adjacency.is_readable, lines)
    if not (sniffed := sniff.sniff(lines, request, file, is_adjacency_list)):
        return None
    table, delimited = TextTable(options, encoding, sniffed.layout), sniffed.layout
    if not request.is_for_links:
        return table
    _refuse_ends_in_partitions(delimited.header, request, file)
    facts = DelimitedFacts(delimited.separator, sniffed.body, sniffed.has_rare_quotes, is_adjacency_list)
    sample = table.sample(given_lines, file)
    return replace(table, links=link_table(options, delimited.header, delimited.columns, sample, facts))


def _refuse_ends_in_partitions(header: tuple[str, ...], request: ReadOptions, file: str) -> None:
    """Columns that were only guessed may be a link's other end and its weight."""
    ends = [
        key
        for key in partition_values(file, request)
        if plain(key) in (*LINKS.usual["source"], *LINKS.usual["target"])
    ]
    if ends and not (request.columns or request.recognises(header)):
        raise InputError(
            f"{file} lies in a partition by `{ends[0]}`, so it may lack one end of its links.\n"
            "If so, write the table as Parquet, or without that partition. If it has both ends, pass --columns 1,2."
        )


def _layout_without_header(
    lines: list[str], request: ReadOptions, file: str
) -> MatrixMarket | AdjacencyList | EdgeList | HeritrixLog | NutchLinkDump | None:
    """The formats of graphs that have a line for each link or page, and are not plain tables."""
    is_auto = request.format == "auto"
    if is_auto and (dump := crawler_dumps.layout_of(lines)):
        return dump
    if request.format == "mtx" or (is_auto and matrix_market.banner_in(lines) is not None):
        return matrix_market.sniff(lines, file)
    may_be_lists = is_auto and not request.columns
    if request.format == "adjlist" or (may_be_lists and adjacency.is_declared(lines, file)):
        return adjacency.sniff(lines, file)
    return edge_lists.layout_of(lines, request, file) or (adjacency.detect(lines) if may_be_lists else None)
