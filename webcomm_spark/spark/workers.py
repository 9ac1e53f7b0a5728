"""Running Python on the executors."""

import gc
import re
import sys
import zipimport
from collections.abc import Callable, Iterable, Iterator

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.cluster_size import expected_cores

Batches = Iterable[pa.RecordBatch]

# Column names are quoted, since a site may have Spark reserve words such as `group`.
_COLUMN_NAME = re.compile(r"(?:^|(?<=, ))(\w+)(?= \w)")
_frozen_modules = 0


def in_workers(frame: DataFrame, task: Callable[[Batches], Batches], schema: str | StructType) -> DataFrame:
    """Run `task` on the Arrow batches of each partition. Callers use `Table.map`."""

    def run(batches: Batches) -> Iterator[pa.RecordBatch]:
        yield from task(batches)
        _forget_zip_importers()
        _freeze_imports()

    with backend_of(frame.sparkSession).workers_with_webcomm():
        return frame.mapInArrow(run, _COLUMN_NAME.sub(r"`\1`", schema) if isinstance(schema, str) else schema)


def _forget_zip_importers() -> None:
    # Before each task PySpark invalidates the import caches, and every cached zip importer then rereads
    # its archive's index: 0.12 s a task. Python makes an importer again when it needs one.
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimport.zipimporter):
            del sys.path_importer_cache[path]


def _freeze_imports() -> None:
    # After each task PySpark collects garbage, which walks all that was ever imported: 0.06 s a task.
    global _frozen_modules
    if len(sys.modules) > _frozen_modules:
        _frozen_modules = len(sys.modules)
        gc.collect()  # or this task's garbage would be kept for good
        gc.freeze()


def in_waves(work: int, most: int, slots: int) -> int:
    """Into how many parts to cut work so that none has more than `most`, and they fill whole waves of tasks."""
    return slots * -(-work // (most * slots))


def parallelism(spark: SparkSession) -> int:
    """How many tasks the session runs at once, when it has the executors that it can expect."""
    return expected_cores(backend_of(spark))


def task_numbers(spark: SparkSession, tasks: int, rows: int = 0) -> DataFrame:
    """A partition for each task, with its number as `id`.

    Spark plans as if the tasks gave out as many rows as they got, and so would broadcast their output however large
    it is. With `rows`, it plans for that many.
    """
    if (step := rows // tasks) <= 1:
        return spark.range(tasks, numPartitions=tasks)
    firsts = spark.range(tasks * step, numPartitions=tasks).where(f"id % {step} = 0")
    return firsts.selectExpr(f"id div {step} AS id")
