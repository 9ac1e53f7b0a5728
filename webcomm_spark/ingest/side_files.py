"""Lists of pages that steer a method: seeds, teleport weights, root sets. Any table format will do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.engine.tables import with_columns
from webcomm_spark.graph.chunks import numbers
from webcomm_spark.graph.columns import ColumnPlaces, Scheme, shown
from webcomm_spark.graph.names import TEXT, Level, looks_like_url
from webcomm_spark.graph.raw import LinkSource, Rows, table_source
from webcomm_spark.graph.reading import by_chunk, read_sources
from webcomm_spark.graph.spelling import spell
from webcomm_spark.graph.subsites import SiteDepths
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.listing import find_inputs
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.sources import sources_of
from webcomm_spark.ingest.weights import is_number
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.spark import messages
from webcomm_spark.runtime.spark.failures import explained
from webcomm_spark.runtime.spark.messages import Message, Messages, inboxes, named
from webcomm_spark.runtime.spark.scratch import Scratch, settings
from webcomm_spark.runtime.spark.workers import Batches, map_batches

_NAMES = ("name", "url", "page", "address", "uri", "seed", "article", "host", "domain", "node", "id")
_WEIGHTS = ("weight", "relevance", "score", "probability", "trust", "teleport", "value", "count")
_EXAMPLES = 3
_ROWS = "name string, label string, weight double, is_bare boolean, chunk long, row long"
_BATCH_ROWS = 1 << 16


@dataclass(frozen=True)
class _ListScheme(Scheme):
    """Without a header, the first row tells: the name is the first URL or else the first field."""

    def by_position(self, fields: Sequence[str], origin: object) -> ColumnPlaces:
        columns = {"page": next((at for at, field in enumerate(fields) if looks_like_url(field)), 0)}
        for place, field in enumerate(fields):
            if place == columns["page"]:
                continue
            role = "weight" if is_number(field) and "weight" in self.usual.keys() - columns else "label"
            if role in columns or role not in self.usual:
                raise InputError(f"{origin}: it is unclear what the fields {shown(fields)} are.\n{self.mend}")
            columns[role] = place
        return columns


def scheme_of(label: Sequence[str], weighted: bool) -> Scheme:
    usual: dict[str, Sequence[str]] = {"page": _NAMES}
    usual |= ({"weight": _WEIGHTS} if weighted else {}) | ({"label": label} if label else {})
    further = " and ".join(f"`{names[0]}`" for role, names in usual.items() if role != "page")
    mend = f"Give it a header with `name`{f', and {further} if it has them' if further else ''}."
    return _ListScheme(usual, tuple(usual), required=1, mend=mend, fewest=1)


def listed_rows(
    graph: WebGraph,
    given: str | DataFrame,
    flag: str,
    facts: Facts,
    scratch: Scratch,
    *,
    label: Sequence[str] = (),
    weighted: bool = False,
) -> DataFrame:
    """For each row of a file or table: `name` as the graph would spell it, `label`, `weight`, and two more.

    `is_bare` says that the name was written without a slash, and `position` sorts the rows as they were given.
    `label` has the usual names of a column that groups the rows, such as `topic`, in lower case. Where there
    is no such column labels are null, and where there are no weights each is 1. Repeated rows stay.
    """
    spelled = partial(_spelled, flag, graph.has_hosts, graph.level, graph._site_depths)
    with Scratch() as passing:
        sources = _sources(graph, given, flag, scheme_of(label, weighted), facts)
        sent, _ = read_sources([(source, by_chunk(spelled)) for source in sources], passing)
        with settings(graph.spark, messages.SETTINGS):
            rows = scratch.cache(map_batches(named(sent, "rows"), _unpacked, _ROWS))
    return rows.selectExpr("name", "label", "weight", "is_bare", "struct(chunk, row) AS position")


def listed_pages(
    graph: WebGraph,
    given: str | DataFrame,
    flag: str,
    facts: Facts,
    scratch: Scratch,
    *,
    label: Sequence[str] = (),
    weighted: bool = False,
) -> DataFrame:
    """The `listed_rows` with each page's `id`, which is null if the graph lacks it."""
    with Scratch() as passing:
        rows = listed_rows(graph, given, flag, facts, passing, label=label, weighted=weighted)
        matched = rows.join(graph.pages.select("id", "name"), "name", "left")
        listed = scratch.cache(matched.select("id", "name", "label", "weight", "position"), eager=False)
        ((count, unknown),) = listed.agg(F.count("*"), F.count_if(F.isnull("id"))).collect()
    if not count:
        raise InputError(f"{flag} lists no page.")
    key = flag.removeprefix("--").replace("-", "_")
    facts.counts |= {f"{key}_matched": count - unknown, f"{key}_unknown": unknown}
    if unknown:
        examples = listed.where("id IS NULL").selectExpr("left(name, 200) AS name").distinct()
        such = ", ".join(repr(name) for (name,) in examples.orderBy("name").take(_EXAMPLES))
        if unknown == count:
            own = graph.pages.select(F.substring("name", 1, 200)).take(1)[0][0]
            raise InputError(
                f"None of the {count:,} name(s) in {flag} is in the graph: it has {such}, and the graph has "
                f"names such as {own!r}.\nCheck the spelling, and give a table of several columns a header."
            )
        facts.warn(f"{unknown:,} of the {count:,} names in {flag} are not in the graph, such as {such}")
    return listed


