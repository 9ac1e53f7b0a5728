"""Where the surfer jumps to: anywhere, or to given pages, with a vector for each topic."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.engine.shards import Shard
from webcomm_spark.engine.solver import FinalSuperstep
from webcomm_spark.engine.state import State
from webcomm_spark.graph.names.hosts import depths_of
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.spark.workers import Batches


@dataclass
class RandomWalk:
    """A damped random walk, or several that differ in where they jump to."""

    damping: float
    teleport: Callable[[Shard], Vectors]
    """Gives a shard's rows of the teleport vectors v, in any scale."""
    columns: list[str]
    """The name of each walk in the result."""

    def finish(self, name: State[Vectors]) -> FinalSuperstep:
        return FinalSuperstep(
            lambda context: dict(zip(self.columns, np.maximum(context.read(name), 0).T, strict=True)), [name]
        )


def uniform(shard: Shard) -> Vectors:
    return np.ones((shard.pages, 1))


@dataclass(frozen=True)
class Personalization:
    """Teleport vectors from a column of the solve's inputs, and 0 elsewhere. `topic_index` says which of several."""

    column: str = "teleport"
    width: int = 1

    def __call__(self, shard: Shard) -> Vectors:
        values = np.zeros((shard.pages, self.width))
        if shard.inputs is not None:
            rows = shard.inputs.filter(shard.inputs[self.column].is_valid())
            columns = rows["topic_index"].to_numpy() if self.width > 1 else 0
            values[rows["id"].to_numpy(), columns] = rows[self.column].to_numpy()
        return values


def root_pages(graph: WebGraph) -> DataFrame:
    """The `id` of each host's root page, or of its shortest URL if the root is absent."""
    pages = graph._table("pages", ["id", "name", "host"]).map(_with_depths, "id long, host string, depth int")
    return pages.frame.groupBy("host").agg(F.min_by("id", F.struct("depth", "id")).alias("id")).select("id")


def _with_depths(batches: Batches) -> Batches:
    for batch in batches:
        depths = depths_of(batch["name"].cast(TEXT)).astype(np.int32)
        yield batch.select(["id", "host"]).append_column("depth", depths)
