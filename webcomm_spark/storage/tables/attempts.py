"""Several attempts at one task.

Spark takes one attempt's result or shuffle output, but caches the output of every attempt that finishes: a speculative
one, or one of a stage that was retried. Each later job reads any of those copies. And a partition that is lost while a
table is being cached is computed again, in a job of its own. All that is harmless only if attempts agree.
"""

from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.resources import is_local
from webcomm_spark.storage.tables.routing import restore_positions, with_positions
from webcomm_spark.storage.tables.scratch import Scratch


def speculates(spark: SparkSession) -> bool:
    setting = backend_of(spark).setting("spark.speculation") or ""
    return setting.strip().lower() == "true" and not is_local(spark)


def keep_one_attempt(table: DataFrame, partitions: int, scratch: Scratch) -> DataFrame:
    """Replace a cached table by one whose copies agree. Each partition passes a shuffle, whole and in order."""
    single = scratch.cache(restore_positions(with_positions(table), partitions))
    scratch.drop(table)
    return single