def _sources(
    graph: WebGraph, given: str | DataFrame, flag: str, scheme: Scheme, facts: Facts
) -> list[LinkSource]:
    if isinstance(given, DataFrame):
        if len(given.columns) > 1 and not scheme.recognises(given.columns):
            raise InputError(f"The table given as {flag} has no column `name`.")
        return [table_source(given, scheme.of_header(given.columns, (), flag))]
    with explained():
        sources, archives = sources_of(find_inputs(graph.spark, given, facts.warn), ReadOptions(scheme))
    if archives:
        raise InputError(f"{flag} takes a list of pages, and {archives[0].location} is a web archive.")
    return sources


def _spelled(
    flag: str, as_urls: bool, level: Level, depths: SiteDepths, address: int, chunk: list[Rows]
) -> Messages:
    start = 0
    for sender, rows in enumerate(chunk):
        if rows.unreadable:
            row, reason = rows.unreadable[0]
            raise InputError(
                f"{flag} {rows.file} has the row {row[:200]!r}, and {reason}. Mend or remove it."
            )
        if len(rows):
            table = with_columns(
                spelled_rows(rows, flag, as_urls, level, depths),
                is_bare=pc.invert(pc.match_substring(rows.columns["page"].cast(TEXT), "/")),
                chunk=np.full(len(rows), address),
                row=start + np.arange(len(rows)),
            )
            yield Message(address, "rows", sender, table)
            start += len(rows)


def spelled_rows(rows: Rows, flag: str, as_urls: bool, level: Level, depths: SiteDepths = ()) -> pa.Table:
    weights = numbers(rows.columns["weight"]) if "weight" in rows.columns else np.ones(len(rows))
    if (bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))).size:
        raise InputError(
            f"{flag} {rows.file} has the row {rows.as_read(bad[:1])[0][:200]!r}, whose weight is not a number "
            "from 0 up. Mend or remove it."
        )
    raw = rows.columns["page"].cast(TEXT).fill_null("")
    spelling = spell(raw, as_urls, level, depths=depths)
    names = pc.if_else(spelling.verdicts > 0, raw, spelling.names)
    labels = rows.columns.get("label", pa.nulls(len(rows)))
    return pa.table({"name": names.cast(pa.string()), "label": labels.cast(pa.string()), "weight": weights})


def _unpacked(batches: Batches) -> Iterator[pa.RecordBatch]:
    for inbox in inboxes(batches):
        for table in inbox.all("rows").values():
            yield from table.to_batches(_BATCH_ROWS)
