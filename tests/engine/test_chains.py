import numpy as np
import pyarrow as pa
import pytest

from webcomm_spark.engine.chains import CHAINS, NO_PAGE, begin_chains, chains_of, follow_chains
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.runners.local_runner import LocalRunner
from webcomm_spark.engine.state import State
from webcomm_spark.storage.tables.messages import Message

POINTERS, ENDS = State("pointers"), State("ends")


class CountingRunner(LocalRunner):
    supersteps = 0

    def run(self, compute, *reads):
        self.supersteps += 1
        return super().run(compute, *reads)


@pytest.mark.parametrize("is_loop", [False, True])
def test_a_chain_or_a_loop_of_a_million_pages_takes_few_rounds(is_loop):
    pages, shards = 1_000_000, 4
    order = np.random.default_rng(0).permutation(pages)
    pointers = np.empty(pages, np.int64)
    pointers[order] = np.r_[order[1:], order[5] if is_loop else NO_PAGE]
    parts = (Message(shard, POINTERS, 0, part) for shard, part in enumerate(np.split(pointers, shards)))
    runner = CountingRunner(RangePartitioner(tuple(range(0, pages + 1, pages // shards))), parts)
    follow_chains(runner, runner.run(lambda context: begin_chains(context, context.read(POINTERS)), POINTERS))
    runner.run(lambda context: context.write(ENDS, pa.table(chains_of(context)._asdict())), CHAINS)
    chains = pa.concat_tables(message.value for message in runner.messages(ENDS)).take(order).to_pandas()
    assert runner.supersteps <= 2 * 21
    assert not list(runner.unread())
    assert (chains["in_loop"] == is_loop).all()
    assert (chains["end"] == (order if is_loop else order[-1])).all()
    assert (chains["hops"] == (0 if is_loop else np.arange(pages)[::-1])).all()
