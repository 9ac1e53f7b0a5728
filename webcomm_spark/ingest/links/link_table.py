"""From the rows of a table, in any format, to links."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pyarrow.compute as pc

from webcomm_spark.graph.names.urls import PLACEHOLDERS
from webcomm_spark.graph.rows.column_roles import ColumnPlaces, plain
from webcomm_spark.graph.rows.link_exports import ANY_TABLE, BACKLINKS, EXPORTS, Body, Export, export_of
from webcomm_spark.graph.rows.link_filter import FOLLOW_ROLES, LinkFilter
from webcomm_spark.graph.rows.raw_rows import SAMPLE_ROWS, Rows
from webcomm_spark.ingest.links.list_syntax import ADVERTOOLS, ListSyntax, syntax_of
from webcomm_spark.ingest.links.list_values import is_list
from webcomm_spark.ingest.links.lists import exploded
from webcomm_spark.ingest.misreads.first_rows import reversed_header, warnings_on, warnings_on_widths
from webcomm_spark.ingest.misreads.later_rows import BatchCheck
from webcomm_spark.ingest.misreads.signs import FirstRows, share
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.weights import cell_text, is_number

_LIST_NAMES = tuple(
    name for export in EXPORTS if export.has_lists for name in export.columns["target"].split()
)
_EXPORTED = (["source", "target", "weight"], ["source", "target", "weight", "anchor"])
"""The headers that `webcomm export` writes."""
_GUARDED_FORMULA = r"^'([\s\p{Z}\p{C}]*[=+\-@＝＋－＠])"


class DelimitedFacts(NamedTuple):
    """What the sniffer knows of delimited text."""

    separator: str
    body: Body
    has_rare_quotes: bool
    is_adjacency_list: Callable[[], bool]
    """Whether `--format adjlist` would read it."""


@dataclass(frozen=True)
class LinkTable:
    """What one table's columns mean."""

    request: ReadOptions
    filter: LinkFilter
    list_syntax: ListSyntax | None = None
    lists_sources: bool = False
    ignores_weights: bool = False
    warnings: tuple[str, ...] = ()
    batch_check: BatchCheck | None = None
    has_guarded_formulas: bool = False
    """`webcomm export` puts an apostrophe before a cell that a spreadsheet would run."""
    end_with_float_ids: str | None = None
    """pandas writes the ids of a column as `7.0` as soon as one of them is missing."""

    def links_in(self, rows: Rows) -> Iterator[Rows]:
        rows = rows.warning(*self.warnings)
        if "source" not in rows.columns:
            yield rows
            return
        if self.ignores_weights:
            rows = replace(
                rows, columns={role: cells for role, cells in rows.columns.items() if role != "weight"}
            )
        if end := self.end_with_float_ids:
            rows = _with_integer_ids(rows, end)
        if self.batch_check:
            rows = self.batch_check.checked(rows)
        if self.has_guarded_formulas:
            rows = _without_guards(rows)
        for links in exploded(rows, self.list_syntax, self.lists_sources):
            yield self.filter.apply(links.warning(*self._unused_options(links)))

    def _unused_options(self, links: Rows) -> Iterator[str]:
        if "source" not in links.columns:
            return
        if FOLLOW_ROLES.isdisjoint([*links.columns, *(["type"] if self.filter.export.type_flags else [])]):
            yield from self.request.warnings_for("tables without a follow column", "keep_nofollow")
        if "weight" not in links.columns:
            yield from self.request.warnings_for("tables without a weight column", "decimal")


def without_header(request: ReadOptions) -> LinkTable:
    """For a format that itself says what its rows are."""
    return _plain_table(request, ANY_TABLE, {})


def _plain_table(request: ReadOptions, export: Export, titles: Mapping[str, str]) -> LinkTable:
    return LinkTable(request, LinkFilter(export, titles, request.keep_nofollow, request.link_types))


