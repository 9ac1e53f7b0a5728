"""The public tables of a graph that has just been built, unpacked from its messages when they are read."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from webcomm_spark.graph import csr_blocks as csr_blocks
from webcomm_spark.graph import text_columns
from webcomm_spark.graph.building.ranges import Numbering
from webcomm_spark.graph.names.hosts import hosts_of
from webcomm_spark.graph.names.urls import NameKind
from webcomm_spark.graph.schemas import REJECTED_TYPES, link_types, page_types, schema_of
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import Inbox
from webcomm_spark.storage.tables.table import Table

_BATCH_ROWS = 32_768
_ARROW_TYPES = {"string": pa.string(), "int": pa.int32()}


def pages(parts: MessageTable, numbering: Numbering, kind: NameKind, known: Sequence[str]) -> Table:
    def rows(inbox: Inbox) -> Iterator[pa.RecordBatch]:
        names, out_degrees = inbox.one("pages")["name"].combine_chunks(), inbox.one("out").astype(np.int64)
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
            yield pa.record_batch(columns | _content(inbox.all("content"), known, start, len(text)))

    return parts.to_rows(rows, schema_of(page_types(known)))


def links(parts: MessageTable, known: Sequence[str]) -> Table:
    def rows(inbox: Inbox) -> Iterator[pa.RecordBatch]:
        (block,) = csr_blocks.read_blocks(inbox.one("block").to_batches())
        weights = np.ones(len(block.targets)) if block.weights is None else block.weights
        columns = {"src": block.sources(), "dst": block.targets.astype(np.int64), "weight": weights}
        yield pa.record_batch(columns | _content(inbox.all("context"), known, 0, len(weights)))

    return parts.to_rows(rows, schema_of(link_types(known)))


def _content(
    tables: dict[int, pa.Table], known: Sequence[str], start: int, count: int
) -> dict[str, pa.Array]:
    """Some rows of the graph's content columns, of which this part of the graph may have none."""
    columns = {}
    for name in known:
        kind = _ARROW_TYPES[(text_columns.OF_PAGES | text_columns.OF_LINKS)[name]]
        pieces = [
            piece
            for table in tables.values()
            if name in table.column_names
            for piece in table[name][start : start + count].chunks
        ]
        columns[name] = pa.concat_arrays(pieces).cast(kind) if pieces else pa.nulls(count, kind)
    return columns


def blocks(parts: MessageTable) -> Table:
    return parts.to_rows(lambda inbox: inbox.one("block").to_batches(), csr_blocks.SCHEMA)


def rejected(parts: MessageTable) -> Table:
    return parts.to_rows(
        lambda inbox: inbox.one("rejected").to_batches(_BATCH_ROWS), schema_of(REJECTED_TYPES)
    )
