"""The end of each chain, where a page may point to one other page, as a redirect does.

This is pointer jumping (Wyllie, 1979): in each round a page takes over the pointer of the page that it points to. So
a chain of n pages takes log₂ n rounds. While some chain with an end is unfinished, each round finishes a page of it.
The pages that are left after a round that finishes none are therefore on a loop, or lead into one.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Flags, Ints
from webcomm_spark.engine.lookups import Lookup
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total, Totals

NO_PAGE = -1
CHAINS = State[pa.Table]("chains")
"""What a superstep must read in order to call `chains_of`."""

_AHEAD = Lookup("page ahead")
_UNFINISHED = Total[int]("unfinished chains")


class Chains(NamedTuple):
    """For each page of a shard."""

    end: Ints
    """The page itself if it points to none, or if it is in a loop."""
    hops: Ints
    """How many pointers lead to the end."""
    in_loop: Flags
    """Whether it is on a loop, or leads into one."""


def begin_chains(context: ShardContext, pointers: Ints) -> None:
    """Start from the id that each of the shard's pages points to, or `NO_PAGE`."""
    is_end = pointers == NO_PAGE
    _write_and_ask(
        context, np.where(is_end, _page_ids(context), pointers), (~is_end).astype(np.int64), is_end
    )


def follow_chains(runner: Runner, begun: Totals) -> None:
    """`begun` are the totals of the superstep that called `begin_chains`."""
    unfinished, before = begun[_UNFINISHED], None
    while unfinished not in (0, before):
        runner.run(_answer, CHAINS, _AHEAD.questions)
        unfinished, before = runner.run(_jump, CHAINS, _AHEAD.answers)[_UNFINISHED], unfinished
    if unfinished:
        runner.run(lambda _: None, _AHEAD.questions)  # this discards the last questions


def chains_of(context: ShardContext) -> Chains:
    ahead, hops, is_finished = (np.asarray(column) for column in context.read(CHAINS).columns)
    return Chains(
        np.where(is_finished, ahead, _page_ids(context)), np.where(is_finished, hops, 0), ~is_finished
    )


def _page_ids(context: ShardContext) -> Ints:
    return np.arange(*context.partitioner.cuts[context.index : context.index + 2])


def _answer(context: ShardContext) -> None:
    _AHEAD.answer(context, context.read(CHAINS))


def _jump(context: ShardContext) -> None:
    ahead, hops, is_finished = (np.asarray(column).copy() for column in context.read(CHAINS).columns)
    if len(pages := np.flatnonzero(~is_finished)):
        further, further_hops, is_last = map(np.asarray, _AHEAD.collect(context, ahead[pages]).columns)
        ahead[pages], hops[pages], is_finished[pages] = further, hops[pages] + further_hops, is_last
    _write_and_ask(context, ahead, hops, is_finished)


def _write_and_ask(context: ShardContext, ahead: Ints, hops: Ints, is_finished: Flags) -> None:
    context.write(CHAINS, pa.table({"ahead": ahead, "hops": hops, "is_finished": is_finished}))
    if not is_finished.all():
        context.report(_UNFINISHED, np.count_nonzero(~is_finished))
        _AHEAD.ask(context, ahead[~is_finished])
