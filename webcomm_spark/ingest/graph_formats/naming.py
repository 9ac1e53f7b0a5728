"""The names of a file's nodes, and the rows that carry them."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping

import pyarrow as pa

from webcomm_spark.graph.names.urls import MAX_NAME_BYTES, look_like_urls
from webcomm_spark.graph.rows.raw_rows import SAMPLE_ROWS, Rows
from webcomm_spark.ingest.graph_formats.text import quoted

BATCH_ROWS = 100_000
BATCH_BYTES = 8 << 20
NAME_ATTRIBUTES = (b"label", b"name", b"url")
"""The attributes that may hold a node's label, in order of preference."""


def label_in(attributes: Mapping[bytes, bytes]) -> bytes:
    for name in NAME_ATTRIBUTES:
        if (label := attributes.get(name, b"")).strip():
            return label
    return b""


def names_of(ids: Collection[bytes], labels: Iterable[bytes], file: str, warnings: list[str]) -> list[bytes]:
    """Each node's label, or its id if it has none. Nodes with one URL are one page, and other namesakes are not."""
    names = [_composed(label or node) for node, label in zip(ids, labels, strict=True)]
    uses = Counter(names)
    if repeated := next((name for name, count in uses.items() if count > 1), None):
        if look_like_urls([name.decode() for name in names[:SAMPLE_ROWS]]):
            warnings.append(
                f"{file} has nodes with the same URL, such as {quoted(repeated)}. They are one page."
            )
        else:
            names = _with_ids_added(ids, names, uses)
            warnings.append(
                f"{file} has nodes with the same label, such as {quoted(repeated)}. Each has its id added to its name."
            )
    return [name if len(name) <= 2 * MAX_NAME_BYTES else _cut(name) for name in names]


def _composed(name: bytes) -> bytes:
    """The name in NFC, as the graph will spell it."""
    return name if name.isascii() else unicodedata.normalize("NFC", name.decode()).encode()


def _with_ids_added(ids: Iterable[bytes], names: list[bytes], uses: Counter[bytes]) -> list[bytes]:
    """Each name that is used twice becomes `name (id)`, unless it is the node's id itself."""
    distinct = []
    for node, name in zip(ids, names, strict=True):
        if uses[name] > 1 and name != node:
            while name in uses:
                name = b"%b (%b)" % (name, _composed(node))
            uses[name] = 1
        distinct.append(name)
    return distinct


def _cut(name: bytes) -> bytes:
    """Shorten an overlong name. The graph still rejects it, but it is cheaper to repeat on every edge."""
    return name[: MAX_NAME_BYTES + 4].decode(errors="ignore").encode()


def undeclared_warning(file: str, node: bytes) -> str:
    return f"{file} has edges to nodes that it does not declare, such as {quoted(node)}. Their ids are their names."


def page_rows(names: Iterable[bytes], file: str) -> Iterator[Rows]:
    batch, size = [], 0
    for name in names:
        batch.append(name)
        size += len(name)
        if len(batch) == BATCH_ROWS or size >= BATCH_BYTES:
            yield Rows(file, {"page": pa.array(batch, pa.string())})
            batch, size = [], 0
    if batch:
        yield Rows(file, {"page": pa.array(batch, pa.string())})
