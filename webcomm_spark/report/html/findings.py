"""All that a report shows, gathered from the folder of a run. Only aggregates and top rows leave Spark."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Row

from webcomm_spark.engine.queries import Queries, Query, Scan, batched, run_queries
from webcomm_spark.engine.tables import with_columns
from webcomm_spark.graph.provenance import may_be_from_graph
from webcomm_spark.graph.webgraph import WebGraph, graph_manifest
from webcomm_spark.report.groups import Group, Page
from webcomm_spark.report.html.community_map import CommunityMap, community_map
from webcomm_spark.report.html.page_index import IndexedRanking, PageIndex, page_index
from webcomm_spark.report.html.structure import Structure, has_many_pages_per_host, page_totals, structure_of
from webcomm_spark.report.queries import (
    ListedRows,
    Ranking,
    ResultTables,
    first_groups,
    listed_summaries,
    rows_among,
    rows_of_listings,
    top_rankings,
)
from webcomm_spark.report.shapes import (
    Shape,
    is_by_strength,
    is_from_a_graph,
    is_leiden,
    reading_order,
    title_of,
    warn_if_unfinished,
)
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.progress import log
from webcomm_spark.runtime.storage import manifest
from webcomm_spark.runtime.storage.integrity import check_result
from webcomm_spark.runtime.storage.manifest import Manifest
from webcomm_spark.runtime.storage.path_names import is_hidden
from webcomm_spark.runtime.storage.paths import Location
from webcomm_spark.runtime.storage.stored_tables import StoredTable

TOP_ROWS = 100
TOP_GROUPS = 24
DRAWN_MEMBERS = 8
_INDEXED_RANKINGS, _INDEXED_COMMUNITIES = 6, 3
_LISTED_ROWS = 30
_REJECTED_ROWS = 10
_TEXT_LENGTH = 300


@dataclass
class Finding:
    """What one result folder has to show."""

    folder: str
    manifest: Manifest
    shape: Shape
    rankings: list[Ranking] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    map: CommunityMap | None = None
    listings: list[ListedRows] = field(default_factory=list)

    @property
    def is_leiden(self) -> bool:
        return is_leiden(self.manifest)

    @property
    def is_by_strength(self) -> bool:
        return is_by_strength(self.manifest)

    def pages(self) -> Iterator[Page]:
        """Those of the graph that are shown."""
        if not is_from_a_graph(self.manifest):
            return
        if self.map:
            yield from (page for community in self.map.communities for page in community.pages)
        yield from (page for ranking in self.rankings for page, _ in ranking.pages)
        for group in self.groups:
            yield from (page for side in group.sides.values() for page in side.pages[:DRAWN_MEMBERS])


@dataclass
class Findings:
    name: str
    graph: Manifest
    structure: Structure
    rejected: list[Row]
    results: list[Finding]
    details: dict[int, dict[str, Any]]
    """The `name`, `title`, `in_degree` and `out_degree` of each page that is shown, by id."""
    left_out: list[str]
    """The folders whose results come from another graph."""
    index: PageIndex


def gather(folder: Location) -> Findings:
    described = _graph_of_run(folder)
    stored = _stored_results(folder)
    tables = {
        child.name: ResultTables(child, found)
        for child, found in stored
        if not is_from_a_graph(found) or may_be_from_graph(found, described)
    }
    with WebGraph.load(str(folder / "graph"), folder.spark) as graph:
        for result in tables.values():
            check_result(result.folder, result.manifest)
        pages = StoredTable(folder / "graph" / "pages", graph.page_count)
        with_hosts = has_many_pages_per_host(graph)
        parts: list[Queries[Any]] = [page_totals(pages, with_hosts), _results(pages, tables, with_hosts)]
        totals, (results, details, index) = run_queries(folder.spark, batched(parts))
        structure, rejected = structure_of(graph, *totals), _rejected(graph)
    left_out = sorted({child.name for child, _ in stored} - {result.folder for result in results})
    for name in left_out:
        log.warning("report: %s is left out, since it was not made from %s.", folder / name, folder / "graph")
    return Findings(folder.name, described, structure, rejected, results, details, left_out, index)


def _results(
    pages: StoredTable, tables: dict[str, ResultTables], with_hosts: bool
) -> Queries[tuple[list[Finding], dict[int, dict[str, Any]], PageIndex]]:
    """Results whose page names do not match the graph are dropped."""
    results = yield from batched(_finding(result, with_hosts) for result in tables.values())
    details = yield from _details(pages, {page.id for result in results for page in result.pages()})
    names = {number: row["name"] for number, row in details.items()}
    results = [each for each in results if all(names.get(page.id) == page.name for page in each.pages())]
    maps = (_add_map(pages, tables, results, each) for each in results if each.is_leiden)
    parts: list[Queries[Any]] = [_index(pages, tables, results), *maps]
    index, *more_details = yield from batched(parts)
    for more in more_details:
        details |= more
    return results, details, index


def _stored_results(folder: Location) -> list[tuple[Location, Manifest]]:
    children = sorted(folder.children(), key=lambda child: reading_order(child.name))
    manifests = [(child, manifest.read(child)) for child in children if not is_hidden(child.name)]
    for child in (child for child, found in manifests if not found):
        warn_if_unfinished(child.name, child)
    return [
        (child, found)
        for child, found in manifests
        if found and (is_from_a_graph(found) or found["command"] == "usage")
    ]


def _graph_of_run(folder: Location) -> Manifest:
    if not folder.exists():
        raise InputError(f"{folder} does not exist. Name the output folder of `webcomm run`.")
    if not folder.is_folder() or not (folder / "graph").exists():
        raise InputError(
            f"{folder} has no folder `graph`, so it is not the output of a run.\n"
            "Name the folder that holds `graph` and the results made from it."
        )
    return graph_manifest(folder / "graph")


def _finding(tables: ResultTables, with_hosts: bool) -> Queries[Finding]:
    result = Finding(tables.folder.name, tables.manifest, tables.shape)
    if result.shape.scores:
        result.rankings = yield from top_rankings(tables.main, result.shape, TOP_ROWS, with_hosts)
    elif result.shape.group and result.manifest["counts"].get("cores") != 0:
        count = 1 if result.is_leiden else TOP_GROUPS  # its map shows the rest
        result.groups = yield from first_groups(tables, count, (yield from listed_summaries(tables, count)))
    result.listings = yield from rows_of_listings(tables, _LISTED_ROWS)
    return result


def _add_map(
    pages: StoredTable, tables: dict[str, ResultTables], results: list[Finding], clusters: Finding
) -> Queries[dict[int, dict[str, Any]]]:
    """Return the details of its pages. It takes the PageRank and the cores from the first results that have those."""
    pagerank = next(
        (tables[each.folder].main for each in results if each.shape == Shape(("pagerank",))), None
    )
    cores = next((tables[each.folder] for each in results if each.is_by_strength), None)
    clusters.map = yield from community_map(tables[clusters.folder], pagerank, cores)
    return (yield from _details(pages, {page.id for page in clusters.pages()}))


def _index(pages: StoredTable, tables: dict[str, ResultTables], results: list[Finding]) -> Queries[PageIndex]:
    rankings = [
        IndexedRanking(
            title_of(column) + f" ({result.folder})" * (result.folder not in ("pagerank", "hits", column)),
            tables[result.folder].main,
            column,
        )
        for result in results
        if not result.shape.topic
        for column in result.shape.scores
    ]
    communities = [
        tables[result.folder]
        for result in results
        if result.shape.group == "community" and is_from_a_graph(result.manifest)
    ]
    return page_index(pages, rankings[:_INDEXED_RANKINGS], communities[:_INDEXED_COMMUNITIES])


def _details(pages: StoredTable, ids: set[int]) -> Queries[dict[int, dict[str, Any]]]:
    if not ids:
        return {}
    columns = ["id", "name", "in_degree", "out_degree", *{"title"}.intersection(pages.schema.names)]
    (rows,) = yield [Query(Scan(pages, columns, partial(rows_among, "id", list(ids))), _with_short_titles)]
    return {row["id"]: {"title": None} | row for row in rows.to_pylist()}


def _with_short_titles(pages: pa.Table) -> pa.Table:
    if "title" not in pages.column_names:
        return pages
    return with_columns(pages, title=pc.utf8_slice_codeunits(pages["title"], 0, _TEXT_LENGTH))


def _rejected(graph: WebGraph) -> list[Row]:
    if not graph.facts.counts["rejected"]:
        return []
    return graph.rejected.selectExpr(f"left(row, {_TEXT_LENGTH}) AS row", "file", "reason").take(
        _REJECTED_ROWS
    )
