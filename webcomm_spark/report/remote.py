"""Results that Spark reads: on a cluster, through Hadoop, or behind Spark Connect.

Only what a query selects comes here.
"""

import os
import re
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pyspark
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from webcomm_spark.report.database import FileWriter
from webcomm_spark.report.download import download
from webcomm_spark.report.local import LocalDatabase, parquet_scan
from webcomm_spark.report.remote_export import export_in_task
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.spark.backend_choice import backend_of
from webcomm_spark.runtime.spark.failures import SESSION_ERRORS, explained
from webcomm_spark.runtime.spark.scratch import Scratch
from webcomm_spark.runtime.spark.sql_settings import settings
from webcomm_spark.runtime.storage.paths import Location
from webcomm_spark.runtime.storage.stored_tables import StoredTable

_SETTINGS: dict[str, object] = {"spark.sql.adaptive.enabled": "true"}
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
    def __init__(self, spark: SparkSession, local: LocalDatabase, cleanup: ExitStack) -> None:
        self._local, self._spark, self._cleanup = local, spark, cleanup
        self._scratch = cleanup.enter_context(Scratch())
        self._views: dict[object, str] = {}

    def path(self, given: str | os.PathLike[str]) -> Location:
        return Location(self._spark, given)

    def table(
        self, folder: Location, in_stored_order: bool = False, columns: Sequence[str] | None = None
    ) -> str:
        if (key := (folder.uri, in_stored_order)) not in self._views:
            stored = StoredTable(folder)
            schema = (
                StructType([field for field in stored.frame().schema if field.name in columns])
                if columns
                else None
            )
            self._views[key] = self._view(stored.frame(schema, in_stored_order))
        return self._views[key]

    def columns(self, table: str) -> list[tuple[str, str]]:
        return self._frame(f"SELECT * FROM {table}").dtypes

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        return list(map(tuple, self._frame(query).collect()))

    def records(self, query: str) -> list[dict[str, Any]]:
        return [row.asDict(recursive=True) for row in self._frame(query).collect()]

    def cached(self, name: str, query: str) -> str:
        if name not in self._views:
            # Without local checkpoints the rows would go to a scratch folder, and `show` must need no right to write.
            frame, may_cache = self._frame(query), backend_of(self._spark).allows_local_checkpoints()
            self._views[name] = self._view(self._scratch.cache(frame) if may_cache else frame)
        return self._views[name]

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


def _to_spark_sql(found: re.Match[str]) -> str:
    if found["text"] is not None:  # in quotes, Spark would act on a backslash and replace ${name}
        return "CAST(X'" + found["text"].replace("''", "'").encode().hex() + "' AS STRING)"
    if found["name"] is not None:
        return "`" + found["name"].replace('""', '"').replace("`", "``") + "`"
    if found["limit"] and int(found["limit"]) > _MOST_LIMIT:
        raise InputError(f"On Spark, --top must be at most {_MOST_LIMIT:,}. Leave it out to have all rows.")
    return found[0] if found["limit"] else ""
