"""Results that Spark reads: on a cluster, through Hadoop, or behind Spark Connect.

Only the rows that a query selects come to this process.
"""

import os
import re
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pyspark
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from webcomm_spark.core.errors import InputError
from webcomm_spark.report.database.bin_counts import counts_of_partition
from webcomm_spark.report.database.download import download
from webcomm_spark.report.database.export_in_task import export_in_task
from webcomm_spark.report.database.interface import BinCounter, FileWriter, NamedRow
from webcomm_spark.report.database.on_duckdb import LocalDatabase, parquet_scan
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.failures import SESSION_ERRORS, explained
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.stored_tables import StoredTable
from webcomm_spark.storage.tables.table import Table

_SETTINGS: dict[str, object] = {"spark.sql.adaptive.enabled": "true", "spark.sql.session.timeZone": "UTC"}
# By default Spark keeps the best N rows in one task's memory, however large N is. Spark 3 must go on doing so,
# since its other plan for a LIMIT loses the order in a shuffle.
if not pyspark.__version__.startswith("3."):
    _SETTINGS["spark.sql.execution.topKSortFallbackThreshold"] = 1_000_001
_DIALECT = re.compile(
    r"""'(?P<text>(?:[^']|'')*)'|"(?P<name>(?:[^"]|"")*)"|\bLIMIT (?P<limit>\d+)|\bMATERIALIZED\b"""
)
_MOST_LIMIT = 2**31 - 1


@contextmanager
def spark_database(spark: SparkSession, local: LocalDatabase) -> Iterator["SparkDatabase"]:
    with explained(), settings(spark, _SETTINGS), ExitStack() as cleanup:
        yield SparkDatabase(spark, local, cleanup)


class SparkDatabase:
    is_in_this_process = False

    def __init__(self, spark: SparkSession, local: LocalDatabase, cleanup: ExitStack) -> None:
        self._local, self._spark, self._cleanup = local, spark, cleanup
        self._scratch = cleanup.enter_context(Scratch())
        self._views: dict[object, str] = {}
        self._stored: dict[str, tuple[StoredTable, StructType]] = {}
        """The table that each view of `table` reads, and the view's columns."""

    def path(self, path: str | os.PathLike[str]) -> Location:
        return Location(self._spark, path)

    def table(
        self, folder: Location, in_stored_order: bool = False, columns: Sequence[str] | None = None
    ) -> str:
        if (key := (folder.uri, in_stored_order)) not in self._views:
            stored = StoredTable(folder)
            frame = stored.frame(in_stored_order=in_stored_order)
            if columns and not folder.has_spark_reader:
                frame = stored.frame(_only(columns, frame.schema), in_stored_order)
            self._views[key] = self._view(frame)
            self._stored[self._views[key]] = stored, frame.schema
        return self._views[key]

    def projection(self, table: str, columns: Sequence[str]) -> str:
        stored, schema = self._stored[table]
        if stored.folder.has_spark_reader:  # Spark's reader skips the unused columns by itself
            return table
        if (key := (table, frozenset(columns))) not in self._views:
            self._views[key] = self._view(stored.frame(_only(columns, schema)))
        return self._views[key]

    def columns(self, table: str) -> list[tuple[str, str]]:
        _, schema = self._stored[table]
        return [(field.name, field.dataType.simpleString()) for field in schema]

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        return list(map(tuple, self._frame(query).collect()))

    def records(self, query: str) -> list[NamedRow]:
        return [row.asDict(recursive=True) for row in self._frame(query).collect()]

    def cached(self, name: str, query: str) -> str:
        if name not in self._views:
            # Without local checkpoints the rows would go to a scratch folder, and `show` must need no right to write.
            frame, may_cache = self._frame(query), backend_of(self._spark).allows_local_checkpoints()
            self._views[name] = self._view(self._scratch.cache(frame) if may_cache else frame)
        return self._views[name]

    def histogram(self, query: str, count: BinCounter, bins: int) -> list[int]:
        counts = Table(self._frame(query)).map(partial(counts_of_partition, count), "bin long, size long")
        totals = {row[0]: row[1] for row in counts.frame.groupBy("bin").sum("size").collect()}
        return [totals.get(number, 0) for number in range(bins)]

    def export(self, query: str, write: FileWriter, target: Location) -> int:
        if not target.disk_path:
            return export_in_task(self._frame(query), write, target)
        with tempfile.TemporaryDirectory(prefix="webcomm-") as folder:
            download(self._frame(query), Path(folder))
            return self._local.export(f"SELECT * FROM {parquet_scan(folder)}", write, target)

    def _frame(self, query: str) -> DataFrame:
        return self._spark.sql(_DIALECT.sub(_to_spark_sql, query))

    def _view(self, frame: DataFrame) -> str:
        name = f"webcomm_{uuid.uuid4().hex}"
        frame.createTempView(name)
        self._cleanup.callback(self._drop, name)
        return name

    def _drop(self, view: str) -> None:
        with suppress(*SESSION_ERRORS):  # the error of a session that has ended would hide the first one
            self._spark.catalog.dropTempView(view)


def _only(columns: Sequence[str], schema: StructType) -> StructType:
    return StructType([field for field in schema if field.name in columns])


def _to_spark_sql(match: re.Match[str]) -> str:
    """Translate a string, a quoted name or the keyword MATERIALIZED, which Spark lacks."""
    if match["text"] is not None:  # in a quoted string, Spark would expand backslashes and ${name}
        return "CAST(X'" + match["text"].replace("''", "'").encode().hex() + "' AS STRING)"
    if match["name"] is not None:
        return "`" + match["name"].replace('""', '"').replace("`", "``") + "`"
    if match["limit"] and int(match["limit"]) > _MOST_LIMIT:
        raise InputError(f"On Spark, --top must be at most {_MOST_LIMIT:,}. Leave it out to have all rows.")
    return match[0] if match["limit"] else ""
