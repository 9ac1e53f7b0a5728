"""The public tables of a graph that has just been built, unpacked from its messages when they are read."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from webcomm_spark.graph import csr_blocks as csr_blocks
from webcomm_spark.graph import optional_columns
from webcomm_spark.graph.building.ranges import Numbering
from webcomm_spark.graph.names.hosts import hosts_of
from webcomm_spark.graph.names.urls import NameKind
from webcomm_spark.graph.schemas import CONTENT, OTHER_TABLES, link_types, page_types, schema_of
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import Inbox
from webcomm_spark.storage.tables.table import Table

_BATCH_ROWS = 32_768


def pages(parts: MessageTable, numbering: Numbering, kind: NameKind, known: Collection[str]) -> Table:
    """`known` are the graph's optional columns."""
    types = page_types(known)

    def rows(inbox: Inbox) -> Iterator[pa.RecordBatch]:
        content = [inbox.one("pages"), inbox.one("resolved")]
        names, out_degrees = content[0]["name"].combine_chunks(), inbox.one("out").astype(np.int64)
        ids = numbering.firsts[inbox.address] + np.arange(len(names))
        in_degrees = np.zeros(len(names), np.int64)
        for gaps, counts in inbox.take("in"):
            in_degrees[np.cumsum(gaps, dtype=np.int64)] += counts
        for start in range(0, len(names), _BATCH_ROWS):
            span = slice(start, start + _BATCH_ROWS)
            text = pa.concat_arrays([names[span]]).cast(pa.string())
            hosts = hosts_of(names[span]).cast(pa.string()) if kind == "url" else text
            if kind in ("integer", "text"):
                hosts = pa.nulls(len(text), pa.string())
            columns = {"id": ids[span], "name": text, "host": hosts}
            columns |= {"in_degree": in_degrees[span], "out_degree": out_degrees[span]}
            yield _with_optional_columns(columns, types, [table[span] for table in content])

    return parts.to_rows(rows, schema_of(types))


def links(parts: MessageTable, known: Collection[str]) -> Table:
    types = link_types(known)

    def rows(inbox: Inbox) -> Iterator[pa.RecordBatch]:
        (block,) = csr_blocks.read_blocks(inbox.one("block").to_batches())
        weights = np.ones(len(block.targets)) if block.weights is None else block.weights
        columns = {"src": block.sources(), "dst": block.targets.astype(np.int64), "weight": weights}
        yield _with_optional_columns(columns, types, inbox.take("context"))

    return parts.to_rows(rows, schema_of(types))


def _with_optional_columns(
    columns: dict[str, Any], types: Mapping[str, str], content: Sequence[pa.Table]
) -> pa.RecordBatch:
    """A batch of these columns, and the rest from `content`. This part of the graph may lack some of those."""
    count = len(next(iter(columns.values()))) if columns else len(content[0])
    for name in (name for name in types if name not in columns):
        kind = pa.string() if types[name] == "string" else optional_columns.ARROW_TYPES[types[name]]
        pieces = [piece for table in content if name in table.column_names for piece in table[name].chunks]
        cells = pa.concat_arrays(pieces).cast(kind) if pieces else pa.nulls(count, kind)
        columns[name] = cells.fill_null(CONTENT) if name == "region" else cells
    return pa.record_batch(columns)


def blocks(parts: MessageTable) -> Table:
    return parts.to_rows(lambda inbox: inbox.one("block").to_batches(), csr_blocks.SCHEMA)


def other_table(parts: MessageTable, name: str) -> Table:
    """One of `OTHER_TABLES`, from messages that each hold some of its rows."""
    types = OTHER_TABLES[name]

    def rows(inbox: Inbox) -> Iterator[pa.RecordBatch]:
        for batch in (batch for message in inbox for batch in message.value.to_batches(_BATCH_ROWS)):
            yield _with_optional_columns({}, types, [pa.table(batch)])

    return parts.to_rows(rows, schema_of(types))
