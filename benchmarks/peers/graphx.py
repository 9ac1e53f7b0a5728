"""GraphX PageRank on a cached graph: EDGES ITERATIONS OUTPUT. A trial picks its best partition count."""

import json
import sys
import time
from typing import Any

from pyspark.sql import SparkSession

from benchmarks.peers.spark import peer_session

TRIAL_ITERATIONS = 3


def cached_graph(spark: SparkSession, edges: str, partitions: int) -> Any:
    jvm: Any = spark._jvm
    in_memory = jvm.org.apache.spark.storage.StorageLevel.MEMORY_ONLY()
    graph = jvm.org.apache.spark.graphx.GraphLoader.edgeListFile(
        spark.sparkContext._jsc.sc(), edges, False, partitions, in_memory, in_memory
    )
    graph.vertices().count()
    return graph


def ranked(spark: SparkSession, graph: Any, steps: int) -> Any:
    jvm: Any = spark._jvm
    integers = jvm.scala.reflect.ClassTag.apply(jvm.java.lang.Integer.TYPE)
    ranks = jvm.org.apache.spark.graphx.lib.PageRank.run(graph, steps, 0.15, integers, integers)
    ranks.vertices().count()
    return ranks


def main(edges: str, iterations: int, output: str) -> None:
    with peer_session() as spark:
        cores = spark.sparkContext.defaultParallelism

        def timed(partitions: int, steps: int) -> tuple[Any, float]:
            graph, start = cached_graph(spark, edges, partitions), time.perf_counter()
            return ranked(spark, graph, steps), time.perf_counter() - start

        def trial(partitions: int) -> float:
            seconds = timed(partitions, TRIAL_ITERATIONS)[1]
            free_all()
            return seconds

        def free_all() -> None:
            for table in spark.sparkContext._jsc.getPersistentRDDs().values():
                table.unpersist(True)

        # The first trial also warms the JVM up, so it is repeated last.
        trials = {cores * factor: trial(cores * factor) for factor in (1, 4, 2, 1)}
        partitions = min(trials, key=trials.__getitem__)
        ranks, seconds = timed(partitions, iterations)
        ranks.vertices().saveAsTextFile(output)
    print(json.dumps({"seconds": seconds, "partitions": partitions, "trials": trials}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3])
