"""GraphFrames `pageRank` on cached tables: GRAPH ITERATIONS PARTITIONS OUTPUT."""

import json
import sys
import time

from graphframes import GraphFrame

from benchmarks.peers.spark import peer_session
from webcomm_spark.spark.jars import attach_graphframes


def main(graph: str, iterations: int, partitions: int, output: str) -> None:
    with peer_session(spark_sql_shuffle_partitions=str(partitions)) as spark:
        attach_graphframes(spark)
        pages = spark.read.parquet(f"{graph}/pages").select("id").repartition(partitions).cache()
        links = spark.read.parquet(f"{graph}/links").select("src", "dst").coalesce(partitions).cache()
        pages.count(), links.count()
        start = time.perf_counter()
        ranks = GraphFrame(pages, links).pageRank(resetProbability=0.15, maxIter=iterations).vertices
        ranks.count()
        seconds = time.perf_counter() - start
        ranks.write.parquet(output)
    print(json.dumps({"seconds": seconds}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4])
