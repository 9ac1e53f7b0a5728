"""The max-flow community of each set of seeds. Each set's neighbourhood is solved inside one task.

A source feeds the seeds without limit, every other page drains one unit into a sink, and links carry flow
both ways. The community is what the source still reaches when the flow is greatest: the smallest set around
the seeds with the least sum of its other pages and the capacity of the links that leave it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import numpy as np
import pyarrow as pa
import scipy
from pyspark.sql import functions as F

from webcomm_spark.communities.job import CommunityJob, Measured, Method
from webcomm_spark.communities.methods.seed_sets import SeedSets, require_seeds, seed_sets
from webcomm_spark.core.arrays import Flags, Floats
from webcomm_spark.core.options import Option
from webcomm_spark.core.progress import step
from webcomm_spark.core.unused_options import used_only, when
from webcomm_spark.rank.hits.subgraph import hubs_and_authorities
from webcomm_spark.search.subgraphs.growth import Expansion, Hop
from webcomm_spark.search.subgraphs.neighbourhood import Neighbourhood
from webcomm_spark.search.subgraphs.neighbourhoods import solve_neighbourhoods
from webcomm_spark.storage.tables.table import Table

FlowVariant = Literal["approximate", "exact", "hits"]

CRAWL_DEPTH = 2
_EXACT_DEPTH = 6


@used_only(expansions=[when("flow", "approximate", "hits")])
@dataclass(frozen=True)
class Flow(Method):
    """The community around pages that you name."""

    seeds: SeedSets = None
    flow: Annotated[FlowVariant, Option("the algorithm; `hits` has capacities from HITS")] = "approximate"
    capacity: Annotated[
        int | None, Option("capacity of a link (default: the number of seeds)", at_least=1, at_most=1e9)
    ] = None
    expansions: Annotated[int, Option("seeds to add", at_least=1)] = 4
    max_pages: Annotated[int, Option("most pages in a neighbourhood", at_least=1, at_most=10_000_000)] = (
        20_000
    )

    def __post_init__(self) -> None:
        require_seeds("flow", self.seeds)

    def find(self, job: CommunityJob) -> Measured:
        graph, facts, scratch = job.graph, job.facts, job.scratch
        seeds = seed_sets(job, self.seeds)
        rules = MaxFlow(self.flow, self.capacity, self.expansions)
        # One hop more than a crawl, since the seeds that are added lie further out.
        depth = _EXACT_DEPTH if self.flow == "exact" else CRAWL_DEPTH + 1
        hop = Hop(children=self.max_pages, parents=self.max_pages)
        reach = Expansion([[hop] * depth], self.max_pages, "host" if job.links == "external" else None)
        step("communities", "finding the greatest flow around each set of seeds")
        schema = "role string, id long, score double"
        solved = solve_neighbourhoods(
            graph, seeds, reach, partial(_flow_community, rules), schema, scratch, job.shards
        )
        members = scratch.cache(solved.rows.withColumnRenamed("key", "group"))

        facts.counts["cut_neighbourhoods"] = solved.cut
        if solved.cut:
            facts.warn_of_cap(
                f"{solved.cut:,} neighbourhood(s) were cut to the nearest {self.max_pages:,} pages. "
                "Raise --max-pages to look further."
            )
        if (
            alone := members.groupBy("group")
            .agg(F.expr("every(role = 'seed') AS alone"))
            .where("alone")
            .count()
        ):
            facts.warn(
                f"{alone:,} set(s) of seeds drew in no other page. Give more seeds, or a larger --capacity."
            )
        return Measured(job.measure(Table(members)), seeds.selectExpr("key AS `group`", "origin").distinct())


@dataclass(frozen=True)
class MaxFlow:
    """How one neighbourhood is solved. Tasks get this, since the method's seeds may be a DataFrame."""

    variant: FlowVariant = "approximate"
    capacity: int | None = None
    expansions: int = 4

    def community(self, links: "scipy.sparse.csr_array", is_seed: Flags) -> tuple[Flags, Floats]:
        """Which pages belong, and their ranks."""
        if self.variant == "exact":
            return self._with_uniform_capacity(links, is_seed)
        return self._expanding_seeds(
            self._with_uniform_capacity if self.variant == "approximate" else self._by_hits, links, is_seed
        )

    def _expanding_seeds(
        self,
        solve: Callable[["scipy.sparse.csr_array", Flags], tuple[Flags, Floats]],
        links: "scipy.sparse.csr_array",
        is_seed: Flags,
    ) -> tuple[Flags, Floats]:
        """Solve near the seeds, make the best other member a seed, and repeat."""
        is_seed, is_member, ranks = is_seed.copy(), np.zeros(len(is_seed), bool), np.zeros(len(is_seed))
        for _ in range(self.expansions + 1):
            near = is_seed
            for _ in range(CRAWL_DEPTH):
                near = near | (links @ near > 0) | (links.T @ near > 0)
            before, is_member = is_member, np.zeros_like(is_member)
            is_member[near], ranks[near] = solve(links[near][:, near], is_seed[near])
            others = np.flatnonzero(is_member & ~is_seed)
            if not len(others) or (self.variant == "hits" and (is_member == before).all()):
                break
            is_seed[others[np.argmax(ranks[others].round(9))]] = True
        return is_member, ranks

    def _with_uniform_capacity(self, links: "scipy.sparse.csr_array", is_seed: Flags) -> tuple[Flags, Floats]:
        """Flake, Lawrence and Giles: one capacity for all links. A page ranks by its neighbours inside."""
        neighbours = (links + links.T).sign()
        is_member = source_side(neighbours * (self.capacity or int(is_seed.sum())), is_seed)
        return is_member, neighbours @ is_member

    def _by_hits(self, links: "scipy.sparse.csr_array", is_seed: Flags) -> tuple[Flags, Floats]:
        """Imafuji and Kitsuregawa: a link carries more, the better its hub and its authority are."""
        if not links.nnz:
            return is_seed, np.zeros(len(is_seed))
        sources, targets = links.nonzero()
        authority, hub = (side / side.max() for side in hubs_and_authorities(len(is_seed), sources, targets))
        most = self.capacity or jump_point((links + links.T).sign(), is_seed)
        carried = np.floor((most * (hub[sources] + authority[targets]) / 2).round(6))
        capacities = scipy.sparse.csr_array((carried, (sources, targets)), shape=links.shape)
        backwards = capacities.T - capacities.T.multiply(links)  # where no link leads back
        is_member = source_side(capacities + backwards, is_seed)
        return is_member, authority * (links.T @ is_member) + hub * (links @ is_member)


