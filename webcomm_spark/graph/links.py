"""Links between numbered pages, as arrays in one task."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from webcomm_spark.graph import content


@dataclass
class Links:
    """Links between numbered pages. Without weights, each weighs 1."""

    source: NDArray[np.integer]
    target: NDArray[np.integer]
    weight: NDArray[np.float64] | None
    context: pa.Table | None = None

    def __getitem__(self, rows: NDArray[np.intp]) -> "Links":
        return Links(
            self.source[rows],
            self.target[rows],
            None if self.weight is None else self.weight[rows],
            None if self.context is None else self.context.take(rows),
        )

    def between(self, source: NDArray[np.integer], target: NDArray[np.integer]) -> "Links":
        """The same links, with their ends numbered anew."""
        return Links(source[self.source], target[self.target], self.weight, self.context)


def merge_repeats(parts: Sequence[Links], pages: int) -> Links:
    """Sort links, and make repeats one link that has their summed weight."""
    bits = pages.bit_length()
    keys = np.concatenate(
        [np.empty(0, np.int64), *((p.source.astype(np.int64) << bits) | p.target for p in parts)]
    )
    context = content.stacked([part.context for part in parts], [len(part.source) for part in parts])
    if context is not None:
        context = content.context_of_distinct(keys, context)
    weights = None
    if any(part.weight is not None for part in parts):
        weights = np.concatenate([np.ones(len(p.source)) if p.weight is None else p.weight for p in parts])
        order = np.lexsort((weights, keys))  # so that a sum does not depend on the order of the input
        keys, weights = keys[order], weights[order]
    else:
        keys.sort()
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    if len(starts) < len(keys):
        weights = np.add.reduceat(np.ones(len(keys)) if weights is None else weights, starts)
        keys = keys[starts]
    return Links(keys >> bits, keys & ((1 << bits) - 1), weights, context)
