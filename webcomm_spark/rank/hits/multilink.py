"""Wang's HITS over paths (2002): a ∝ Hᵀh and h ∝ Ha, where H = Σ Pᵐ over m ≥ 1.

A link is followed with the chance Pᵢⱼ = 1 / (out-degree(i) + 1): stopping is as likely as taking any one link.
With weights, a page's links share the same total by weight. H is never formed: each product with it is a linear
solve, along the links among the hubs' rows and against them among the authorities' rows.
"""

from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.engine.solver import Supersteps
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Totals
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.linalg.gauss_seidel import NeumannSeries
from webcomm_spark.linalg.operators import Deferred, Operator
from webcomm_spark.rank.hits.hits_solver import HostLabels
from webcomm_spark.rank.hits.perron import Perron


class Multilink(Perron):
    """Credit along paths of any length."""

    turns_over = False

    def operator(self) -> Operator:
        return _Swapped(NeumannSeries())

    def weights(self, links: Links, weights: Vectors, hosts: HostLabels) -> tuple[Vectors, Vectors]:
        totals = np.bincount(links.source, weights)[links.source]
        degrees = np.bincount(links.source, weights > 0)[links.source]
        shares = np.divide(weights, totals, out=np.zeros_like(weights), where=totals > 0)
        chances = shares * degrees / (degrees + 1)
        return chances, chances

    def weights_table(self, graph: WebGraph, links: DataFrame) -> DataFrame:
        links = links.where("weight > 0")
        pages = links.groupBy("src").agg(F.sum("weight").alias("total"), F.count("*").alias("degree"))
        chance = "weight / total * degree / (degree + 1) AS weight"
        return super().weights_table(graph, links.join(pages, "src").selectExpr("src", "dst", chance))


@dataclass(frozen=True)
class _Swapped:
    """Swaps each page's two rows: what paths bring to a page from hubs is its authority, and the reverse."""

    paths: NeumannSeries

    def begin(self, context: ShardContext, x: Vectors) -> None:
        self.paths.begin(context, x)

    def complete(self, totals: Totals, accuracy: float) -> Supersteps[Deferred]:
        compute, reads = yield from self.paths.complete(totals, accuracy)
        return Deferred(lambda context: compute(context).reshape(-1, 2)[:, ::-1].reshape(-1, 1).copy(), reads)