def link_table(
    request: ReadOptions,
    header: Sequence[str],
    places: ColumnPlaces,
    sample: Rows,
    text: DelimitedFacts | None = None,
) -> LinkTable:
    """Raises InputError if the first rows, in `sample`, seem to be misread."""
    export = export_of(header, text.body if text else ())
    titles = {role: header[place] for role, place in places.items()} if header else {}
    table = _plain_table(request, export or ANY_TABLE, titles)
    if "source" not in sample.columns:
        return table
    # In a tool's export, a third column is the weight only if it holds numbers and the targets are no lists.
    is_weight_unnamed = (
        export not in (None, ANY_TABLE)
        and not request.columns
        and "weight" not in plain(titles.get("weight", "weight"))
    )
    is_guessed = not request.columns and (export is None or export.has_lists)
    if not is_guessed and (end := _end_with_float_ids(sample)):
        table, sample = replace(table, end_with_float_ids=end), _with_integer_ids(sample, end)
    sources, targets, weights = (_texts(sample, role) for role in ("source", "target", "weight"))
    if is_weight_unnamed and share(is_number, weights) < 0.5:
        table, weights = replace(table, ignores_weights=True), []
    first = FirstRows(sources, targets, weights, places, is_guessed, text.separator if text else None)

    if any(is_list(sample.columns[end]) for end in ("source", "target")):
        return _with_lists(table, first, titles, is_weight_unnamed, sample.file)
    if syntax := _syntax_of_targets(first, titles, export):
        return _with_lists(replace(table, list_syntax=syntax), first, titles, is_weight_unnamed, sample.file)
    if BACKLINKS.search(plain(titles.get("source", ""))) and (syntax := syntax_of(targets, sources, True)):
        return replace(table, list_syntax=syntax, lists_sources=True)
    first = first.without_placeholders()
    warnings = warnings_on(first, titles, text.is_adjacency_list if text else bool, sample.file)
    if text and not warnings:
        warnings = warnings_on_widths(first, sample, text.is_adjacency_list)
    return replace(
        table,
        warnings=tuple(warnings),
        batch_check=BatchCheck.from_sample(first, text.has_rare_quotes) if text else None,
        has_guarded_formulas=text is not None and list(header) in _EXPORTED,
    )


def _with_lists(
    table: LinkTable, first: FirstRows, titles: Mapping[str, str], ignores_weights: bool, file: str
) -> LinkTable:
    warnings = tuple(first.warning_or_error(sign, file) for sign in reversed_header(first, titles))
    return replace(table, ignores_weights=ignores_weights, warnings=warnings)


def _syntax_of_targets(
    first: FirstRows, titles: Mapping[str, str], export: Export | None
) -> ListSyntax | None:
    name = plain(titles.get("target", ""))
    if re.search("links(url|href)$", name) and not any(cell.startswith("[") for cell in first.targets):
        return ADVERTOOLS  # also `nav_links_url`, and even if no row so far has two links
    is_named_as_list = bool(export and export.has_lists) and name.endswith(_LIST_NAMES)
    return syntax_of(first.sources, first.targets, is_named_as_list)


def _end_with_float_ids(sample: Rows) -> str | None:
    """The end whose names are all like `7.0`, if those of the other end are like `7`."""

    def all_match(end: str, pattern: str) -> bool:
        names = set(_texts(sample, end)) - {"", *PLACEHOLDERS}
        return bool(names) and all(re.fullmatch(pattern, name) for name in names)

    for end, other in (("source", "target"), ("target", "source")):
        if all_match(end, r"[0-9]+\.0") and all_match(other, "[0-9]+"):
            return end
    return None


def _with_integer_ids(rows: Rows, end: str) -> Rows:
    return rows.with_columns(**{end: pc.replace_substring_regex(rows.columns[end], r"^([0-9]+)\.0$", r"\1")})


def _texts(sample: Rows, role: str) -> list[str]:
    cells = sample.columns[role][:SAMPLE_ROWS].to_pylist() if role in sample.columns else []
    return list(map(cell_text, cells))


def _without_guards(rows: Rows) -> Rows:
    plain_cells = {
        role: pc.replace_substring_regex(cells, _GUARDED_FORMULA, r"\1")
        for role, cells in rows.columns.items()
        if pc.starts_with(cells, "'").true_count
    }
    return rows.with_columns(**plain_cells)
