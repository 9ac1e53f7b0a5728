"""`packed`: the strips of a stored graph, with their borders. It is a cache, so damage only costs time."""

import json
import uuid
from collections.abc import Mapping
from typing import Any

from webcomm_spark.graph import strips
from webcomm_spark.graph.strips import PAGE_WORK, Border, Packed
from webcomm_spark.runtime import parcels
from webcomm_spark.runtime.errors import DamagedError
from webcomm_spark.runtime.integrity import CACHE_TABLE, Inventory, check_table, file_entry
from webcomm_spark.runtime.parquet import read_table, write_table
from webcomm_spark.runtime.scratch import settings
from webcomm_spark.runtime.storage import Location

_BORDERS = "_borders.json"


def write_strips(packed: Packed, graph: Location) -> Inventory:
    folder = graph / CACHE_TABLE
    # Parquet keeps no statistics of large binary values, so a random id makes the footer differ between graphs.
    marked = packed.strips.withMetadata("first", {"write": uuid.uuid4().hex})
    with settings(graph.spark, parcels.SETTINGS):
        inventory = write_table(marked, folder, len(packed.borders), parcels.PARQUET_OPTIONS)
    index = json.dumps({"layout": strips.LAYOUT, "borders": packed.borders}).encode()
    (folder / _BORDERS).write(index)
    inventory["files"][_BORDERS] = file_entry(folder / _BORDERS, len(index))
    return inventory


def open_strips(graph: Location, manifest: Mapping[str, Any]) -> Packed | None:
    """None if the cache was deleted or has another layout. `DamagedError` if it is not whole."""
    borders = checked_borders(graph, manifest)
    return Packed(read_table(graph / CACHE_TABLE, strips.SCHEMA), borders) if borders else None


def checked_borders(graph: Location, manifest: Mapping[str, Any]) -> list[Border] | None:
    folder = graph / CACHE_TABLE
    if not folder.exists():
        return None
    index = folder / _BORDERS
    try:
        stored = json.loads(index.read())
        if stored["layout"] != strips.LAYOUT:
            return None
        borders = [Border(*border) for border in stored["borders"]]
    except (ValueError, LookupError, TypeError):
        raise DamagedError(f"{index} is missing or cut off.") from None
    counts = manifest["counts"]
    if sum(border.work for border in borders) != counts["links"] + PAGE_WORK * counts["pages"]:
        raise DamagedError(f"{index} is that of another graph.")
    check_table(folder, manifest["tables"][CACHE_TABLE] if "tables" in manifest else len(borders))
    return borders
