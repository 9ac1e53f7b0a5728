"""Wang's HITS over paths (2002): a ∝ Hᵀh and h ∝ Ha, where H = Σ Pᵐ over m ≥ 1.

A link is followed with the chance Pᵢⱼ = follow / out-degree(i). H is never formed: each product with it is
a linear solve, along the links among the hubs' rows and against them among the authorities' rows.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame

from webcomm_spark.engine.kernels import Vectors
from webcomm_spark.engine.operators import Ending, Operator
from webcomm_spark.engine.relaxation import Paths
from webcomm_spark.engine.rounds import Step, Totals, Turn
from webcomm_spark.graph.links import Links
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.rank.link_tables import as_shares
from webcomm_spark.rank.variants.perron import Perron
from webcomm_spark.rank.variants.scoring import Hosts


class Multilink(Perron):
    turns_over = False

    def operator(self) -> Operator:
        return _Swapped(Paths(self.follow))

    def weights(self, links: Links, weights: Vectors, hosts: Hosts) -> tuple[Vectors, Vectors]:
        totals = np.bincount(links.source, weights)[links.source]
        shares = np.divide(weights, totals, out=np.zeros_like(weights), where=totals > 0)
        return shares, shares

    def weights_table(self, graph: WebGraph, links: DataFrame) -> DataFrame:
        return super().weights_table(graph, as_shares(links))


@dataclass(frozen=True)
class _Swapped:
    """What paths bring to a page from hubs is its authority, and the reverse."""

    paths: Paths

    def begin(self, turn: Turn, x: Vectors) -> None:
        self.paths.begin(turn, x)

    def carry_on(self, totals: Totals, accuracy: float) -> Generator[Step, Totals, Ending]:
        end, reads = yield from self.paths.carry_on(totals, accuracy)
        return Ending(lambda turn: end(turn).reshape(-1, 2)[:, ::-1].reshape(-1, 1).copy(), reads)
