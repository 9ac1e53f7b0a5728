"""Rows as a reader finds them: the one form in which every input reaches the graph."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, AtomicType, IntegralType, MapType, NumericType

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.names.urls import Level
from webcomm_spark.graph.rows.column_roles import LINKS, ColumnPlaces
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.scratch import Scratch

SAMPLE_ROWS = 1000
SHOWN_CHARACTERS = 4096


@dataclass
class Rows:
    """Some rows of one file. Their columns are named by role, and the roles say what the rows are:

    - links have `source` and `target`, and perhaps `weight`, the columns of `optional_columns.OF_LINKS`, and
      `undirected`, which is true where the link also counts backwards;
    - `page` lists pages, which exist even without a link, and count as fetched;
    - `url` with `title`, `text` or `status` is a row of --pages.

    Names are text or integers, spelled in any way. Weights are numbers, or text that should spell numbers.
    """

    file: str
    columns: dict[str, pa.Array] = field(default_factory=dict)
    lines: pa.Array | None = None
    """The rows as read, for `rejected`. Without them a row is shown as its fields."""
    unreadable: list[tuple[str, str]] = field(default_factory=list)
    """Rows that are rejected already, each with the reason."""
    skipped: Counter[str] = field(default_factory=Counter)
    """How many rows were left out on purpose, by reason."""
    warnings: list[str] = field(default_factory=list)
    lost_bytes: int = 0
    """The size of the damaged parts of an archive, whose rows cannot be counted."""
    page_facts: list[pa.Table] = field(default_factory=list)
    """What else the input says of pages, from `optional_columns.page_facts`. It adds no pages and counts as no rows."""
    holdings: list[pa.Table] = field(default_factory=list)
    """Counts of an archive's captures, in the columns of `holdings.SCHEMA`."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    @property
    def nbytes(self) -> int:
        parts = [*self.columns.values(), self.lines, *self.page_facts, *self.holdings]
        cached = sum(part.nbytes for part in parts if part is not None)
        return int(cached) + sum(len(row) for row, _ in self.unreadable)

    def as_read(self, rows: NDArray[np.intp]) -> list[str]:
        if self.lines is not None:
            shown = self.lines.take(rows).to_pylist()
        else:
            columns = (column for role, column in self.columns.items() if role != "region")  # it is derived
            cells = zip(*(column.take(rows).to_pylist() for column in columns), strict=True)
            shown = ["\t".join("" if cell is None else str(cell) for cell in row) for row in cells]
        return [row[:SHOWN_CHARACTERS] for row in shown]

    def with_columns(self, **columns: pa.Array) -> "Rows":
        return replace(self, columns=self.columns | columns)

    def with_page_facts(self, *tables: pa.Table) -> "Rows":
        return replace(self, page_facts=[*self.page_facts, *tables])

    def warning(self, *warnings: str) -> "Rows":
        return replace(self, warnings=[*self.warnings, *warnings]) if warnings else self

    def skipping(self, mask: pa.Array, reason: str) -> "Rows":
        return replace(self._without(mask), skipped=self.skipped + Counter({reason: mask.true_count}))

    def rejecting(self, mask: pa.Array, reason: str) -> "Rows":
        rejected = [(row, reason) for row in self.as_read(np.flatnonzero(mask))] if mask.true_count else []
        return replace(self._without(mask), unreadable=self.unreadable + rejected)

    def _without(self, mask: pa.Array) -> "Rows":
        if not mask.true_count:
            return self
        kept = pc.invert(mask.fill_null(False))
        columns = {role: cells.filter(kept) for role, cells in self.columns.items()}
        return replace(self, columns=columns, lines=None if self.lines is None else self.lines.filter(kept))


def in_groups(batches: Iterable[Rows], most_rows: int, most_bytes: int) -> Iterator[list[Rows]]:
    """Consecutive batches that together just reach one of the limits."""
    pending: list[Rows] = []
    rows = size = 0
    for batch in batches:
        pending.append(batch)
        rows += len(batch) + len(batch.unreadable)
        size += batch.nbytes
        if rows >= most_rows or size >= most_bytes:
            yield pending
            pending, rows, size = [], 0, 0
    if pending:
        yield pending


