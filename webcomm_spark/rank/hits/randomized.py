"""Randomized HITS (Ng, Zheng and Jordan, 2001): a = (1−d)·e + d·Rᵀh and h = (1−d)·e + d·Ca.

R is L with its rows scaled to sum to 1, and C with its columns. That is PageRank's linear system on the
graph of hubs and authorities. Each of the two holds over a third of its solution, so once scaled to sum
to 1 it has at most six times the error of the whole, and the tolerance is a guaranteed bound.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from webcomm_spark.core.options import Option
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.solver import UNKNOWN_ERROR, FinalSuperstep, Supersteps
from webcomm_spark.rank.hits.hits_solver import Paired, unpaired
from webcomm_spark.rank.pagerank import teleport
from webcomm_spark.rank.pagerank.pagerank import PageRank
from webcomm_spark.rank.pagerank.teleport import RandomWalk

_MAGNIFIED = 6


@dataclass
class Randomized(Paired):
    """Scores that stay steady when a few links change."""

    follow: Annotated[float, Option("chance of following a link", above=0, below=1)] = 0.85

    is_stochastic = True

    @cached_property
    def _pagerank(self) -> PageRank:
        return PageRank(RandomWalk(self.follow, teleport.uniform, []), self.tolerance / _MAGNIFIED)

    @property
    def footprint(self) -> Footprint:
        return self._pagerank.footprint

    def measured(self) -> float:
        return min(_MAGNIFIED * self._pagerank.error, UNKNOWN_ERROR)

    def scores(self) -> Supersteps[FinalSuperstep]:
        (name,) = (yield from self._pagerank.supersteps()).reads
        return FinalSuperstep(lambda context: unpaired(context.read(name)), [name])
