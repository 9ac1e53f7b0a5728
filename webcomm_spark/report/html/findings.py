"""All that a report shows, gathered from the folder of a run."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.progress import log
from webcomm_spark.file_systems.path_names import is_hidden
from webcomm_spark.graph.provenance import may_be_from_graph
from webcomm_spark.graph.webgraph import WebGraph, graph_manifest
from webcomm_spark.report.database.interface import NamedRow
from webcomm_spark.report.database.opening import open_fastest_database
from webcomm_spark.report.html.layout import Disc, place_discs
from webcomm_spark.report.html.link_matrix import LinkMatrix, link_matrix
from webcomm_spark.report.queries.audit import Fault, add_linking_pages, depth_counts, faults_of
from webcomm_spark.report.queries.community_map import CommunityMap, community_map
from webcomm_spark.report.queries.graph import DegreeCounts, degree_counts, largest_hosts, rejected_rows
from webcomm_spark.report.queries.groups import Group, Groups
from webcomm_spark.report.queries.holdings import Holdings, holdings_of
from webcomm_spark.report.queries.listed_rows import ListedRows, listed_rows
from webcomm_spark.report.queries.page_index import PageIndex, page_index
from webcomm_spark.report.queries.pages import Page, page_details
from webcomm_spark.report.queries.rankings import Ranking, Scores, top_rankings, topics_of
from webcomm_spark.report.shapes import (
    MOST_TOPICS,
    Shape,
    is_audit,
    is_by_strength,
    is_from_a_graph,
    is_leiden,
    reading_order,
    title_of,
    warn_if_unfinished,
)
from webcomm_spark.report.stored import StoredResult
from webcomm_spark.storage.files.manifest import Manifest
from webcomm_spark.storage.files.manifest import read as read_manifest
from webcomm_spark.storage.files.paths import Location

TOP_ROWS = 100
TOP_GROUPS = 24
DRAWN_MEMBERS = 8
_INDEXED_RANKINGS, _INDEXED_COMMUNITIES = 6, 3
_LISTED_ROWS = 30
_REJECTED_ROWS = 10
_MATRIX_HOSTS = 16
_HOLDINGS_ROWS = 10
_FAULTY_PAGES, _LINKING_PAGES = 50, 10
DEEPEST_LEVEL = 10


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
    faults: list[Fault] = field(default_factory=list)
    depths: list[tuple[int | None, int]] = field(default_factory=list)
    """Only an audit has these two."""

    @property
    def is_leiden(self) -> bool:
        return is_leiden(self.manifest)

    @property
    def is_by_strength(self) -> bool:
        return is_by_strength(self.manifest)

    @cached_property
    def map_layouts(self) -> dict[str, list[Disc]]:
        """The discs of its map, for each measure that their areas can stand for."""
        if self.map is None:
            return {}
        communities = self.map.communities
        areas = {"Pages": [float(community.summary["size"]) for community in communities]}
        if communities[0].pagerank is not None:
            # The last digits of a parallel sum vary, and the layout would magnify that. So they are rounded off.
            areas["PageRank"] = [float(f"{community.pagerank or 0:.6g}") for community in communities]
        return {measure: place_discs(values, self.map.links) for measure, values in areas.items()}

    def pages(self) -> Iterator[Page]:
        """The pages of the graph that it shows."""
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
    degrees: DegreeCounts
    matrix: LinkMatrix
    rejected: list[NamedRow]
    holdings: Holdings | None
    results: list[Finding]
    details: dict[int, NamedRow]
    """The `name`, `title`, `in_degree` and `out_degree` of each page that is shown, by id."""
    left_out: list[str]
    """The folders whose results come from another graph."""
    index: PageIndex


def gather(folder: Location) -> Findings:
    manifest, result_manifests = _graph_of_run(folder), _result_manifests(folder)
    candidates = {
        name: result
        for name, result in result_manifests.items()
        if not is_from_a_graph(result) or may_be_from_graph(result, manifest)
    }
    with (
        WebGraph.load(str(folder / "graph"), folder.spark) as web_graph,
        open_fastest_database(folder, [manifest, *candidates.values()]) as database,
    ):
        graph = StoredResult(database, folder / "graph", manifest)
        stored = {
            name: StoredResult(database, folder / name, result).checked()
            for name, result in candidates.items()
        }
        with_hosts = web_graph.has_hosts and web_graph.level == "page"
        results, details = _findings_of_results(graph, stored, with_hosts)
        findings = Findings(
            name=folder.name,
            graph=manifest,
            degrees=degree_counts(graph),
            matrix=link_matrix(web_graph, largest_hosts(graph, _MATRIX_HOSTS) if with_hosts else []),
            rejected=rejected_rows(graph, _REJECTED_ROWS),
            holdings=holdings_of(graph, _HOLDINGS_ROWS),
            results=results,
            details=details,
            left_out=sorted(result_manifests.keys() - {result.folder for result in results}),
            index=_index(graph, [stored[result.folder] for result in results]),
        )
    for name in findings.left_out:
        log.warning("report: %s is left out, since it was not made from %s.", folder / name, folder / "graph")
    return findings


def _graph_of_run(folder: Location) -> Manifest:
    if not folder.exists():
        raise InputError(f"{folder} does not exist. Name the output folder of `webcomm run`.")
    if not folder.is_folder() or not (folder / "graph").exists():
        raise InputError(
            f"{folder} has no folder `graph`, so it is not the output of a run.\n"
            "Name the folder that holds `graph` and the results made from it."
        )
    return graph_manifest(folder / "graph")


def _result_manifests(folder: Location) -> dict[str, Manifest]:
    """The manifests by the name of their result's folder, in reading order."""
    manifests = {}
    for child in sorted(folder.children(), key=lambda child: reading_order(child.name)):
        if is_hidden(child.name):
            continue
        if not (manifest := read_manifest(child)):
            warn_if_unfinished(child.name, child)
        elif is_from_a_graph(manifest) or manifest["command"] == "usage":
            manifests[child.name] = manifest
    return manifests