def _flow_community(rules: MaxFlow, near: Neighbourhood) -> pa.Table:
    links = near.matrix((near.sources != near.targets).astype(float))
    links.eliminate_zeros()
    is_member, ranks = rules.community(links, near.is_seed)
    roles, ranks = np.where(near.is_seed[is_member], "seed", "member"), ranks[is_member]
    return pa.table({"role": roles.tolist(), "id": near.ids[is_member], "score": ranks / (ranks.max() or 1)})


def jump_point(neighbours: "scipy.sparse.csr_array", is_seed: Flags) -> int:
    """The capacity at which the seeds can feed the best-linked other page and all the leaves that hang on it."""
    degrees = neighbours.sum(axis=1)
    around = neighbours[[int(np.argmax(degrees * ~is_seed))]].indices
    leaves, seeds = np.sum((degrees[around] == 1) & ~is_seed[around]), max(is_seed[around].sum(), 1)
    return math.ceil(float(leaves / seeds + 1))


def source_side(capacities: "scipy.sparse.csr_array", is_seed: Flags) -> Flags:
    pages = len(is_seed)
    source, sink, unlimited = pages, pages + 1, pages + 1  # more than all pages can drain
    links, (seeds,), (others,) = capacities.tocoo(), is_seed.nonzero(), (~is_seed).nonzero()
    rows = np.r_[links.row, np.full(len(seeds), source), others].astype(np.int32)
    columns = np.r_[links.col, seeds, np.full(len(others), sink)].astype(np.int32)
    limits = np.r_[np.minimum(links.data, unlimited), np.full(len(seeds), unlimited), np.ones(len(others))]
    network = scipy.sparse.csr_array((limits.astype(np.int32), (rows, columns)), shape=(pages + 2, pages + 2))
    has_room = network - scipy.sparse.csgraph.maximum_flow(network, source, sink).flow > 0
    reached = np.zeros(pages + 2, bool)
    reached[scipy.sparse.csgraph.breadth_first_order(has_room, source, return_predecessors=False)] = True
    return reached[:pages]
