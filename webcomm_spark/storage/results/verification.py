"""Reading all of a stored result, to find damage that `integrity.py` cannot see from the ends of its files."""

from collections.abc import Iterator, Sequence
from functools import partial

import pyarrow as pa

from webcomm_spark.spark.failures import explained
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.spark.workers import Batches, parallelism
from webcomm_spark.storage.files.integrity import (
    CACHE_TABLE,
    partly_digested_parts,
    table_folder,
    table_names,
)
from webcomm_spark.storage.files.manifest import Manifest
from webcomm_spark.storage.files.parquet_files import verify_pages
from webcomm_spark.storage.files.paths import File, Location
from webcomm_spark.storage.tables import messages
from webcomm_spark.storage.tables.stored_tables import StoredTable
from webcomm_spark.storage.tables.table import Table


def verify_result(folder: Location, manifest: Manifest) -> None:
    """Raise `DamagedError` if a page of any table fails its checksum. Tasks do the reading."""
    spark, files = folder.spark, list[File]()
    with explained():
        for name in table_names(manifest):
            table = table_folder(folder, name)
            large = partly_digested_parts(table)
            if table.is_direct:
                files += large
            elif large:
                with settings(spark, messages.SETTINGS if name == CACHE_TABLE else {}):
                    StoredTable(table).frame().write.format("noop").mode("append").save()
        if files:
            numbers = spark.range(len(files), numPartitions=min(len(files), parallelism(spark)))
            Table(numbers).map(partial(_verify_files, files), "id long").collect()


def _verify_files(files: Sequence[File], numbers: Batches) -> Iterator[pa.RecordBatch]:
    for batch in numbers:
        for number in batch["id"].to_pylist():
            verify_pages(files[number])
    yield from ()
