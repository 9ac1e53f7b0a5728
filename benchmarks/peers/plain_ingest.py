"""The plain Spark job from URL pairs to numbered links, with no normalising or packing: LINKS OUTPUT."""

import sys

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks.peers.spark import peer_session


def numbered(spark: SparkSession, source: str, pages_path: str) -> tuple[DataFrame, DataFrame]:
    """The pages, which it writes, and the distinct links."""
    pairs = spark.read.parquet(source)
    names = pairs.select(F.explode(F.array("source", "target")).alias("name")).distinct()
    names.select(F.monotonically_increasing_id().alias("id"), "name").write.parquet(pages_path)
    pages = spark.read.parquet(pages_path)
    sources, targets = pages.toDF("src", "source"), pages.toDF("dst", "target")
    links = pairs.join(sources.hint("shuffle_hash"), "source").join(targets.hint("shuffle_hash"), "target")
    return pages, links.select("src", "dst").distinct()


def main(source: str, output: str) -> None:
    with peer_session() as spark:
        numbered(spark, source, f"{output}/pages")[1].write.parquet(f"{output}/links")


if __name__ == "__main__":
    main(*sys.argv[1:])
