"""A stored Parquet table, as the input of Python tasks or of Spark's queries."""

from collections.abc import Sequence
from functools import cached_property, partial

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from webcomm_spark.core.errors import DamagedError, missing_file_error
from webcomm_spark.spark.internals import from_arrow_schema, to_arrow_schema
from webcomm_spark.spark.workers import Batches, in_waves, parallelism, task_numbers
from webcomm_spark.storage.files import spark_files
from webcomm_spark.storage.files.integrity import MAIN_TABLE, part_files, table_folder, take_inventory
from webcomm_spark.storage.files.manifest import Manifest
from webcomm_spark.storage.files.on_driver import on_driver
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.files.row_groups import Footers, RowGroup, RowGroupScan, conformed, read_footers
from webcomm_spark.storage.tables.table import Table

_ONE_TASK_ROWS, _TASK_ROWS = 1_000_000, 4_000_000
_LEAST_TASK_BYTES, _TASK_BYTES = 8 << 20, 256 << 20


class StoredTable:
    """A Parquet table whose integrity the caller has verified. Other files in its folder are left out.

    With `files`, it reads only those, so it fails if the folder has been overwritten.
    """

    def __init__(self, folder: Location, rows: int | None = None, files: Sequence[str] = ()) -> None:
        self.folder, self._rows, self._files = folder, rows, files

    @classmethod
    def of(cls, result: Location, manifest: Manifest, name: str = MAIN_TABLE) -> "StoredTable":
        """One of the tables of a graph or a result."""
        rows = manifest.get("tables", {}).get(name, {}).get("rows")
        return cls(table_folder(result, name), rows)

    @cached_property
    def rows(self) -> int:
        return take_inventory(self.folder)["rows"] if self._rows is None else self._rows

    @cached_property
    def schema(self) -> pa.Schema:
        return self._footers.schemas[0] if self._footers else to_arrow_schema(self.frame().schema)

    @property
    def row_groups(self) -> list[RowGroup] | None:
        """The table's row groups, or None if only Spark can read them."""
        return self._footers.groups if self._footers else None

    def read(self, schema: str, equivalent_rows: int | None = None) -> Table:
        """The columns that the schema names. `equivalent_rows` replaces the row count in planning the tasks."""
        if self.row_groups is None:
            return Table(self.frame(schema))
        spark, columns = self.folder.spark, [column.split()[0].strip("`") for column in schema.split(",")]
        tasks = task_count(spark, self.rows if equivalent_rows is None else equivalent_rows)
        return Table(task_numbers(spark, tasks), RowGroupScan(self.row_groups, columns, tasks), schema)

    def frame(self, schema: StructType | str | None = None, in_stored_order: bool = False) -> DataFrame:
        """For Spark's queries. Give a schema of just the columns that are needed.

        Spark's own reader skips what a query does not use. On an object store it would need Hadoop's jars, so
        there the tasks read all columns of the schema.
        """
        if self.folder.has_spark_reader:
            frame = spark_files.read_parquet(self.folder, schema, self._files)
            return frame.orderBy("_metadata.file_name", "_metadata.row_index") if in_stored_order else frame
        if isinstance(schema, str):
            schema = self.folder.spark.createDataFrame([], schema).schema
        frame = self._read_by_tasks(schema or from_arrow_schema(self.schema))
        if in_stored_order:
            numbered = frame.withColumn("_position", F.monotonically_increasing_id())
            return numbered.orderBy("_position").drop("_position")
        return frame

    def _read_by_tasks(self, schema: StructType) -> DataFrame:
        spark, groups = self.folder.spark, self.row_groups or []
        size = sum(group.size for group in groups)
        most = min(in_waves(size, _TASK_BYTES, parallelism(spark)), size // _LEAST_TASK_BYTES, len(groups))
        scan = RowGroupScan(groups, schema.names, max(most, 1))
        numbers = task_numbers(spark, scan.tasks, sum(group.rows for group in groups))
        return Table(numbers).map(partial(_conformed_rows, scan, to_arrow_schema(schema)), schema).frame

    @cached_property
    def _footers(self) -> Footers | None:
        return _footers_in(self.folder, self._files) if self.folder.is_direct else None


@on_driver
def _footers_in(folder: Location, names: Sequence[str]) -> Footers:
    files = part_files(folder)
    for name in sorted(set(names) - files.keys()):
        raise missing_file_error(str(folder / name))
    if not files:
        raise DamagedError(f"{folder} has lost its Parquet files.")
    return read_footers([files[name] for name in sorted(names or files)])


def _conformed_rows(scan: RowGroupScan, schema: pa.Schema, numbers: Batches) -> Batches:
    return (conformed(batch, schema) for batch in scan(numbers))


def task_count(spark: SparkSession, rows: int) -> int:
    """How many tasks to use: one if a second would cost more than it saves, and otherwise whole waves."""
    return 1 if rows <= _ONE_TASK_ROWS else in_waves(rows, _TASK_ROWS, parallelism(spark))
