"""All that a report shows, gathered from the folder of a run. Only aggregates and top rows leave Spark."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from pyspark.sql import Row

from webcomm_spark.graph.webgraph import WebGraph, graph_manifest
from webcomm_spark.report.groups import Group, Page
from webcomm_spark.report.html.structure import Structure, has_many_pages_per_host, page_totals, structure_of
from webcomm_spark.report.queries import Ranking, first_groups, top_rankings
from webcomm_spark.report.shapes import Shape, belongs, is_from_a_graph, reading_order, warn_if_unfinished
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

    def pages(self) -> Iterator[Page]:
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
        structure = structure_of(graph, *totals.result())
    names = {number: row.name for number, row in details.items()}
    results = [
        result for result in results if all(names.get(page.id) == page.name for page in result.pages())
    ]
    left_out = sorted({child.name for child, _ in stored} - {result.folder for result in results})
    for name in left_out:
        log.warning("report: %s is left out, since it was not made from %s.", folder / name, folder / "graph")
    return Findings(folder.name, described, structure, rejected.result(), results, details, left_out)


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
        result.groups = first_groups(table, result.shape, TOP_GROUPS)
    return result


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