@dataclass
class LinkSource:
    """One input: a table, and the function that executors run to turn its batches into rows."""

    frame: DataFrame
    read: Callable[[Batches], Iterable[Rows]]
    sample: Callable[[], Sequence[Rows]]
    """Gives a few rows, to tell URLs from opaque names."""
    settings: Mapping[str, object] = field(default_factory=dict)
    """The SQL settings that the table must be read under."""
    level: Level | None = None
    """What the names stand for, where the format says so. They are then URLs or hosts."""
    prepare: Callable[[DataFrame, Scratch], DataFrame] | None = None
    """Turns `frame` into the table that is read, where that takes jobs of its own."""
    verify_checksum: Callable[[int], None] | None = None
    """If given, `frame` has a column `checksum`, and this is called with its sum over the rows that were read."""
    is_deterministic: bool = True
    """Whether every attempt at a partition of `frame` gives the same rows in the same order, as a file does."""


def sampled(sources: Sequence[LinkSource], *roles: str) -> list[str]:
    """Some values of these roles, as text."""
    columns = (rows.columns.get(role, ()) for source in sources for rows in source.sample() for role in roles)
    return [str(cell.as_py()) for cells in columns for cell in cells[:SAMPLE_ROWS] if cell.is_valid]


def typed_columns(
    frame: DataFrame, columns: ColumnPlaces, origin: object, with_lists: bool = False
) -> list[Column]:
    """The chosen columns of a table whose columns have types, named by role."""
    fields = {role: frame.schema[place] for role, place in columns.items()}
    # Integers stay integers, which leave the JVM sooner than text.
    ends = [fields[role].dataType for role in ("source", "target") if role in fields]
    name_type = "long" if all(isinstance(kind, IntegralType) for kind in ends) else "string"
    chosen = []
    for role, struct_field in fields.items():
        column, kind = F.col("`" + struct_field.name.replace("`", "``") + "`"), struct_field.dataType
        if (
            with_lists
            and isinstance(kind, ArrayType)
            and not isinstance(kind.elementType, ArrayType | MapType)
        ):
            chosen.append(column.alias(role))
            continue
        if "source" in fields and role not in LINKS.positional and isinstance(kind, ArrayType):
            # Beside a single link, a list such as that of `rel` is one value.
            chosen.append(F.array_join(column.cast("array<string>"), " ").alias(role))
            continue
        if not isinstance(kind, AtomicType) and kind.typeName() != "void":
            raise InputError(
                f"{origin}: the column `{struct_field.name}` is of type {kind.simpleString()}, and the {role} must "
                "be text or a number. Flatten it first, to one link a row."
            )
        if role == "weight" and isinstance(kind, NumericType):
            column = column.cast("double")
        elif role == "time" and kind.typeName() == "timestamp":
            column = F.unix_micros(column).cast("string")  # as text it would be in the session's time zone
        elif role != "weight" and kind.typeName() in ("float", "double"):
            # pandas turns integer ids into floats as soon as one is missing.
            is_whole = (column % 1 == 0) & (F.abs(column) <= 2**53)
            column = F.when(is_whole, column.cast("long").cast("string")).when(
                ~F.isnan(column), column.cast("string")
            )
        else:
            column = column.cast(name_type if role in ("source", "target") else "string")
        chosen.append(column.alias(role))
    return chosen


def first_rows(table: DataFrame, roles: Iterable[str], file: str) -> list[Rows]:
    records = [row.asDict(recursive=True) for row in table.select(*roles).take(SAMPLE_ROWS)]
    return [Rows(file, {role: pa.array([row[role] for row in records]) for role in roles})]


def table_source(frame: DataFrame, columns: ColumnPlaces) -> LinkSource:
    """The links in a caller's own table."""
    table = frame.select(typed_columns(frame, columns, "The table"))

    def read(batches: Batches) -> Iterable[Rows]:
        return (Rows("DataFrame", {role: batch[role] for role in columns}) for batch in batches)

    return LinkSource(table, read, lambda: first_rows(table, columns, "DataFrame"), is_deterministic=False)
