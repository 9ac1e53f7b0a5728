"""Tables in Parquet files."""

from collections.abc import Iterator

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException

from webcomm_spark.graph.raw import LinkSource, Rows, first_rows, typed_columns
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.spark.workers import Batches
from webcomm_spark.runtime.storage import streams
from webcomm_spark.runtime.storage.paths import File, reader_for


def source(files: list[File], request: ReadOptions) -> LinkSource:
    """The rows of files that are parts of one table."""
    first = str(files[0].location)
    # Without merging, Spark takes one file's columns for those of all.
    reader = reader_for([file.location for file in files]).option("mergeSchema", len(files) > 1)
    try:
        table = reader.parquet(*(file.location.pattern for file in files))
    except (Py4JJavaError, PySparkException) as error:
        if "CANNOT_MERGE" not in str(error):
            raise
        raise InputError(
            f"{first} and the Parquet files named like it give a column different types.\n"
            "Write them with one schema, or give them names that differ by more than numbers."
        ) from error
    own = table.drop(*(name for name in table.columns if name.startswith("__index_level_")))  # from pandas
    roles = request.columns_of(own.columns, first)
    table = table.select(*typed_columns(own, roles, first), *streams.parquet_origin(table))

    def read(batches: Batches) -> Iterator[Rows]:
        yield Rows(first, warnings=request.warnings_for("Parquet files", "encoding", "decimal"))
        for file, own in streams.by_file(batches, first):
            yield from (request.selected(Rows(file, {role: batch[role] for role in roles})) for batch in own)

    return LinkSource(table, read, lambda: first_rows(table, roles, first))
