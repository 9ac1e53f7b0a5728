"""All that a report shows, gathered from the folder of a run. Only aggregates and top rows leave Spark."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from pyspark.sql import Row
from pyspark.sql import functions as F

from webcomm_spark.graph.webgraph import WebGraph, graph_manifest
from webcomm_spark.report.groups import Group, Page
from webcomm_spark.report.html.community_map import CommunityMap, community_map
from webcomm_spark.report.html.page_index import IndexedCommunities, IndexedRanking, PageIndex, page_index
from webcomm_spark.report.html.structure import Structure, has_many_pages_per_host, page_totals, structure_of
from webcomm_spark.report.queries import Ranking, first_groups, listed_summaries, summary_table, top_rankings
from webcomm_spark.report.shapes import (
    Shape,
    belongs,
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
from webcomm_spark.runtime.storage.parquet import read_table
from webcomm_spark.runtime.storage.paths import Location, is_hidden

TOP_ROWS = 100
TOP_GROUPS = 24
DRAWN_MEMBERS = 8
_QUERIES_AT_ONCE = 4
_INDEXED_RANKINGS, _INDEXED_COMMUNITIES = 6, 3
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

    @property
    def is_leiden(self) -> bool:
        return is_leiden(self.manifest)

    @property
    def is_by_strength(self) -> bool:
        return is_by_strength(self.manifest)

    def pages(self) -> Iterator[Page]:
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
    details: dict[int, Row]
    """The `name`, `title`, `in_degree` and `out_degree` of each page that is shown, by id."""
    left_out: list[str]
    """The folders whose results come from another graph."""
    index: PageIndex


def gather(folder: Location) -> Findings:
    described = _graph_of_run(folder)
    stored = _stored_results(folder)
    with WebGraph.load(str(folder / "graph"), folder.spark) as graph:
        # Planning a small query takes longer than running it, and keeps only one core busy.
        with ThreadPoolExecutor(_QUERIES_AT_ONCE) as pool:
            totals, rejected = pool.submit(page_totals, graph), pool.submit(_rejected, graph)
            tasks = [
                pool.submit(_finding, child, found, graph)
                for child, found in stored
                if belongs(found, described)
            ]
            results = [task.result() for task in tasks]
            details = _details(graph, {page.id for result in results for page in result.pages()})
            names = {number: row.name for number, row in details.items()}
            results = [
                result
                for result in results
                if all(names.get(page.id) == page.name for page in result.pages())
            ]
            index = pool.submit(_index, folder, graph, results)
            for clusters in (result for result in results if result.is_leiden):
                clusters.map = _map(folder, results, clusters)
                details |= _details(graph, {page.id for page in clusters.pages()})
        structure = structure_of(graph, *totals.result())
    left_out = sorted({child.name for child, _ in stored} - {result.folder for result in results})
    for name in left_out:
        log.warning("report: %s is left out, since it was not made from %s.", folder / name, folder / "graph")
    return Findings(
        folder.name, described, structure, rejected.result(), results, details, left_out, index.result()
    )


def _stored_results(folder: Location) -> list[tuple[Location, Manifest]]:
    children = sorted(folder.children(), key=lambda child: reading_order(child.name))
    manifests = [(child, manifest.read(child)) for child in children if not is_hidden(child.name)]
    for child in (child for child, found in manifests if not found):
        warn_if_unfinished(child.name, child)
    return [(child, found) for child, found in manifests if found and is_from_a_graph(found)]


def _graph_of_run(folder: Location) -> Manifest:
    if not folder.exists():
        raise InputError(f"{folder} does not exist. Name the output folder of `webcomm run`.")
    if not folder.is_folder() or not (folder / "graph").exists():
        raise InputError(
            f"{folder} has no folder `graph`, so it is not the output of a run.\n"
            "Name the folder that holds `graph` and the results made from it."
        )
    return graph_manifest(folder / "graph")


def _finding(folder: Location, found: Manifest, graph: WebGraph) -> Finding:
    check_result(folder, found)
    table = read_table(folder)
    result = Finding(folder.name, found, Shape.of(table.dtypes))
    if result.shape.scores:
        result.rankings = top_rankings(table, result.shape, TOP_ROWS, has_many_pages_per_host(graph))
    elif result.shape.group and found["counts"].get("cores") != 0:
        count = 1 if result.is_leiden else TOP_GROUPS  # its map shows the rest
        result.groups = first_groups(table, result.shape, count, listed_summaries(folder, found, count))
    return result


def _map(run: Location, results: list[Finding], clusters: Finding) -> CommunityMap | None:
    """It takes the PageRank and the cores from the first results that have those."""
    pagerank = next(
        (read_table(run / each.folder) for each in results if each.shape == Shape(("pagerank",))), None
    )
    cores = next((run / each.folder for each in results if each.is_by_strength), None)
    return community_map(run / clusters.folder, clusters.manifest, pagerank, cores)


def _index(run: Location, graph: WebGraph, results: list[Finding]) -> PageIndex:
    rankings = [
        IndexedRanking(
            title_of(column) + f" ({result.folder})" * (result.folder not in ("pagerank", "hits", column)),
            read_table(run / result.folder).select("id", F.col(f"`{column}`").alias("score")),
        )
        for result in results
        if not result.shape.topic
        for column in result.shape.scores
    ]
    communities = [
        IndexedCommunities(result.folder, read_table(run / result.folder), summary_table(run / result.folder))
        for result in results
        if result.shape.group == "community"
    ]
    return page_index(graph, rankings[:_INDEXED_RANKINGS], communities[:_INDEXED_COMMUNITIES])


def _details(graph: WebGraph, ids: set[int]) -> dict[int, Row]:
    if not ids:
        return {}
    title = f"left(title, {_TEXT_LENGTH})" if "title" in graph.pages.columns else "NULL"
    pages = graph.pages.where(f"id IN ({', '.join(map(str, ids))})")
    rows = pages.selectExpr("id", "name", f"{title} AS title", "in_degree", "out_degree").collect()
    return {row.id: row for row in rows}


def _rejected(graph: WebGraph) -> list[Row]:
    if not graph.facts.counts["rejected"]:
        return []
    return graph.rejected.selectExpr(f"left(row, {_TEXT_LENGTH}) AS row", "file", "reason").take(
        _REJECTED_ROWS
    )
