"""The whole job in plain Spark with GraphX, from URL pairs to named scores: LINKS ITERATIONS OUTPUT.

GraphX has no Python API, so the numbered links and the scores pass through text files.
"""

import sys
import tempfile

from benchmarks.peers.graphx import cached_graph, ranked
from benchmarks.peers.plain_ingest import numbered
from benchmarks.peers.spark import peer_session


def main(source: str, iterations: int, output: str) -> None:
    with peer_session() as spark, tempfile.TemporaryDirectory() as folder:
        pages, links = numbered(spark, source, f"{folder}/pages")
        links.write.csv(f"{folder}/links", sep=" ")
        graph = cached_graph(spark, f"{folder}/links", spark.sparkContext.defaultParallelism)
        ranked(spark, graph, iterations).vertices().saveAsTextFile(f"{folder}/ranks")
        fields = spark.read.text(f"{folder}/ranks").selectExpr("split(btrim(value, '()'), ',') AS fields")
        ranks = fields.selectExpr("bigint(fields[0]) AS id", f"fields[1] / {pages.count()}D AS pagerank")
        pages.join(ranks, "id").select("name", "pagerank").write.parquet(output)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3])
