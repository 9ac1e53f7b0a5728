"""The engine on shards in this process, for tests that need no Spark."""

import numpy as np
from hypothesis import strategies as st

from tests.oracles import matrix
from webcomm_spark.engine.ghosts import STRUCTURE
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.runners.local_runner import LocalRunner
from webcomm_spark.engine.shard_loading import BLOCKS, load_shards
from webcomm_spark.engine.solver import RESULT, iterate
from webcomm_spark.graph.csr_blocks import PAGE_WORK, CsrBlock
from webcomm_spark.storage.tables.messages import Message
from webcomm_spark.storage.tables.serialization import ARRAY_PREFIX, TABLE_PREFIX, serialize


def blocks_of(links, site_starts=None):
    links = links.sorted_indices()
    pages = links.shape[0]
    starts = np.arange(pages) if site_starts is None else np.asarray(site_starts)
    whole = CsrBlock(
        first=0,
        site_from=0,
        site_to=pages,
        degrees=np.diff(links.indptr).astype(np.int32),
        site_starts=starts.astype(np.int32),
        depths=np.zeros(pages, np.uint16),
        targets=links.indices.astype(np.uint32),
        weights=links.data,
    )
    return list(whole.cut(links.nnz + PAGE_WORK * pages))


def runner_of(blocks, shards, **options):
    """A runner whose shards have been sent their blocks."""
    borders = [block.border for block in blocks]
    partitioner = RangePartitioner.balanced(borders, blocks[-1].first + len(blocks[-1].degrees), shards)
    return runner_on(partitioner, blocks, **options)


def runner_on(partitioner, blocks, **options):
    sent = [
        Message(int(partitioner.shard_of(block.first)), BLOCKS.name, block.first, block) for block in blocks
    ]
    # Four shards or more are in two groups, as in two tasks, so that messages are combined.
    return LocalRunner(partitioner, sent, **{"groups": 2 if partitioner.shards > 3 else None} | options)


def loaded(links, view, shards, site_starts=None, **options):
    runner = runner_of(blocks_of(links, site_starts), shards, **options)
    load_shards(runner, view)
    return runner


def values_of(runner, name):
    """What each shard has written under the name, in the order of the shards."""
    return [message.value for message in sorted(runner.messages(name), key=lambda message: message.address)]


def columns_of(runner, solver, max_rounds=5000):
    """The solver's columns as they are, and its outcome."""
    outcome = iterate(solver, runner, max_rounds)
    for message in runner.messages(*runner._messages.keys() - {RESULT.name, *STRUCTURE}):
        assert serialize(message.value)[0].tobytes().startswith((ARRAY_PREFIX, TABLE_PREFIX)), (
            f"a checkpoint could not hold {message.name}"
        )
    parts = values_of(runner, RESULT)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, outcome


def solved(links, solver, view, shards=1, site_starts=None, max_rounds=5000, **options):
    """The solver's columns, each scaled to sum to 1, and its outcome."""
    columns, outcome = columns_of(loaded(links, view, shards, site_starts, **options), solver, max_rounds)
    return {name: column / outcome.sums[name] for name, column in columns.items()}, outcome


@st.composite
def graphs(draw, weighted=False):
    """A small link matrix, perhaps with self-links, and the first page of each host."""
    pages = draw(st.integers(1, 24))
    page = st.integers(0, pages - 1)
    links = sorted(draw(st.sets(st.tuples(page, page), min_size=1, max_size=70)))
    weights = [draw(st.sampled_from([0.0, 0.5, 1.0, 7.0])) for _ in links] if weighted else None
    return matrix(pages, links, weights), sorted({0} | draw(st.sets(page)))
