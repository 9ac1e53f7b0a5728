"""Matrix Market's coordinate format: the entry in row i and column j is a link from page i to page j."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.graph.raw import Rows
from webcomm_spark.ingest.tables.delimited import MARKED, Delimited
from webcomm_spark.ingest.tables.lines import Part
from webcomm_spark.runtime.errors import InputError

START = r"(?i)\s*%%MatrixMarket"

_BANNER = (
    r"(?i)\s*%%MatrixMarket\s+matrix\s+coordinate\s+(pattern|real|double|integer)\s+(general|symmetric)\s*"
)
_LISTED_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class MatrixMarket:
    entries: Delimited
    size: int
    entry_count: int
    is_symmetric: bool
    lines_above: int
    is_splittable = True

    def __str__(self) -> str:
        return f"mtx, {self.size:,} pages" + ", each entry a link in both directions" * self.is_symmetric

    def read(self, batches: Iterable[Rows], part: Part) -> Iterator[Rows]:
        file, count = "", 0
        for rows in self.entries.read(batches, part):
            file, count = rows.file, count + len(rows) + len(rows.unreadable)
            for end in ("source", "target"):
                cells = rows.columns[end]
                numbers = pc.if_else(pc.match_substring_regex(cells, "^[0-9]{1,18}$"), cells, "0").cast(
                    pa.int64()
                )
                is_outside = pc.or_(pc.less(numbers, 1), pc.greater(numbers, self.size))
                rows = replace(rows, columns=rows.columns | {end: numbers})
                rows = rows.rejecting(is_outside, f"an index is not a whole number from 1 to {self.size}")
            yield rows
            if self.is_symmetric:
                source, target = rows.columns["source"], rows.columns["target"]
                mirrored = rows.columns | {"source": target, "target": source}
                off_diagonal = pc.not_equal(source, target)
                yield Rows(file, {role: cells.filter(off_diagonal) for role, cells in mirrored.items()})
        if part == "whole" and count != self.entry_count:
            raise InputError(
                f"{file} should have {self.entry_count:,} entries, and has {count:,}. Is it cut off?"
            )
        for first in range(1, self.size + 1, _LISTED_AT_ONCE) if part != "later" else ():
            yield Rows(
                file, {"page": pa.array(np.arange(first, min(first + _LISTED_AT_ONCE, self.size + 1)))}
            )


def sniff(lines: list[str], file: str) -> MatrixMarket:
    first = next(filter(str.strip, lines))
    if not (banner := re.fullmatch(_BANNER, first)):
        raise InputError(
            f"{file} begins with {first[:80]!r}. A graph in Matrix Market format is a `matrix coordinate` "
            "that is pattern, integer or real, and general or symmetric."
        )
    place = next(
        (at for at, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("%")), 0
    )
    if not (sizes := re.fullmatch(r"\s*(\d+)\s+(\d+)\s+(\d+)\s*", lines[place])):
        raise InputError(f"{file} lacks the line that gives its rows, columns and entries.")
    if int(sizes[1]) != int(sizes[2]):
        raise InputError(
            f"{file} has {sizes[1]} rows and {sizes[2]} columns, and a graph's matrix is square."
        )
    roles = ("source", "target") if banner[1].lower() == "pattern" else ("source", "target", "weight")
    columns = {role: at for at, role in enumerate(roles)}
    entries = Delimited(" ", columns, len(roles), len(roles), comment=MARKED, decimal="point")
    return MatrixMarket(entries, int(sizes[1]), int(sizes[3]), banner[2].lower() == "symmetric", place + 1)
