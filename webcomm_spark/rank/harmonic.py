"""Harmonic centrality: the sum of 1 / distance(y, x) over all other pages y, by HyperBall.

Each page has a HyperLogLog counter of the pages within t links of it, and a round takes t to t + 1. The sum is
a positive combination of those counts, so 1 + the score has their relative standard error, 1.04 / √registers.
"""

from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Annotated, Any

import numpy as np

from webcomm_spark.core.arrays import Flags, Floats
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.engine.ghosts import received_for_pages, send_to_pages, sparse_names
from webcomm_spark.engine.planning import Footprint, Shards
from webcomm_spark.engine.scores import solve
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.engine.solver import MAX_ROUNDS, FinalSuperstep, MaxRounds, Solver, Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.rank import hyperloglog
from webcomm_spark.rank.hyperloglog import Counters
from webcomm_spark.storage.results.result import Result

_COUNTERS = State[Counters]("counters")
_HAS_GROWN = State[Flags]("grown")
_SIZES = State[Floats]("sizes")
"""The size that each page's counter last gave."""
_SCORES = State[Floats]("harmonic")
_NEWS = State[Counters]("news")
"""The counters that have grown, sent to the pages that they link to."""
_GROWN_PAGES = Total[int]("grown pages")


def _check(options: dict[str, Any]) -> None:
    if options["registers"].bit_count() != 1:
        raise InputError(f"--registers must be a power of two, such as 256, not {options['registers']}.")


@checked
@requires(_check)
def harmonic(
    graph: WebGraph,
    *,
    registers: Annotated[
        int,
        Option(
            "bytes of each page's counter; four times as many halve the error", at_least=64, at_most=65536
        ),
    ] = 256,
    seed: Annotated[int, Option("seed of the counters' hash", at_least=0, below=2**31)] = 0,
    shards: Shards = None,
    max_rounds: MaxRounds = MAX_ROUNDS,
) -> Result:
    """Rank pages by harmonic centrality.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        `id`, `name`, `host`, `harmonic`. Its facts have `relative_standard_error`.

    Raises
    ------
    InputError
        If an option or an input is not valid.
    NotConvergedError
        If some shortest path has more than `max_rounds` links.

    References
    ----------
    Boldi and Vigna, "In-core computation of geometric centralities with HyperBall" (2013).

    Examples
    --------
    >>> harmonic(graph).frame.orderBy("harmonic", ascending=False).first().host
    'chess.example'
    """
    facts = Facts("harmonic", details={"relative_standard_error": 1.04 / registers**0.5})
    solution = solve(
        graph, HyperBall(graph.page_count, registers, seed), LinkSelection(), facts,
        shards=shards, max_rounds=max_rounds, normalize=False,
    )  # fmt: skip
    return solution.with_names(graph, facts)


@dataclass
class HyperBall(Solver):
    """The solver. Its error is the share of pages whose counters still grow."""

    pages: int
    registers: int
    seed: int
    tolerance: float = 0

    @property
    def footprint(self) -> Footprint:
        counter = self.registers / 8
        return Footprint(per_page=3 * counter + 6, per_ghost=3 * counter)

    def supersteps(self) -> Supersteps[FinalSuperstep]:
        yield Superstep(self._first)
        for distance in count(1):
            reads: list[State[Any]] = [_COUNTERS, _HAS_GROWN, _SIZES, _SCORES, *sparse_names(_NEWS)]
            self.error = (yield Superstep(partial(_widen, distance), reads))[_GROWN_PAGES] / self.pages
            if not self.error:
                break
        return FinalSuperstep(lambda context: {"harmonic": context.read(_SCORES)}, [_SCORES])

    def _first(self, context: ShardContext) -> None:
        shard = context.shard
        counters, every = (
            hyperloglog.singletons(shard.first, shard.pages, self.registers, self.seed),
            np.arange(shard.pages),
        )
        context.write(_SIZES, hyperloglog.sizes(counters, every))
        context.write(_SCORES, np.zeros(shard.pages))
        _pass_on(context, counters, every)


def _widen(distance: int, context: ShardContext) -> None:
    counters, has_grown = context.read(_COUNTERS), context.read(_HAS_GROWN).copy()
    for number, (_, pages, news) in enumerate(received_for_pages(context, _NEWS)):
        counters = counters if number else counters.copy()
        hyperloglog.merge(news, pages, counters, has_grown)
    grown, sizes, scores = (
        np.flatnonzero(has_grown),
        context.read(_SIZES).copy(),
        context.read(_SCORES).copy(),
    )
    now = hyperloglog.sizes(counters, grown)
    scores[grown] += (now - sizes[grown]) / distance
    sizes[grown] = now
    context.write(_SIZES, sizes)
    context.write(_SCORES, scores)
    context.report(_GROWN_PAGES, len(grown))
    _pass_on(context, counters, grown)


def _pass_on(context: ShardContext, counters: Counters, grown: np.ndarray) -> None:
    """Send on the counters that have grown, since only those can change the pages that they link to."""
    shard = context.shard
    wider, has_grown = np.zeros((shard.width, counters.shape[1]), np.uint8), np.zeros(shard.width, bool)
    wider[: shard.pages] = counters
    hyperloglog.pass_along(shard.links.offsets, shard.links.targets, counters, grown, wider, has_grown)
    context.write(_COUNTERS, wider[: shard.pages])
    context.write(_HAS_GROWN, has_grown[: shard.pages])
    ghosts = np.flatnonzero(has_grown[shard.pages :])
    send_to_pages(context, _NEWS, shard.ghost_ids[ghosts], wider[shard.pages + ghosts])
