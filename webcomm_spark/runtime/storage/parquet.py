"""Writing and reading the Parquet tables of graphs, results and checkpoints."""

from collections.abc import Mapping

from pyspark.sql import DataFrame, Observation
from pyspark.sql import functions as F

from webcomm_spark.runtime.errors import InputError, WebcommError
from webcomm_spark.runtime.storage.integrity import PART_FILES, Inventory, take_inventory
from webcomm_spark.runtime.storage.paths import Location, reader_for
from webcomm_spark.runtime.storage.shared_disk import SHARED_PATH_HINT


def write_table(
    table: DataFrame, folder: Location, rows: int | None = None, options: Mapping[str, str] | None = None
) -> Inventory:
    """Write a table, and confirm that all its rows arrived. Give `rows` if known, to spare counting them."""
    counted = Observation()
    if rows is None:
        table = table.observe(counted, F.count(F.lit(1)).alias("rows"))
    table.write.options(**options or {}).parquet(folder.uri)
    expected = counted.get["rows"] if rows is None else rows
    inventory = take_inventory(folder)
    if inventory["rows"] == expected and inventory["files"]:
        return inventory
    # Spark reports success even when tasks have left their files where the driver cannot commit them.
    fault = f"Only {inventory['rows']:,} of {expected:,} rows arrived in {folder}, so nothing was published."
    if folder.local_path:
        raise InputError(f"{fault} Some executors may not share the driver's disk.\n{SHARED_PATH_HINT}")
    raise WebcommError(f"{fault} Check Spark's output committer for this file system.")


def read_table(folder: Location, schema: str | None = None) -> DataFrame:
    """The rows of a table that has been checked. Other files in its folder are left out."""
    reader = reader_for([folder]).option("pathGlobFilter", PART_FILES)
    return (reader.schema(schema) if schema else reader).parquet(folder.pattern)
