"""The input `table:NAME`: a table or a view of the session's catalog."""

import re
from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame, SparkSession

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import LinkSource, typed_columns
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.typed_tables import checksums
from webcomm_spark.ingest.typed_tables.table_names import PREFIX
from webcomm_spark.ingest.typed_tables.typed_tables import TEXT_OPTIONS, frame_source
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.failures import JOB_ERRORS, is_disconnection
from webcomm_spark.spark.sql_settings import settings

MOST_COLLECTED_ROWS = 1_000_000
_BYTES_PER_ROW = 16
_FAIL_ON_BAD_FILES = {
    "spark.sql.files.ignoreMissingFiles": "false",
    "spark.sql.files.ignoreCorruptFiles": "false",
}


@dataclass(frozen=True)
class CatalogTable:
    name: str
    """As it was given, with its prefix."""
    frame: DataFrame

    def fingerprint(self) -> int | str:
        return checksums.fingerprint(self.name, self.frame)

    def estimated_bytes(self) -> int:
        """The size of an edge list with as many rows."""
        return _BYTES_PER_ROW * self.frame.count()

    def source(self, request: ReadOptions) -> LinkSource:
        name = self.name  # tasks cannot be sent `self`, which has a session
        warnings = request.warnings_for("tables of the catalog", "format", *TEXT_OPTIONS)
        source = frame_source(
            self.frame, request, name, warnings, self._checksum(), lambda batches: [(name, batches)]
        )
        return replace(
            source,
            settings=_FAIL_ON_BAD_FILES,
            verify_checksum=checksums.checksum_verifier(name),
            is_deterministic=False,
        )

    def column(self, role: str, request: ReadOptions) -> list[str | None]:
        """The text in one column of a small table, brought to the driver."""
        place = request.columns_of(self.frame.columns, self.name)[role]
        cells = self.frame.select(*typed_columns(self.frame, {role: place}, self.name), *self._checksum())
        if len(rows := cells.limit(MOST_COLLECTED_ROWS + 1).collect()) > MOST_COLLECTED_ROWS:
            raise InputError(f"{self.name} has over {MOST_COLLECTED_ROWS:,} rows. Name a view of fewer.")
        if verify_checksum := checksums.checksum_verifier(self.name):
            verify_checksum(sum(row.checksum for row in rows))
        return [row[role] for row in rows]

    def _checksum(self) -> list[Column]:
        return (
            [checksums.row_hash(self.frame).alias("checksum")]
            if checksums.checksum_verifier(self.name)
            else []
        )


def open_table(spark: SparkSession, table_name: str) -> CatalogTable:
    try:
        frame = spark.table(table_name.removeprefix(PREFIX))
        has_columns = bool(frame.columns)  # a Connect session looks the name up only now
    except JOB_ERRORS as error:
        if is_disconnection(error):
            raise
        raise InputError(_refusal(table_name, _cause(error))) from error
    if frame.isStreaming or not has_columns:
        what = "is a stream" if frame.isStreaming else "has no columns"
        raise InputError(f"{table_name} {what}. Name a table that holds rows.")
    with settings(spark, _FAIL_ON_BAD_FILES) as refused:
        for key in refused:
            if (backend_of(spark).setting(key) or "").lower() == "true":
                raise InputError(
                    f"The session has {key} on and refuses to turn it off, so rows of {table_name} could be lost in "
                    "silence. Have it turned off on the server."
                )
    return CatalogTable(table_name, frame)


def _cause(error: Exception) -> str:
    """The first line of Spark's message, without what Py4J puts before it and the exception's class."""
    text = re.sub(
        r"^(An error occurred while calling .*\n: )?\(?([\w$]+\.)+[\w$]+[:)] ", "", str(error).strip()
    )
    return text.partition("\n")[0]


def _refusal(table_name: str, cause: str) -> str:
    as_file = f"For a file of that name, write ./{table_name}."
    if cause.startswith(("[PARSE_", "[INVALID_IDENTIFIER")):
        return (
            f"{table_name} is not a table's name, such as table:crawl.links. Put a part that has characters other "
            f"than letters, digits and _ between backticks.\n{as_file}"
        )
    if cause.startswith("[TABLE_OR_VIEW_NOT_FOUND] "):  # the missing table may be one that a view reads
        cause = cause.partition(" ")[2].partition(" Verify ")[0]
    return (
        f"Cannot read {table_name}: {cause}\n"
        f"Check the name, and that Spark has the catalog and its connector, as docs/inputs.md shows. {as_file}"
    )