def _findings_of_results(
    graph: StoredResult, stored: dict[str, StoredResult], with_hosts: bool
) -> tuple[list[Finding], dict[int, NamedRow]]:
    """With the details of the pages that they show. A result whose pages have other names in the graph is dropped."""
    findings = [_finding(result, with_hosts) for result in stored.values()]
    details = page_details(graph, {page.id for finding in findings for page in finding.pages()})
    names = {page_id: page["name"] for page_id, page in details.items()}
    findings = [
        finding for finding in findings if all(names.get(page.id) == page.name for page in finding.pages())
    ]
    kept = [stored[finding.folder] for finding in findings]
    pagerank = next((result for result in kept if result.shape == Shape(("pagerank",))), None)
    cores = next((result for result in kept if is_by_strength(result.manifest)), None)
    for finding in findings:
        if is_audit(finding.manifest):
            finding.faults = faults_of(stored[finding.folder], _FAULTY_PAGES)
            finding.depths = depth_counts(stored[finding.folder], DEEPEST_LEVEL)
            add_linking_pages(finding.faults, graph, _LINKING_PAGES)
        if finding.is_leiden:
            finding.map = community_map(stored[finding.folder], pagerank, cores)
            details |= page_details(graph, {page.id for page in finding.pages()})
    return findings, details


def _finding(result: StoredResult, with_hosts: bool) -> Finding:
    finding = Finding(result.path.name, result.manifest, result.shape)
    if result.shape.scores:
        topics = topics_of(result)[:MOST_TOPICS]
        columns = [Scores(result, column, topics) for column in result.shape.scores]
        finding.rankings = top_rankings(columns, TOP_ROWS, with_hosts)
    elif result.shape.group and result.manifest["counts"].get("cores") != 0:
        finding.groups = Groups(result).first(1 if finding.is_leiden else TOP_GROUPS)  # the map has the rest
    finding.listings = listed_rows(result, _LISTED_ROWS)
    return finding


def _index(graph: StoredResult, results: list[StoredResult]) -> PageIndex:
    rankings = [
        (_title(result.path.name, column), Scores(result, column))
        for result in results
        if not result.shape.topic
        for column in result.shape.scores
    ]
    communities = [
        result for result in results if result.shape.group == "community" and is_from_a_graph(result.manifest)
    ]
    return page_index(graph, rankings[:_INDEXED_RANKINGS], communities[:_INDEXED_COMMUNITIES])


def _title(folder: str, column: str) -> str:
    return title_of(column) if folder in ("pagerank", "hits", column) else f"{title_of(column)} ({folder})"
