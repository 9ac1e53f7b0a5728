"""What the shards of an audit keep from its start to its end."""

from webcomm_spark.engine.shard_loading import BLOCKS, receive_blocks
from webcomm_spark.engine.shard_pages import PAGE_ROWS, PAGES, receive_pages
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.graph.csr_blocks import CsrBlock

BLOCK = State[CsrBlock]("block")
"""The shard's links."""


def load_sites(runner: Runner) -> None:
    runner.run(_load, BLOCKS, PAGE_ROWS)


def _load(context: ShardContext) -> None:
    context.write(BLOCK, receive_blocks(context))
    context.write(PAGES, receive_pages(context))
