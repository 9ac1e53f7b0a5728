"""`packed`: the blocks of a stored graph, with their borders. It is a cache, so damage only costs time."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from webcomm_spark.core.errors import DamagedError
from webcomm_spark.graph import csr_blocks
from webcomm_spark.graph.csr_blocks import PAGE_WORK, Border, CsrTable
from webcomm_spark.storage.files.integrity import (
    BORDERS_FILE,
    CACHE_TABLE,
    Inventory,
    check_table,
    file_entry,
    listed_files,
)
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables import messages
from webcomm_spark.storage.tables.stored_tables import StoredTable
from webcomm_spark.storage.tables.table_writer import write_table

_LINKS_PER_EQUIVALENT_ROW = 4  # so many packed links cost as much as one ordinary row


def write_csr(packed: CsrTable, graph: Location, write_id: str) -> Inventory:
    folder = graph / CACHE_TABLE
    inventory = write_table(packed.table, folder, len(packed.borders), large_rows=True, write_id=write_id)
    index = json.dumps({"layout": csr_blocks.LAYOUT, "borders": packed.borders}).encode()
    (folder / BORDERS_FILE).write(index)
    inventory["files"][BORDERS_FILE] = file_entry(index)
    return inventory


def open_csr(graph: Location, manifest: Mapping[str, Any]) -> CsrTable | None:
    """The stored blocks, or None if they were deleted or have another layout. Raises `DamagedError` if damaged."""
    borders, folder = checked_borders(graph, manifest), graph / CACHE_TABLE
    if not borders:
        return None
    parts = [name for name in listed_files(graph, manifest, CACHE_TABLE) if name != BORDERS_FILE]
    work = manifest["counts"]["links"] // _LINKS_PER_EQUIVALENT_ROW
    blocks = StoredTable(folder, len(borders), parts).read(csr_blocks.SCHEMA, work)
    return CsrTable(replace(blocks, settings=messages.SETTINGS), borders)


def checked_borders(graph: Location, manifest: Mapping[str, Any]) -> list[Border] | None:
    folder = graph / CACHE_TABLE
    index = folder / BORDERS_FILE
    if (content := index.read_if_there()) is None and not folder.exists():
        return None
    try:
        stored = json.loads(content or b"")
        if stored["layout"] != csr_blocks.LAYOUT:
            return None
        borders = [Border(*border) for border in stored["borders"]]
    except (ValueError, LookupError, TypeError):
        raise DamagedError(f"{index} is missing or cut off.") from None
    counts = manifest["counts"]
    if sum(border.work for border in borders) != counts["links"] + PAGE_WORK * counts["pages"]:
        raise DamagedError(f"{index} is that of another graph.")
    check_table(folder, manifest["tables"][CACHE_TABLE] if "tables" in manifest else len(borders))
    return borders
