"""Lists of pages that steer a method: seeds, teleport weights, root sets. Any table format will do."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.engine.arrow_tables import with_columns
from webcomm_spark.graph.names.site_names import SCHEME_AND_WWW
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.rows.column_roles import LINKS, Scheme
from webcomm_spark.graph.rows.link_columns import links_of_frame
from webcomm_spark.graph.rows.raw_rows import LinkSource, Rows, table_source
from webcomm_spark.graph.rows.source_reading import by_chunk, read_sources
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.inputs.listing import find_inputs
from webcomm_spark.ingest.list_rows import SCHEMA, ListNaming, require_readable, scheme_of
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.sources import sources_of
from webcomm_spark.ingest.stored_graphs import split_inputs
from webcomm_spark.spark.failures import explained
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.messages import Inbox, Message, Messages
from webcomm_spark.storage.tables.scratch import Scratch

_EXAMPLES = 3
_BATCH_ROWS = 1 << 16
_IS_MATCH = "matches_any_scheme OR known_as = name"

PageList = str | Sequence[str] | DataFrame
"""One or more paths, or a table."""


def listed_pages(
    graph: WebGraph,
    page_list: PageList,
    flag: str,
    facts: Facts,
    scratch: Scratch,
    *,
    label: Sequence[str] = (),
    weighted: bool = False,
    sites: DataFrame | None = None,
) -> DataFrame:
    """For each row of a file or table: `id`, `name`, `site`, `label`, `weight`, and a `position` to sort by.

    `id` is null if the graph lacks the page. `label` has the usual names of a column that groups the rows; where there
    is none, labels are null. Repeated rows stay. With `sites`, a table of each `site` that the graph has, the list
    must have labels, and a name with no slash is a site and has no `id`.
    """
    scheme = scheme_of(label, weighted, needs_label=sites is not None)
    with Scratch() as temporary:
        sources = _sources(graph, page_list, flag, ReadOptions(scheme), facts)
        rows = _entries(graph, sources, flag, sites, temporary)
        chosen, count, known = _best_readings(rows, flag, scheme)
        listed = scratch.cache(chosen.select("id", "name", "site", "label", "weight", "position", "is_known"))
    _account(graph, listed, flag, count, known, facts)
    return listed.drop("is_known")


def page_named(graph: WebGraph, name: str, flag: str) -> Row:
    """The `id`, `name`, `host` and `out_degree` of the page that an option names, found as in a list of pages."""
    naming = ListNaming(graph.has_hosts, graph.level, graph._site_depths)
    (entry,) = naming.spelled(
        Rows(flag, {"page": pa.array([name.encode(errors="replace").decode()])})
    ).to_pylist()
    candidates = _known_names(graph).where(
        F.col("key") == _stripped(graph, SCHEME_AND_WWW, F.lit(entry["name"]))
    )
    matches = candidates.withColumns(
        {column: F.lit(entry[column]) for column in ("name", "matches_any_scheme")}
    )
    if (
        best := matches.where(_IS_MATCH)
        .orderBy(_preference(graph).desc())
        .selectExpr("id", "page AS name", "host", "out_degree")
        .take(1)
    ):
        return best[0]
    raise InputError(
        f"The graph has no page {entry['name'][:200]!r}, which {flag} names. Check the spelling."
    )


def listed_links(
    graph: WebGraph, links: str | DataFrame, flag: str, facts: Facts, scratch: Scratch
) -> DataFrame:
    """`src` and `dst` of the rows of a table of links, for those whose ends are both in the graph."""
    if isinstance(links, DataFrame):
        sources = [links_of_frame(links, keep_nofollow=True)]
    else:
        request = ReadOptions(
            replace(LINKS, mend="Give it a header with `source` and `target`."), keep_nofollow=True
        )
        sources = _sources(graph, links, flag, request, facts)
    with Scratch() as temporary:
        sources = [replace(source, read=partial(_interleaved_ends, source.read)) for source in sources]
        ends = scratch.cache(
            _entries(graph, sources, flag, None, temporary).select("id", "name", "is_known", "chunk", "row")
        )
    count, known = ends.selectExpr("count(*)", "count_if(is_known)").collect()[0]
    _account(graph, ends, flag, count, known, facts)
    pairs = ends.groupBy("chunk", F.expr("row div 2")).agg(
        F.expr("max(if(row % 2 = 0, id, NULL)) AS src"), F.expr("max(if(row % 2 = 1, id, NULL)) AS dst")
    )
    return pairs.select("src", "dst").dropna()


def _interleaved_ends(read: Callable[[Batches], Iterable[Rows]], batches: Batches) -> Iterator[Rows]:
    """The links as a list of pages: each source, and then its target."""
    for rows in read(batches):
        ends = [rows.columns[end].cast(TEXT) for end in ("source", "target") if end in rows.columns]
        pairs = np.arange(2 * len(rows)).reshape(2, -1).T
        if "undirected" in rows.columns:
            pairs = np.concatenate([pairs, pairs[np.asarray(rows.columns["undirected"]), ::-1]])
        yield Rows(
            rows.file,
            {"page": pa.concat_arrays(ends).take(pairs.ravel())} if ends else {},
            unreadable=rows.unreadable,
        )


def _entries(
    graph: WebGraph, sources: list[LinkSource], flag: str, sites: DataFrame | None, scratch: Scratch
) -> DataFrame:
    naming = ListNaming(graph.has_hosts, graph.level, graph._site_depths, with_sites=sites is not None)
    send = by_chunk(partial(_send_spelled, flag, naming))
    sent, _ = read_sources([(source, send) for source in sources], scratch)
    rows = scratch.cache_table(sent.named("rows").to_rows(_unpacked, f"{SCHEMA}, chunk long, row long")).frame
    return scratch.cache(_looked_up(graph, rows, sites), eager=False)


def _looked_up(graph: WebGraph, rows: DataFrame, sites: DataFrame | None) -> DataFrame:
    """The entries, with `id` and `is_known`. One that is an alias gets the name of the page that it stands for."""
    key = _stripped(graph, SCHEME_AND_WWW, F.col("name"))
    rows = rows.withColumns({"position": F.struct("chunk", "row"), "key": key})
    candidates = rows.where("site IS NULL").join(_known_names(graph), "key").where(_IS_MATCH)
    best = F.max(_preference(graph)).alias("best")
    matches = candidates.groupBy("position").agg(best).select("position", "best.id", "best.page")
    rows = rows.join(matches, "position", "left").withColumn("name", F.coalesce("site", "page", "name"))
    is_known = F.col("id").isNotNull()
    if sites is not None:
        rows = rows.join(sites.withColumn("has_site", F.lit(True)), "site", "left")
        is_known |= F.col("has_site").isNotNull()
    return rows.withColumn("is_known", is_known).where("is_known OR NOT may_be_header_or_comment")


def _known_names(graph: WebGraph) -> DataFrame:
    """A row for each name and each alias, `known_as`, with its `key` and its page's `id`, `host` and degrees."""
    pages = graph._pages().selectExpr(
        "id", "host", "in_degree", "out_degree", "name AS page", "name AS known_as"
    )
    if graph.aliases is not None:
        by_alias = pages.drop("known_as").join(graph.aliases.selectExpr("id", "alias AS known_as"), "id")
        pages = pages.unionByName(by_alias)
    return pages.withColumn("key", _stripped(graph, SCHEME_AND_WWW, F.col("known_as")))


