"""The Leiden algorithm on shards. `sequential.py` has its plain form.

An iteration moves pages, across shards too, and then refines and contracts inside each shard. It goes on so, level by
level, until the graph is small enough for one thread to finish. The next iteration starts from the communities found.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from webcomm_spark.communities.methods.leiden import migration
from webcomm_spark.communities.methods.leiden.contraction import contracted
from webcomm_spark.communities.methods.leiden.levels import LABELS, ShardedGraph, share_labels
from webcomm_spark.communities.methods.leiden.migration import Placement
from webcomm_spark.communities.methods.leiden.moving import (
    exchange_volumes,
    modularity,
    move_in_rounds,
    start_from_singletons,
)
from webcomm_spark.communities.methods.leiden.sequential import leiden
from webcomm_spark.core.arrays import Ids, least_by
from webcomm_spark.core.progress import step
from webcomm_spark.engine.shards import CsrMatrix
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext

_BEST = State[Ids]("best labels")

# Gains in modularity.
_WORTH_ANOTHER_ROUND, _WORTH_ANOTHER_ITERATION = 0.06, 0.002
_WORTH_ANOTHER_FIRST_SWEEP = 0.3  # the first sweeps stop early, since merging is cheaper after a contraction
_STABLE, _COSTLY_LINKS = 0.0003, 4_000_000
"""On a graph with this many links, an iteration is given up if moving single pages has gained less than this."""


class ShardedLeiden(NamedTuple):
    runner: Runner
    pages: ShardedGraph
    weight: float
    """The total weight of all links."""
    gather_below: int
    """A contracted graph with no more links than this, counted at both ends, is finished by one thread."""
    random: np.random.Generator

    def run(self, what: str, max_iterations: int) -> float:
        """Leave each page's community in LABELS, as the least id in it. Return the modularity."""
        runner, pages = self.runner, self.pages
        if pages.partitioner.shards == 1 or not pages.links:
            runner.run(partial(_run_sequential, pages, self.weight, self._seed()), pages.name)
            return modularity(runner, pages, self.weight) if pages.links else 0.0
        start_from_singletons(runner, pages, _WORTH_ANOTHER_FIRST_SWEEP * self.weight, self._seed())
        exchange_volumes(runner, pages)
        best = -np.inf
        for number in range(1, max_iterations + 1):
            step("communities", f"finding {what}, iteration {number}")
            gain = self._move(pages, is_settled=number > 1)
            if number > 1 and gain < _STABLE and pages.links > _COSTLY_LINKS:
                return self._restore(best)
            self._merge()
            reached = modularity(runner, pages, self.weight)
            if reached < best:  # simultaneous moves in different shards can lower the modularity
                return self._restore(best)
            if reached < best + _WORTH_ANOTHER_ITERATION or number == max_iterations:
                break
            best = reached
            runner.run(_keep_as_best, LABELS)
        return reached

    def _move(self, level: ShardedGraph, is_settled: bool = False) -> float:
        min_gain = _WORTH_ANOTHER_ROUND * self.weight
        return move_in_rounds(self.runner, level, min_gain, self.random, is_settled) / self.weight

    def _restore(self, its_modularity: float) -> float:
        self.runner.run(partial(_restore_best, self.pages), self.pages.name, _BEST)
        return its_modularity

    def _merge(self) -> None:
        """The rest of an iteration, after the pages have moved."""
        runner, level, placement = self.runner, self.pages, Placement(0)
        shards, has_stalled = level.partitioner.shards, False
        while True:
            # A random placement would have 1 − 1/shards of the links lead to ghosts.
            is_scattered = 2 * level.links_to_ghosts > level.links * (1 - 1 / shards)
            repartitions = not self._fits_one_thread(level) and (is_scattered or has_stalled)
            if repartitions:
                capacity = max(self.gather_below, self.pages.links // shards, 1)
                level = migration.repartitioned(runner, level, placement, capacity, self._seed())
                placement = Placement(placement.number + 1)
            nodes, level = (
                level.partitioner.pages,
                contracted(runner, level, placement.merged_into, self._seed()),
            )
            if self._fits_one_thread(level):
                migration.gather_and_finish(runner, level, placement, self.weight, self._seed())
                break
            if repartitions and level.partitioner.pages == nodes:
                migration.finish_in_place(runner, level, placement)
                break
            has_stalled = level.partitioner.pages > 0.8 * nodes
            exchange_volumes(runner, level)
            self._move(level)
        migration.project(runner, self.pages, placement)

    def _fits_one_thread(self, level: ShardedGraph) -> bool:
        # A star shrinks slowly in shards. Its hub has half of its links, and those fit one task already.
        return level.links <= max(self.gather_below, 3 * level.longest_row)

    def _seed(self) -> int:
        return int(self.random.integers(2**62))


def _run_sequential(pages: ShardedGraph, weight: float, seed: int, context: ShardContext) -> None:
    subgraph = pages.read(context)
    alone = np.arange(subgraph.nodes, dtype=np.uint32)
    communities = leiden(
        CsrMatrix(*subgraph.links), subgraph.volumes, alone, weight, np.random.default_rng(seed)
    )
    share_labels(
        context, subgraph, least_by(communities, subgraph.min_page_ids, len(communities))[communities]
    )


def _keep_as_best(context: ShardContext) -> None:
    context.write(_BEST, context.read(LABELS))


def _restore_best(pages: ShardedGraph, context: ShardContext) -> None:
    share_labels(context, pages.read(context), context.read(_BEST))
