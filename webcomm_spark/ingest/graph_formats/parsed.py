"""The nodes and edges of one file, held compactly until its end settles their names."""

from array import array
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import SHOWN_CHARACTERS, Rows
from webcomm_spark.ingest.graph_formats import limits, naming
from webcomm_spark.ingest.graph_formats.text import quoted, weight_of

WEIGHT_ATTRIBUTES = (b"weight", b"edge weight", b"value")
"""The attributes that may hold a weight, in order of preference. One of them gives the weights of the whole file."""

_UNSTATED = 2


class ParsedGraph:
    """Ids and labels are UTF-8, since a Python string can take four bytes for each ASCII character."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.warnings: list[str] = []
        self.is_undirected = False
        """For the edges that state no direction."""
        self._numbers: dict[bytes, int] = {}
        self._labels: list[bytes | None] = []
        """None for a node that only edges have mentioned."""
        self._sources, self._targets, self._undirected = array("i"), array("i"), bytearray()
        self._weights = array("d")
        self._weight_attributes: tuple[bytes, ...] = WEIGHT_ATTRIBUTES
        """The last is the attribute that gives the weights so far. Those before it take priority if they turn up."""
        self._is_weighted = False
        self._unreadable: list[tuple[str, str]] = []

    @property
    def node_count(self) -> int:
        return len(self._labels)

    @property
    def edge_count(self) -> int:
        return len(self._sources)

    def has_node(self, node: bytes) -> bool:
        return node in self._numbers

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def add_node(self, node: bytes, label: bytes) -> None:
        if not node:
            raise InputError(f"{self.file} has a node without an id. Give each node one.")
        number = self._number(node)
        if self._labels[number] not in (None, label):
            raise InputError(f"{self.file} has two nodes with the id {quoted(node)}. Give each node its own.")
        self._labels[number] = label

    def add_edge(
        self, source: bytes, target: bytes, is_undirected: bool | None, attributes: Mapping[bytes, bytes]
    ) -> None:
        if not (source and target):
            self.reject(source + b"\t" + target, "the edge lacks its source or target")
            return
        if len(self._sources) >= limits.MAX_EDGES:
            raise limits.too_large(self.file, f"{limits.MAX_EDGES:,} edges")
        weight = self._weight(attributes) if attributes else 1.0
        self._weights.append(weight)
        self._sources.append(self._number(source))
        self._targets.append(self._number(target))
        self._undirected.append(_UNSTATED if is_undirected is None else is_undirected)

    def reject(self, row: bytes, reason: str) -> None:
        if len(self._unreadable) >= limits.MAX_UNREADABLE_ROWS:
            raise InputError(
                f"{self.file} has more than {limits.MAX_UNREADABLE_ROWS:,} unreadable edges, such as "
                f"{quoted(row)}: {reason}. Check --format, or write the file again."
            )
        self._unreadable.append((row[:SHOWN_CHARACTERS].decode(errors="ignore"), reason))

    def _number(self, node: bytes) -> int:
        number = self._numbers.get(node)
        if number is None:
            number = self._numbers[node] = len(self._labels)
            if number >= limits.MAX_NODES:
                raise limits.too_large(self.file, f"{limits.MAX_NODES:,} nodes")
            self._labels.append(None)
        return number

    def _weight(self, attributes: Mapping[bytes, bytes]) -> float:
        for name in self._weight_attributes:
            if text := attributes.get(name):
                if name != self._weight_attributes[-1]:
                    self._weight_attributes = WEIGHT_ATTRIBUTES[: WEIGHT_ATTRIBUTES.index(name) + 1]
                    np.asarray(self._weights).fill(1)
                self._is_weighted = True
                return weight_of(text)
        return 1.0

    def rows(self) -> Iterator[Rows]:
        """The pages, the links, and what is to be reported."""
        if None in self._labels and self._labels.count(None) < len(self._labels):
            self.warn(naming.undeclared_warning(self.file, list(self._numbers)[self._labels.index(None)]))
        names = naming.names_of(
            self._numbers, (label or b"" for label in self._labels), self.file, self.warnings
        )
        self._numbers, self._labels = {}, []
        lengths = np.fromiter(map(len, names), np.int32, len(names))
        sources, targets = np.asarray(self._sources), np.asarray(self._targets)
        if sum(lengths[ends].sum(dtype=np.int64) for ends in (sources, targets)) > limits.MAX_EDGE_LIST_BYTES:
            raise limits.too_large(self.file, f"{limits.MAX_EDGE_LIST_BYTES >> 30} GiB of names on its edges")
        yield from naming.page_rows(names, self.file)
        by_number, start = np.array(names, object), 0
        while start < len(sources):
            batch = slice(start, start + naming.BATCH_ROWS)
            sizes = np.cumsum(lengths[sources[batch]] + lengths[targets[batch]], dtype=np.int64)
            batch = slice(start, start + max(1, int(np.searchsorted(sizes, naming.BATCH_BYTES))))
            columns = {
                "source": pa.array(by_number[sources[batch]], pa.string()),
                "target": pa.array(by_number[targets[batch]], pa.string()),
            }
            if self._is_weighted:
                columns["weight"] = pa.array(np.asarray(self._weights[batch]))
            stated = np.asarray(self._undirected[batch])
            if (is_undirected := np.where(stated == _UNSTATED, self.is_undirected, stated == 1)).any():
                columns["undirected"] = pa.array(is_undirected)
            yield Rows(self.file, columns)
            start = batch.stop
        if self._unreadable or self.warnings:
            yield Rows(self.file, unreadable=self._unreadable, warnings=self.warnings)
