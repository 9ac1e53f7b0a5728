"""The communities of a derivation graph, in which each seed points to the seeds that Companion finds for it.

Two seeds are related if each derives the other. Triangles of related seeds that share a side make a core
(Toyoda and Kitsuregawa, 2001). A community goes by the least id in it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.communities.community_result import IN_MANIFEST
from webcomm_spark.communities.job import CommunityJob, Measured, Method, numbered
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import Option
from webcomm_spark.core.progress import step
from webcomm_spark.engine.outputs import ProgramOutput, materialized
from webcomm_spark.ingest.side_files import listed_pages
from webcomm_spark.search.outcomes import warn_of_sampled_links
from webcomm_spark.search.related.companion import Companion, companion_scores
from webcomm_spark.search.subgraphs.neighbourhood import Neighbourhood
from webcomm_spark.search.subgraphs.neighbourhoods import solve_neighbourhoods
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.table import Table

if TYPE_CHECKING:
    import networkx as nx

_CHART_SEEDS = 1000
_MOST_DERIVATIONS = 2_000_000  # one task holds this many in about 2 GB


@dataclass(frozen=True)
class Chart(Method):
    """Groups of related pages, and a map of how the groups relate."""

    seeds: Annotated[
        str | DataFrame | None,
        Option("pages to chart, in place of the most linked", metavar="FILE", is_input=True),
    ] = None
    top: Annotated[int, Option("pages that a seed derives", at_least=1)] = 10

    advice = "No two seeds derive each other. Give more seeds or a larger --top, or on one site --links all."

    def find(self, job: CommunityJob) -> Measured:
        graph, facts, scratch = job.graph, job.facts, job.scratch
        if self.seeds is None:
            seeds = _most_linked(job)
        else:
            seeds = listed_pages(graph, self.seeds, "--seeds", facts, scratch).where("id IS NOT NULL")
        seeds = scratch.cache(seeds.select("id").distinct(), eager=False)
        facts.counts["seeds"] = count = seeds.count()
        if count * self.top > _MOST_DERIVATIONS:
            raise InputError(
                f"A chart is made in one task, from at most {_MOST_DERIVATIONS:,} derivations, and {count:,} seeds "
                f"with --top {self.top} may have more. Give fewer seeds, or a smaller --top."
            )
        step("communities", f"running Companion for {count:,} seeds")
        reach = Companion(site="page" if job.links == "all" else "host").reach()
        warn_of_sampled_links(graph, seeds, reach, facts)
        keyed, derive = seeds.selectExpr("id AS key", "id"), partial(_derived, self.top)
        solved = solve_neighbourhoods(graph, keyed, reach, derive, "id long", scratch, job.shards)
        derivations = scratch.cache(solved.rows.join(seeds, "id").select("key", "id"))
        schema = "group long, role string, id long, score double"
        members = scratch.cache(Table(derivations.coalesce(1)).map(_partitioned, schema).frame)
        links = derivations.join(members.selectExpr("id AS key", "`group` AS source"), "key")
        links = links.join(members.selectExpr("id", "`group` AS target"), "id").where("source != target")
        output = job.measure(Table(members))
        return Measured(output, side_tables={"chart": _chart(job, output, links)})


def _most_linked(job: CommunityJob) -> DataFrame:
    linked = job.graph._pages().where("in_degree > 0")
    if (count := linked.count()) > _CHART_SEEDS:
        job.facts.warn_of_cap(
            f"the chart is of the {_CHART_SEEDS:,} most linked of {count:,} pages. Give --seeds to chart others."
        )
    # Ids are in order of host, so breaking ties by id would favour a few sites.
    return linked.orderBy(F.desc("in_degree"), F.xxhash64("name")).limit(_CHART_SEEDS)


def _chart(job: CommunityJob, output: ProgramOutput[Any], derivations: DataFrame) -> DataFrame:
    links = derivations.groupBy("source", "target").agg(F.count("*").alias("weight"))
    links = numbered(output, links, "source", "target").orderBy("source", "target")
    chart = materialized(Table(links), job.scratch, job.facts.counts["members"]).frame
    job.facts.counts["chart_links"] = chart.count()
    among_first = chart.where(f"greatest(source, target) < {IN_MANIFEST}")
    job.facts.details["chart"] = [list(link) for link in among_first.collect()]
    return chart


def _derived(top: int, near: Neighbourhood) -> pa.Table:
    scores = np.where(near.is_seed, 0, companion_scores(near)).round(9)
    best = np.argsort(-scores, kind="stable")[:top]
    return pa.table({"id": near.ids[best[scores[best] > 0]]})


def _partitioned(batches: Batches) -> Iterator[pa.RecordBatch]:
    rows = partition((row["key"], row["id"]) for batch in batches for row in batch.to_pylist())
    if rows:
        groups, ids, scores = map(list, zip(*rows, strict=True))
        yield pa.record_batch({"group": groups, "role": ["member"] * len(ids), "id": ids, "score": scores})


def partition(derivations: Iterable[tuple[int, int]]) -> list[tuple[int, int, float]]:
    """The community, the id and the score of each seed that is related to any other."""
    import networkx as nx  # here, since every command that reads this method's options would wait for it

    derived = nx.DiGraph(sorted(derivations))
    related = nx.Graph([(seed, other) for seed, other in derived.edges if derived.has_edge(other, seed)])
    cores = _cores(related)
    cores_of = defaultdict[int, set[int]](set)
    for number, core in enumerate(cores):
        for seed in core:
            cores_of[seed].add(number)

    joined = defaultdict(list)
    for seed in related:
        if offered := cores_of[seed] or set[int]().union(*(cores_of[other] for other in related[seed])):
            votes = Counter(number for other in derived[seed] for number in cores_of[other])
            joined[max(sorted(offered), key=votes.__getitem__)].append(seed)
    placed = {seed for seeds in joined.values() for seed in seeds}
    rest = nx.connected_components(related.subgraph(set(related) - placed))

    rows = []
    for seeds in map(set, (*joined.values(), *rest)):
        degrees = {seed: len(seeds.intersection(related[seed])) for seed in seeds}
        least, most = min(seeds), max(*degrees.values(), 1)
        rows += [(least, seed, degree / most) for seed, degree in degrees.items()]
    return rows


def _cores(related: "nx.Graph") -> list[list[int]]:
    """The cores of the graph of related seeds, largest first."""
    from networkx.utils import UnionFind

    sides = UnionFind()
    for first, second in related.edges:
        for three in related[first].keys() & related[second].keys():
            sides.union(frozenset((first, second)), frozenset((first, three)), frozenset((second, three)))
    cores = [sorted(set[int]().union(*joined)) for joined in sides.to_sets()]
    return sorted(cores, key=lambda core: (-len(core), core))