def _preference(graph: WebGraph) -> Column:
    """Of several pages that an entry matches, one on the very host wins, and then the most linked."""
    known_as, name = (_stripped(graph, "^https?://", F.col(column)) for column in ("known_as", "name"))
    return F.struct((known_as == name).alias("is_same_host"), "in_degree", "page", "id")


def _stripped(graph: WebGraph, pattern: str, name: Column) -> Column:
    return F.regexp_replace(name, pattern, "") if graph.has_hosts else name


def _best_readings(rows: DataFrame, flag: str, scheme: Scheme) -> tuple[DataFrame, int, int]:
    """The rows of one reading of each file, how many they are, and how many of them the graph knows.

    Whole lines win if one that could be split names a page. Otherwise the reading that names most pages does.
    """
    readings = rows.groupBy("file", "reading").agg(
        F.count("*").alias("rows"),
        F.count_if("is_known").alias("known"),
        F.expr("max(is_known AND is_splittable_line) AS is_splittable_line"),
        F.expr("min(if(is_known, problem, NULL)) AS problem"),
    )
    worst_first = sorted(
        readings.collect(),
        key=lambda row: (row["is_splittable_line"], row["known"], not row["problem"], -row["reading"]),
    )
    best = {row["file"]: row for row in worst_first}.values()
    for reading in best:
        if reading["problem"]:
            raise InputError(
                f"{flag} {reading['file']} {reading['problem']}.\n"
                f"Mend the row, or say what the columns are. {scheme.mend}"
            )
    if len(best) < len(worst_first):
        rows = rows.where(
            F.concat_ws(" ", "reading", "file").isin([f"{row['reading']} {row['file']}" for row in best])
        )
    return rows, sum(row["rows"] for row in best), sum(row["known"] for row in best)


