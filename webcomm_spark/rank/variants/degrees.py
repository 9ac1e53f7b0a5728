"""NeighborRank: authority by in-degree and hub by out-degree, or both by the number of distinct neighbours."""

from collections.abc import Generator

import numpy as np
from pyspark.sql import DataFrame

from webcomm_spark.engine.kernels import gather
from webcomm_spark.engine.products import Product
from webcomm_spark.engine.rounds import Finish, Step, Totals, Turn
from webcomm_spark.graph.links import Links
from webcomm_spark.graph.relinked import Relinked
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.rank.variants.scoring import COLUMNS, Hosts, Scoring

_IN_DEGREES = Product("in_degrees", along_links=True)


class Degrees(Scoring):
    def scores(self) -> Generator[Step, Totals, Finish]:
        yield Step(_send_ones)
        yield Step(self._keep, _IN_DEGREES.reads)
        return Finish(lambda mailbox: ({name: mailbox.one(name) for name in COLUMNS}, {}), COLUMNS)

    def _keep(self, turn: Turn) -> None:
        out_degrees = gather(turn.shard.links, np.ones((turn.shard.width, 1)))
        for name, scores in zip(
            COLUMNS, self._scaled(turn, _IN_DEGREES.end(turn)[:, 0], out_degrees[:, 0]), strict=True
        ):
            turn.write(name, scores)

    def _scaled(self, turn: Turn, authority: np.ndarray, hub: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return authority, hub


def _send_ones(turn: Turn) -> None:
    _IN_DEGREES.begin(turn, np.ones((turn.shard.pages, 1)))


class UndirectedDegrees(Degrees):
    """Pages that link to each other are neighbours once, by the heavier link."""

    has_own_links = True

    def relink(self, links: Links, hosts: Hosts) -> Links:
        source, target = np.r_[links.source, links.target], np.r_[links.target, links.source]
        weights = np.ones(len(source)) if links.weight is None else np.tile(links.weight, 2)
        order = np.argsort(-weights)
        heaviest = order[np.unique((source * self.pages + target)[order], return_index=True)[1]]
        return Links(source, target, weights)[heaviest]

    def relink_table(self, graph: WebGraph, links: DataFrame) -> Relinked:
        both = links.selectExpr("stack(2, src, dst, dst, src) AS (src, dst)", "weight")
        return Relinked(both.groupBy("src", "dst").max("weight").toDF("src", "dst", "weight"), copies=2)
