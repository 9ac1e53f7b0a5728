"""How one program is spread over the cluster: into how many shards, which pages each has, and what runs them."""

from dataclasses import dataclass
from typing import Self

from pyspark.sql import SparkSession

from webcomm_spark.engine.partitioning import BlockCyclicPartitioner, Partitioner, RangePartitioner
from webcomm_spark.engine.planning import Footprint, GraphSize, Plan, plan, plan_tables
from webcomm_spark.engine.replay import checkpointed_shard_counts
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.spark.resources import resources_of


@dataclass(frozen=True)
class Sharding:
    spark: SparkSession
    stage: str
    """The program's name, in progress messages and for its checkpoints."""
    partitioner: Partitioner
    plan: Plan

    @classmethod
    def by_site(
        cls, graph: WebGraph, stage: str, footprint: Footprint, shards: int | None, weighted: bool = False
    ) -> Self:
        """For a program whose shards hold the links of a range of pages. `shards` is the user's choice, if any."""
        size = GraphSize(graph.page_count, graph.link_count, weighted)
        # Only solvers are written to share their messages with the other shards of a task.
        chosen = plan_for(graph.spark, stage, size, footprint, shards)._replace(combines=False)
        partitioner = RangePartitioner.balanced(graph._csr.borders, graph.page_count, chosen.shards)
        return cls(graph.spark, stage, partitioner, chosen)

    @classmethod
    def block_cyclic(
        cls, spark: SparkSession, stage: str, pages: int, work: int, shard_work: int, shards: int | None
    ) -> Self:
        """For a program that passes tables through channels. It has `work` rows, and a shard holds `shard_work`."""
        chosen = plan_tables(work, shard_work, resources_of(spark), shards, checkpointed_shard_counts(stage))
        return cls(spark, stage, BlockCyclicPartitioner(pages, chosen.shards), chosen)


def plan_for(
    spark: SparkSession, stage: str, size: GraphSize, footprint: Footprint, shards: int | None
) -> Plan:
    """The `plan` for this session's cores and memory, and for the checkpoints that the stage has."""
    return plan(size, footprint, resources_of(spark), shards, checkpointed_shard_counts(stage))