def _account(graph: WebGraph, listed: DataFrame, flag: str, count: int, known: int, facts: Facts) -> None:
    if not count:
        raise InputError(f"{flag} lists nothing.")
    key = flag.removeprefix("--").replace("-", "_")
    facts.counts |= {f"{key}_matched": known, f"{key}_unknown": count - known}
    if known == count:
        return
    examples = listed.where("NOT is_known").selectExpr("left(name, 200) AS name").distinct()
    such = ", ".join(repr(name) for (name,) in examples.orderBy("name").take(_EXAMPLES))
    if not known:
        page = graph._pages().select(F.substring("name", 1, 200)).take(1)[0][0]
        raise InputError(
            f"None of the {count:,} name(s) in {flag} is in the graph: it has {such}, and the graph has "
            f"names such as {page!r}.\nCheck the spelling, and give a table of several columns a header."
        )
    facts.warn(f"{count - known:,} of the {count:,} names in {flag} are not in the graph, such as {such}")


def _sources(
    graph: WebGraph, page_list: PageList, flag: str, request: ReadOptions, facts: Facts
) -> list[LinkSource]:
    if isinstance(page_list, DataFrame):
        return [table_source(page_list, request.columns_of(page_list.columns, f"The table given as {flag}"))]
    wanted = "a table of links" if request.is_for_links else "a list of pages"
    if stored := split_inputs(graph.spark, page_list)[0]:
        raise InputError(
            f"{flag} takes {wanted}, and {stored[0]} is a stored graph. `webcomm export` writes one from it."
        )
    with explained():
        sources, archives = sources_of(find_inputs(graph.spark, page_list, facts.warn), request)
    if archives:
        raise InputError(f"{flag} takes {wanted}, and {archives[0].location} is a web archive.")
    return sources


def _send_spelled(flag: str, naming: ListNaming, address: int, chunk: list[Rows]) -> Messages:
    start = 0
    for sender, rows in enumerate(chunk):
        require_readable(rows, flag)
        if len(rows):
            places = {"chunk": np.full(len(rows), address), "row": start + np.arange(len(rows))}
            yield Message(address, "rows", sender, with_columns(naming.spelled(rows), **places))
            start += len(rows)


def _unpacked(inbox: Inbox) -> Iterator[pa.RecordBatch]:
    for table in inbox.all("rows").values():
        yield from table.to_batches(_BATCH_ROWS)
