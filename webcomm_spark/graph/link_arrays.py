"""Links between numbered pages, as arrays in one task."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Ints, grouped, run_starts
from webcomm_spark.graph import optional_columns

_ARRAYS = ("source", "target", "weight")


@dataclass
class Links:
    """Links between numbered pages. Without weights, each weighs 1."""

    source: NDArray[np.integer]
    target: NDArray[np.integer]
    weight: NDArray[np.float64] | None
    context: pa.Table | None = None

    @classmethod
    def concatenated(cls, parts: Sequence["Links"]) -> "Links":
        weight = None
        if any(part.weight is not None for part in parts):
            weight = np.concatenate([np.ones(len(p)) if p.weight is None else p.weight for p in parts])
        return cls(
            np.concatenate([part.source for part in parts] or [np.empty(0, np.int32)]),
            np.concatenate([part.target for part in parts] or [np.empty(0, np.int32)]),
            weight,
            optional_columns.stacked([part.context for part in parts], list(map(len, parts))),
        )

    @classmethod
    def from_table(cls, table: pa.Table) -> "Links":
        arrays = {name: table[name].to_numpy() for name in _ARRAYS if name in table.column_names}
        context = table.drop_columns(list(arrays))
        return cls(
            arrays["source"], arrays["target"], arrays.get("weight"), context if context.num_columns else None
        )

    def to_table(self) -> pa.Table:
        columns = {name: getattr(self, name) for name in _ARRAYS if getattr(self, name) is not None}
        if self.context is not None:
            columns |= zip(self.context.column_names, self.context.columns, strict=True)
        return pa.table(columns)

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, rows: NDArray[np.intp]) -> "Links":
        return Links(
            self.source[rows],
            self.target[rows],
            None if self.weight is None else self.weight[rows],
            None if self.context is None else self.context.take(rows),
        )

    def renumbered(self, source: NDArray[np.integer], target: NDArray[np.integer]) -> "Links":
        """The same links, with their ends numbered anew."""
        return Links(source[self.source], target[self.target], self.weight, self.context)

    def with_reverses(self, is_reversed: NDArray[np.bool_]) -> tuple["Links", NDArray[np.intp]]:
        """The links, each marked one followed by its reverse, which has no context; and the row that each is from."""
        rows = np.repeat(np.arange(len(self)), 1 + is_reversed)
        is_reverse = np.diff(rows, prepend=-1) == 0
        source, target = self.source[rows], self.target[rows]
        return Links(
            np.where(is_reverse, target, source),
            np.where(is_reverse, source, target),
            None if self.weight is None else self.weight[rows],
            None if self.context is None else self.context.take(pa.array(rows, mask=is_reverse)),
        ), rows

    def by_range(self, firsts: Ints) -> Iterator[tuple[int, "Links"]]:
        """The links whose sources lie in each range of ids, with sources counted from the range's first id."""
        for number, rows in grouped(np.searchsorted(firsts[1:], self.source, side="right")):
            range_links = self[rows]
            range_links.source = (range_links.source - firsts[number]).astype(np.int32)
            yield number, range_links


def merge_repeats(parts: Sequence[Links], pages: int) -> Links:
    """Sort links, and make repeats one link that has their summed weight."""
    bits, links = pages.bit_length(), Links.concatenated(parts)
    keys, weights, context = links.source.astype(np.int64), links.weight, links.context
    keys <<= bits
    keys |= links.target
    if context is not None:
        context = optional_columns.context_of_distinct(keys, context)
    if weights is None:
        keys.sort()
    else:
        order = np.lexsort((weights, keys))  # so that a sum does not depend on the order of the input
        keys, weights = keys[order], weights[order]
    if (keys[1:] == keys[:-1]).any():
        starts = run_starts(keys)
        weights = np.add.reduceat(np.ones(len(keys)) if weights is None else weights, starts)
        keys = keys[starts]
    return Links(keys >> bits, keys & ((1 << bits) - 1), weights, context)
