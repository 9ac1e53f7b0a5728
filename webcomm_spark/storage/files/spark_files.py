"""Spark's own readers and its Parquet writer, set so that they lose nothing in silence."""

import uuid
from collections.abc import Sequence

from pyspark.sql import DataFrame, DataFrameReader, Observation, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from webcomm_spark.storage.files.integrity import PART_FILES
from webcomm_spark.storage.files.paths import Location

# A site's own choices could make files that have no checksums, or that `show` cannot read.
_WRITE_OPTIONS = {"compression": "snappy", "parquet.page.write-checksum.enabled": "true"}
# Indexes and the dictionaries that filters read are not verified, so no rows are skipped by those.
_READ_OPTIONS = {
    "parquet.page.verify-checksum.enabled": "true",
    "parquet.filter.columnindex.enabled": "false",
    "parquet.filter.dictionary.enabled": "false",
}
_FOR_LARGE_ROWS = {
    "compression": "none",
    "parquet.enable.dictionary": "false",
    "parquet.block.size": "16777216",
}


def reader_for(spark: SparkSession) -> DataFrameReader:
    """A reader that fails on a missing or corrupt file, even where the session is set to skip those."""
    return spark.read.options(ignoreMissingFiles=False, ignoreCorruptFiles=False)


def read_parquet(folder: Location, schema: StructType | str | None, files: Sequence[str]) -> DataFrame:
    """These part files of a stored table, or else all of them."""
    reader = reader_for(folder.spark).options(pathGlobFilter=PART_FILES, **_READ_OPTIONS)
    paths = [(folder / name).pattern for name in files] or [folder.pattern]
    return (reader.schema(schema) if schema else reader).parquet(*paths)


def write_parquet(table: DataFrame, folder: Location, large_rows: bool) -> int:
    """Return the number of rows."""
    if large_rows:  # Parquet keeps no statistics of binary values, so only a random id makes footers differ
        table = table.withMetadata(table.columns[0], {"write": uuid.uuid4().hex})
    counted = Observation()
    writer = table.observe(counted, F.count(F.lit(1)).alias("rows")).write
    writer.options(**_WRITE_OPTIONS | (_FOR_LARGE_ROWS if large_rows else {})).parquet(folder.uri)
    return int(counted.get["rows"])
