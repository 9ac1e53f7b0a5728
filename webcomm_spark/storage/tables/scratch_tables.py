"""Temporary tables as Parquet files, for a session that may not hold them on the executors."""

import atexit
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from uuid import uuid4
from weakref import WeakSet

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import BinaryType

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError, WebcommError
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.failures import SESSION_ERRORS
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables.routing import restore_positions, with_positions
from webcomm_spark.storage.tables.stored_tables import StoredTable
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.storage.tables.table_writer import write_table

SCRATCH_FOLDER = "spark.webcomm.scratchFolder"
SCRATCH_VARIABLE = "WEBCOMM_SCRATCH_FOLDER"
"""For a session that refuses the setting too."""

_default_folder = ContextVar[Location | None]("default_scratch_folder", default=None)
_folders: dict[DataFrame, Location] = {}
_announced = WeakSet[SparkSession]()


@contextmanager
def scratch_in(folder: Location) -> Iterator[None]:
    """Tables made in this block go to the folder, unless the user has named another."""
    token = _default_folder.set(folder)
    try:
        yield
    finally:
        _default_folder.reset(token)


def store(frame: DataFrame) -> DataFrame:
    """The same rows in the same partitions and order, as a checkpoint has them, but read from files."""
    folder = _scratch_folder(frame.sparkSession) / f"webcomm-scratch-{uuid4().hex}"
    fields = frame.schema.fields
    columns = [f"c{place}" for place in range(len(fields))]  # Parquet takes no name twice
    numbered = with_positions(frame.toDF(*columns))
    try:
        large_rows = any(isinstance(field.dataType, BinaryType) for field in fields)
        files = write_table(Table(numbered), folder, large_rows=large_rows)["files"]
    except BaseException:
        _delete(folder)
        raise
    # Spark cuts and joins files as it likes, so the rows are shuffled back. A file is named `part-PARTITION-...`.
    partitions = 1 + max(int(name.split("-")[1]) for name in files)
    stored = StoredTable(folder).frame(numbered.schema)
    table = restore_positions(stored, partitions).toDF(*(field.name for field in fields))
    _folders[table] = folder
    return table


def discard(table: DataFrame) -> None:
    if folder := _folders.pop(table, None):
        _delete(folder)


@atexit.register
def _discard_all() -> None:
    for table in list(_folders):
        discard(table)


def _delete(folder: Location) -> None:
    with suppress(WebcommError, *SESSION_ERRORS):
        folder.delete()


def _scratch_folder(spark: SparkSession) -> Location:
    backend = backend_of(spark)
    named = backend.setting(SCRATCH_FOLDER) or os.environ.get(SCRATCH_VARIABLE)
    if named or not (folder := _default_folder.get()):
        if not (path := named or backend.setting("spark.sql.warehouse.dir")):
            raise InputError(
                "The session refuses caching, so webcomm needs a folder for temporary tables.\n"
                f"Set {SCRATCH_VARIABLE} to one that the server and its executors can write."
            )
        folder = Location(spark, path)
    if spark not in _announced:
        _announced.add(spark)
        progress.log.warning(
            "the session refuses caching, so temporary tables are written to %s, which is slower", folder
        )
    return folder
