"""Numbering items from 0 by falling size, when each shard has some of them. Among equals, lower shards go first.

Only each shard's count of items of each size is sent, to shard 0 and back.
"""

from typing import Any

import numpy as np

from webcomm_spark.core.arrays import Ints, offsets_of, ranges, run_starts
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.storage.tables.messages import Message, Messages

_COUNTS = Channel("size counts", size=ID, shard=ID, count=ID)
FIRST_NUMBERS = Channel("first numbers", size=ID, first=ID)
_ITEMS = Total[int]("items")


def send_sizes(context: ShardContext[Any], sizes: Ints) -> Message:
    distinct, counts = np.unique(sizes, return_counts=True)
    return _COUNTS.to(
        0, _COUNTS.table(size=distinct, shard=np.full(len(counts), context.index), count=counts)
    )


def assign_numbers(runner: Runner) -> int:
    """Turn what `send_sizes` sent into FIRST_NUMBERS, and return the number of items."""
    return runner.run(_assign, _COUNTS)[_ITEMS]


def _assign(context: ShardContext[Any]) -> Messages:
    table = context.receive(_COUNTS).sort_by([("size", "descending"), ("shard", "ascending")])
    sizes, shards, counts = columns(table, "size", "shard", "count")
    context.report(_ITEMS, counts.sum())
    return FIRST_NUMBERS.scatter(FIRST_NUMBERS.table(size=sizes, first=offsets_of(counts)[:-1]), shards)


def numbers_of(context: ShardContext[Any], sizes: Ints) -> Ints:
    """The numbers of the shard's items, given in order of falling size."""
    (firsts,) = columns(context.receive(FIRST_NUMBERS).sort_by([("size", "descending")]), "first")
    return ranges(firsts, np.diff(run_starts(sizes), append=len(sizes)))
