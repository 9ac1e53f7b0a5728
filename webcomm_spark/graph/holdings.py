"""`holdings`: how many captures an archive has of each host, media type and status."""

from collections.abc import Sequence

import pyarrow as pa

from webcomm_spark.graph.optional_columns import ARROW_TYPES
from webcomm_spark.graph.schemas import OTHER_TABLES

SCHEMA = pa.schema({name: ARROW_TYPES[kind] for name, kind in OTHER_TABLES["holdings"].items()})

_KEYS = ["host", "media_type", "status"]
_TOTALS = {"captures": "sum", "bytes": "sum", "first": "min", "last": "max"}


def added_up(parts: Sequence[pa.Table]) -> pa.Table:
    """One row for each host, media type and status."""
    rows = pa.concat_tables(part.cast(SCHEMA) for part in parts)
    groups = rows.group_by(_KEYS, use_threads=False).aggregate(list(_TOTALS.items()))
    totals = [f"{column}_{function}" for column, function in _TOTALS.items()]
    return (
        groups.select([*_KEYS, *totals])
        .rename_columns(SCHEMA.names)
        .sort_by([(key, "ascending") for key in _KEYS])
    )
