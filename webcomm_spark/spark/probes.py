"""Running a check in a task on each core, to learn whether something is wrong on its machine."""

from collections.abc import Callable

import pyarrow as pa
from pyspark.sql import SparkSession

from webcomm_spark.spark.workers import Batches, in_workers, parallelism, task_numbers


def faults_on_executors(spark: SparkSession, find_fault: Callable[[], str | None]) -> list[str]:
    def task(batches: Batches) -> Batches:
        faults = filter(None, (find_fault() for _ in batches))
        return (pa.record_batch({"fault": [fault]}) for fault in faults)

    rows = in_workers(task_numbers(spark, parallelism(spark)), task, "fault string").collect()
    return [row.fault for row in rows]
