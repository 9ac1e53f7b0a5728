"""Topic search by HITS (Kleinberg, 1999).

With the pages that they link to, and some that link to them, a query's roots form its base set. HITS on the links
within that set then finds its authorities and hubs. `base_sets.py` has the refinements.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from pyspark.sql import DataFrame

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import Option
from webcomm_spark.core.unused_options import used_only, when
from webcomm_spark.engine.planning import Shards
from webcomm_spark.graph.schemas import PAGE_TEXT
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.rank.hits.variants import Variant
from webcomm_spark.search.options import SVD_GAP, Site, SvdGap, smaller_site_advice
from webcomm_spark.search.subgraphs.growth import Expansion, Hop
from webcomm_spark.search.subgraphs.neighbourhoods import solve_neighbourhoods
from webcomm_spark.search.topics.base_sets import ANCHOR_WINDOW, BaseSetScorer, RelevanceMeasure, RelevanceUse
from webcomm_spark.search.topics.clustering.clusters import ClusterMethod, RootClusters, warn_if_unsettled
from webcomm_spark.search.topics.eigen_communities import EigenCommunities
from webcomm_spark.search.topics.matching import matching_pages
from webcomm_spark.search.topics.relevance import Rarities
from webcomm_spark.search.topics.search_method import MOST_ROOTS, TITLES_ADVICE, SearchJob, SearchMethod
from webcomm_spark.search.topics.side_tables import (
    SideTableMaker,
    listed_side_tables,
    schema_with,
    with_side_tables,
)
from webcomm_spark.text.stop_words import stop_words

_CHILDREN = 1000
_DEFAULT_VARIANT: Variant = "host-weighted"
_ANCHORS_ADVICE = "Ingest it again from web archives, or from a table of links that has a column `anchor`."


@used_only(svd_gap=[when("drop_noise")], overlap=[when("cluster")])
@dataclass(frozen=True)
class HitsSearch(SearchMethod):
    """The authorities and hubs of each query's base set."""

    variant: Annotated[Variant | None, Option(f"the form of HITS (default: {_DEFAULT_VARIANT})")] = None
    anchors: Annotated[bool, Option("weigh each link by the query's words around it (ARC)")] = False
    relevance: Annotated[RelevanceMeasure, Option("how to measure the fit of a page's text")] = "none"
    relevance_as: Annotated[RelevanceUse, Option("what to do with that measure")] = "weights"
    small_in_large_out: Annotated[bool, Option("favour the roots if one has few in-links and many out")] = (
        False
    )
    drop_noise: Annotated[bool, Option("drop pages that an SVD finds loosely tied to the roots")] = False
    svd_gap: SvdGap = SVD_GAP
    parents: Annotated[int, Option("parents that each page may bring in", at_least=0)] = 50
    expansions: Annotated[int, Option("how often the root set is expanded", at_least=1, at_most=2)] = 1
    site: Site = "domain"
    cluster: Annotated[ClusterMethod | None, Option("also sort the roots into the query's senses")] = None
    overlap: Annotated[bool, Option("let a root be in several of those clusters")] = False
    eigenvectors: Annotated[
        int | None, Option("also find the communities at the ends of N eigenvectors", at_least=1, at_most=100)
    ] = None
    shards: Shards = None

    def __post_init__(self) -> None:
        if self.relevance == "none" and self.relevance_as != "weights":
            raise InputError("--relevance-as needs a measure: --relevance vector-space or cover-density.")
        if self.relevance_as.endswith("terms") and self.variant not in (None, "standard"):
            raise InputError("--relevance-as adds its terms to the standard equations. Leave --variant out.")

    @property
    def needs_words(self) -> bool:
        compares_with_roots = self.relevance == "vector-space" and self.relevance_as.startswith("prune")
        return self.anchors or (self.relevance != "none" and not compares_with_roots)

    def check(self, graph: WebGraph) -> None:
        if self.anchors and "anchor" not in graph.links.columns:
            raise InputError(f"--anchors needs the text of links, and the graph has none.\n{_ANCHORS_ADVICE}")
        if self.relevance != "none" and not _present(graph.pages, *PAGE_TEXT):
            raise InputError(
                f"--relevance needs the titles or text of pages, and the graph has none.\n{TITLES_ADVICE}"
            )

    def max_roots(self, job: SearchJob) -> int:
        return min(job.max_pages, MOST_ROOTS) if self.drop_noise or self.cluster else job.max_pages

    def matches(self, job: SearchJob, terms: Sequence[Sequence[str]]) -> DataFrame:
        return matching_pages(job.graph, _text_of_pages(job.graph), terms, job.root_size, job.scratch)

    def answers(self, job: SearchJob, roots: DataFrame, terms: Sequence[Sequence[str]]) -> DataFrame:
        graph, makers = job.graph, self._side_table_makers()
        progress.step("search", "scoring the base sets")
        page_text = _present(graph.pages, *PAGE_TEXT) if self.relevance != "none" else []
        link_text = _present(graph.links, *ANCHOR_WINDOW) if self.anchors else []
        page_columns = (page_text or _present(graph.pages, "title")) if self.cluster else page_text
        walk = [Hop(_CHILDREN, self.parents, wants_all_children=True)] * self.expansions
        reach = Expansion(
            [walk], job.max_pages, self.site, page_columns, link_text, ["rank"] if self.cluster else []
        )
        solve = partial(with_side_tables, self._scorer(job, terms, page_text), makers)
        rows, cut = solve_neighbourhoods(
            graph, roots, reach, solve, schema_with(makers), job.scratch, self.shards
        )
        if cut:
            job.facts.warn_of_cap(
                f"{cut:,} base set(s) were cut to --max-pages {job.max_pages:,}, farthest pages first, "
                f"or follow only {_CHILDREN:,} of a page's links."
            )
        return rows

    def no_answer_reason(self, graph: WebGraph) -> str:
        return f"no link between the sites of the base set.{smaller_site_advice(graph, self.site)}"

    def side_tables(self, job: SearchJob, answers: DataFrame) -> dict[str, DataFrame]:
        tables = listed_side_tables(self._side_table_makers(), answers, job.facts)
        if self.cluster == "centroid":
            warn_if_unsettled(tables["cluster_summary"], job.facts)
        return tables

    def _side_table_makers(self) -> list[SideTableMaker]:
        makers: list[SideTableMaker] = []
        if self.cluster:
            makers.append(RootClusters(self.cluster, self.overlap, stop_words()))
        if self.eigenvectors:
            makers.append(EigenCommunities(self.eigenvectors))
        return makers

    def _scorer(self, job: SearchJob, terms: Sequence[Sequence[str]], page_text: list[str]) -> BaseSetScorer:
        rarities = Rarities.of(job.graph._pages(*page_text)) if self.relevance == "vector-space" else None
        if rarities and rarities.is_capped:
            job.facts.warn_of_cap(
                f"only the {len(rarities.terms):,} commonest words have a rarity of their own. "
                "All others count as the rarest of those."
            )
        return BaseSetScorer(
            terms,
            self.variant or _DEFAULT_VARIANT,
            self.anchors,
            self.relevance,
            self.relevance_as,
            self.small_in_large_out,
            self.drop_noise,
            self.svd_gap,
            rarities,
        )


def _present(table: DataFrame, *columns: str) -> list[str]:
    return [column for column in columns if column in table.columns]


def _text_of_pages(graph: WebGraph) -> list[DataFrame]:
    tables = [graph._pages("id", "name", *_present(graph.pages, *PAGE_TEXT))]
    if "anchor" in graph.links.columns:
        tables.append(graph._links("dst", "anchor").where("anchor != ''").selectExpr("dst AS id", "anchor"))
    return tables
