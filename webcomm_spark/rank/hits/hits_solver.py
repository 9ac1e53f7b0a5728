"""What the variants of HITS share: their solver's base class, and how a variant says which links it solves on."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import DataFrame

from webcomm_spark.core.arrays import Floats, Vectors
from webcomm_spark.core.errors import InputError
from webcomm_spark.engine.solver import Columns, FinalSuperstep, Solver, Superstep, Supersteps, in_lockstep
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.graph.derived_links import DerivedLinks
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.graph.webgraph import WebGraph

AUTHORITY, HUB = COLUMNS = State[Floats]("authority"), State[Floats]("hub")
"""For a variant that keeps its scores in the shards, under the names of the result's columns."""
HostLabels = NDArray[np.integer]
NO_LINKS = (
    "No link is left to score: --links external drops those within a host, and --weighted those that weigh 0. "
    "Leave the option out."
)
_LINKS = Total[int]("links")


@dataclass
class HitsSolver(Solver):
    """A variant. Any further fields of a subclass are its options."""

    pages: int
    tolerance: float

    rows_per_page: ClassVar[int] = 1
    is_exact: ClassVar[bool] = False
    """Whether it has a closed form, and so needs no tolerance."""
    is_stochastic: ClassVar[bool] = False
    has_own_links: ClassVar[bool] = False
    """Whether it solves on the links of `relink` and `relink_table`, and not on the graph's."""

    @abstractmethod
    def scores(self) -> Supersteps[FinalSuperstep]: ...

    def measured(self) -> float:
        """The error after the latest step."""
        return 0.0

    def relink(self, links: Links, hosts: HostLabels) -> Links:
        return links

    def relink_table(self, graph: WebGraph, links: DataFrame) -> DerivedLinks:
        return DerivedLinks(links)

    def supersteps(self) -> Supersteps[FinalSuperstep]:
        def measure() -> None:
            self.error = self.measured()

        finish: FinalSuperstep = (
            yield from in_lockstep({"links": _checking_links(), "": self.scores()}, measure)
        )[""]
        return finish


def _checking_links() -> Supersteps[None]:
    if not (yield Superstep(_count_links))[_LINKS]:
        raise InputError(NO_LINKS)


def _count_links(context: ShardContext) -> None:
    links = context.shard.links
    context.report(_LINKS, len(links.targets) if links.weights is None else np.count_nonzero(links.weights))


class Paired(HitsSolver):
    """A variant whose operator acts on hubs and authorities at once: page i has rows 2i and 2i + 1."""

    rows_per_page = 2
    has_own_links = True
    turns_over: ClassVar[bool] = True
    """Whether a link leads from the rows of one kind to those of the other."""

    def weights(self, links: Links, weights: Vectors, hosts: HostLabels) -> tuple[Vectors, Vectors]:
        """What each link carries forward from a hub, and back from an authority."""
        return weights, weights

    def weights_table(self, graph: WebGraph, links: DataFrame) -> DataFrame:
        """The same values as `weights` gives, as a table of `src`, `dst`, `forward` and `back`."""
        return links.selectExpr("src", "dst", "weight AS forward", "weight AS back")

    def relink(self, links: Links, hosts: HostLabels) -> Links:
        link_weights = np.ones(len(links.source)) if links.weight is None else links.weight
        source, target, over = 2 * links.source, 2 * links.target, int(self.turns_over)
        return Links(
            np.r_[source, target + 1],
            np.r_[target + over, source + 1 - over],
            np.concatenate(self.weights(links, link_weights, hosts)),
        )

    def relink_table(self, graph: WebGraph, links: DataFrame) -> DerivedLinks:
        over = int(self.turns_over)
        both = f"stack(2, 2 * src, 2 * dst + {over}, forward, 2 * dst + 1, 2 * src + {1 - over}, back)"
        return DerivedLinks(
            self.weights_table(graph, links).selectExpr(f"{both} AS (src, dst, weight)"), 2, 2
        )


def unpaired(x: Vectors) -> Columns:
    return {"authority": np.maximum(x[1::2, 0], 0), "hub": np.maximum(x[::2, 0], 0)}
