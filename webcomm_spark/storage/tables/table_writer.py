"""Writing the Parquet tables of graphs, results and checkpoints.

Tasks write their part files straight into the table's folder, so that nothing is renamed. All attempts at a task use
one name, and the first to finish keeps it: a retried or speculative task leaves no second file. While the write is
open, the folder has a marker file. A task that has outlived its job finds none, and writes nothing or deletes
what it has written.
"""

import uuid
from contextlib import suppress

from webcomm_spark.core.errors import InputError, WebcommError
from webcomm_spark.spark.failures import SESSION_ERRORS
from webcomm_spark.spark.internals import to_arrow_schema
from webcomm_spark.storage.files import spark_files
from webcomm_spark.storage.files.integrity import Inventory, take_inventory
from webcomm_spark.storage.files.on_driver import on_driver
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.files.shared_disk import SHARED_PATH_HINT
from webcomm_spark.storage.tables.part_writer import PartWriter
from webcomm_spark.storage.tables.table import Table


def write_table(
    table: Table,
    folder: Location,
    rows: int | None = None,
    large_rows: bool = False,
    write_id: str | None = None,
) -> Inventory:
    """Write a table, and confirm that all its `rows` arrived.

    `large_rows` are whole arrays as binary values, such as messages. The names of the files hold `write_id`.
    """
    with table.configured():
        if folder.is_direct:
            schema = to_arrow_schema(table.frame.schema)
            writer = PartWriter(folder, write_id or new_write_id(), schema, compress=not large_rows)
            counted, inventory = _write_in_tasks(table, writer)
        else:
            counted, inventory = (
                spark_files.write_parquet(table.frame, folder, large_rows),
                take_inventory(folder),
            )
    rows = counted if rows is None else rows
    if rows == inventory["rows"] and inventory["files"]:
        return inventory
    # Spark reports success even when tasks have left their files where the driver does not see them.
    fault = f"Only {inventory['rows']:,} of {rows:,} rows arrived in {folder}, so nothing was published."
    if folder.disk_path:
        raise InputError(f"{fault} Some executors may not share the driver's disk.\n{SHARED_PATH_HINT}")
    raise WebcommError(fault if folder.is_direct else f"{fault} Check Spark's output committer.")


def new_write_id() -> str:
    return str(uuid.uuid4())


def _write_in_tasks(table: Table, writer: PartWriter) -> tuple[int, Inventory]:
    """The number of rows in the attempts that Spark accepted, and what the folder holds."""
    writer.marker.write(b"")
    try:
        written = table.map(writer.write_partition, "name string, rows long").frame.collect()
    except BaseException:
        with suppress(WebcommError, *SESSION_ERRORS):
            writer.marker.delete_file()
        raise
    return sum(row.rows for row in written), _finish(writer.folder, writer, {row.name for row in written})


@on_driver
def _finish(folder: Location, writer: PartWriter, names: set[str]) -> Inventory:
    names = names or {writer.write_part(0, [])[0]}
    writer.finish()
    sizes = folder.file_sizes()
    for name in sizes:
        if writer.write_id in name and name not in names:  # the draft of a task that was killed
            (folder / name).delete_file()
    return take_inventory(folder, {name: sizes[name] for name in names & sizes.keys()})
