"""Looking up rows about any pages, in the shards that own those pages.

It takes three supersteps: one asks, the next answers, and the third collects. A shard asks for a page once, however
often it needs it, so a popular page causes no skew. The shards must be ranges of pages.
"""

from itertools import pairwise

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Ids
from webcomm_spark.engine.channels import Channel
from webcomm_spark.engine.sets import distinct_ids
from webcomm_spark.engine.superstep import ShardContext


class Lookup:
    def __init__(self, name: str) -> None:
        self.questions, self.answers = Channel(f"{name} questions"), Channel(f"{name} answers")
        """What the supersteps that answer and collect must read."""

    def ask(self, context: ShardContext, ids: Ids) -> None:
        distinct, _ = distinct_ids(ids.astype(np.int64, copy=False), context.partitioner.pages)
        for owner, (start, stop) in enumerate(pairwise(distinct.searchsorted(context.partitioner.cuts))):
            if stop > start or owner == context.index:  # so that even an empty answer has its columns
                context.send(owner, self.questions, distinct[start:stop])

    def answer(self, context: ShardContext, pages: pa.Table) -> None:
        """`pages` has a row for each page of the shard."""
        first = context.partitioner.cuts[context.index]
        questions: dict[int, Ids] = context.by_sender(self.questions)
        for asker, ids in questions.items():
            context.send(asker, self.answers, pages.take(ids - first))

    def collect(self, context: ShardContext, ids: Ids) -> pa.Table:
        """A row for each id. They must be the ids that this shard asked for."""
        _, places = distinct_ids(ids.astype(np.int64, copy=False), context.partitioner.pages)
        return pa.concat_tables(context.by_sender(self.answers).values()).take(places)
