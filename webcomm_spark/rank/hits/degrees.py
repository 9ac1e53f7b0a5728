"""NeighborRank scores pages by counting links, and is the baseline for the other variants.

A page's authority is its in-degree and its hub score its out-degree, or both are its number of distinct neighbours.
"""

import numpy as np
from pyspark.sql import DataFrame

from webcomm_spark.engine.link_kernels import matvec
from webcomm_spark.engine.solver import FinalSuperstep, Superstep, Supersteps
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.graph.derived_links import DerivedLinks
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.linalg.operators import LinkProduct
from webcomm_spark.rank.hits.hits_solver import AUTHORITY, COLUMNS, HUB, HitsSolver, HostLabels

_IN_DEGREES = LinkProduct("in_degrees", along_links=True)


class Degrees(HitsSolver):
    """In-degree and out-degree, as a baseline."""

    is_exact = True

    def scores(self) -> Supersteps[FinalSuperstep]:
        yield Superstep(_send_ones)
        yield Superstep(_store_degrees, _IN_DEGREES.reads)
        return FinalSuperstep(lambda context: {name: context.read(name) for name in COLUMNS}, COLUMNS)


def _store_degrees(context: ShardContext) -> None:
    context.write(AUTHORITY, _IN_DEGREES.compute(context)[:, 0])
    context.write(HUB, matvec(context.shard.links, np.ones((context.shard.width, 1)))[:, 0])


def _send_ones(context: ShardContext) -> None:
    _IN_DEGREES.begin(context, np.ones((context.shard.pages, 1)))


class UndirectedDegrees(Degrees):
    """The number of distinct neighbours.

    Pages that link to each other are neighbours once, by the heavier link.
    """

    has_own_links = True

    def relink(self, links: Links, hosts: HostLabels) -> Links:
        source, target = np.r_[links.source, links.target], np.r_[links.target, links.source]
        weights = np.ones(len(source)) if links.weight is None else np.tile(links.weight, 2)
        order = np.argsort(-weights)
        heaviest = order[np.unique((source * self.pages + target)[order], return_index=True)[1]]
        return Links(source, target, weights)[heaviest]

    def relink_table(self, graph: WebGraph, links: DataFrame) -> DerivedLinks:
        both = links.selectExpr("stack(2, src, dst, dst, src) AS (src, dst)", "weight")
        return DerivedLinks(both.groupBy("src", "dst").max("weight").toDF("src", "dst", "weight"), copies=2)
