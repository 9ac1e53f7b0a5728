"""A solver on a small graph that the calling task holds as arrays."""

from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.runners.local_runner import LocalRunner
from webcomm_spark.engine.shard_loading import BLOCKS, load_shards
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.engine.solver import MAX_ROUNDS, RESULT, Columns, IterationSummary, Solver, iterate
from webcomm_spark.graph.derived_links import block_of
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.storage.tables.messages import Message


def solve_in_memory(
    solver: Solver, links: Links, pages: int, rows_per_page: int = 1, stochastic: bool = False
) -> tuple[Columns, IterationSummary]:
    rows = rows_per_page * pages
    block = block_of([links], 0, rows, rows, rows_per_page)
    runner = LocalRunner(RangePartitioner((0, rows)), [Message(0, BLOCKS.name, 0, block)])
    load_shards(runner, LinkSelection(weighted=True, stochastic=stochastic))
    summary = iterate(solver, runner, MAX_ROUNDS)
    (result,) = runner.messages(RESULT)
    return result.value, summary
