"""The digest of a graph's content: a sum of hashes of its pages and of its links.

A sum does not depend on how the rows were cut into ranges. So the same graph has the same digest on any cluster.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.core.digests import digest
from webcomm_spark.core.strings import strings_of
from webcomm_spark.graph.building.dictionary import hashes_of
from webcomm_spark.graph.csr_blocks import CsrBlock
from webcomm_spark.graph.optional_columns import is_navigation

_MODULUS = 1 << 64


def page_sums(names: pa.Array, content: pa.Table | None) -> tuple[int, int]:
    """Two sums over a range's pages: of their hashes, and of each hash times the page's place in the range."""
    hashes = _row_hashes(hashes_of(names), _content_hashes(content, len(names)))
    return int(hashes.sum()), int((hashes * np.arange(len(names), dtype=np.uint64)).sum())


def sum_by_id(first_id: int, content: pa.Table) -> int:
    """For the columns of pages that are known only once the pages have ids."""
    return int(_row_hashes(first_id + np.arange(len(content)), _content_hashes(content, len(content))).sum())


def link_sum(block: CsrBlock, context: pa.Table | None) -> int:
    links = len(block.targets)
    weights = np.ones(links) if block.weights is None else block.weights
    columns = block.sources(), block.targets, weights.view(np.uint64), _content_hashes(context, links)
    return int(_row_hashes(*columns).sum())


def graph_digest(pages: Iterable[Sequence[int]], first_ids: Iterable[int], links: Iterable[int]) -> str:
    """The digest, from the `page_sums` and the first id of each range, and the sums of `link_sum` and `sum_by_id`."""
    of_pages = sum(
        (first + 1) * plain + by_place for (plain, by_place), first in zip(pages, first_ids, strict=True)
    )
    return digest(of_pages % _MODULUS, sum(links) % _MODULUS)


def _content_hashes(content: pa.Table | None, rows: int) -> NDArray[np.uint64]:
    """An empty cell adds nothing, since a range may lack a column that other ranges have."""
    total = np.zeros(rows, np.uint64)
    if content is None:
        return total
    for name in content.column_names:
        cells = content[name]
        if pa.types.is_timestamp(cells.type):  # as text, it would need a database of time zones
            cells = cells.cast(pa.int64())
        elif name == "region":  # a link that has none is in the content
            cells = pc.if_else(is_navigation(content), cells, None)
        cells = cells.cast(pa.large_string()).combine_chunks()
        seed = int(digest(name)[:8], 16)
        total += hashes_of(cells, seed) - hashes_of(pa.nulls(1), seed)
    return total


def _row_hashes(*columns: NDArray[np.integer]) -> NDArray[np.uint64]:
    rows = np.stack(columns, axis=1, dtype=np.uint64, casting="unsafe")
    offsets = np.arange(len(rows) + 1) * 8 * len(columns)
    return hashes_of(strings_of(offsets, rows.reshape(-1).view(np.uint8))).astype(np.uint64)
