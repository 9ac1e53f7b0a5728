"""Looking pages up by id in the stored `pages` table, inside tasks and without a join.

The table is written in the order of ids, and Parquet records the least and the greatest id of each row group.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.errors import InputError
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.files.row_groups import RowGroup, RowGroupScan


def are_id_ranges(groups: Sequence[RowGroup]) -> bool:
    """Whether each row group holds one whole range of ids, as the look-up needs."""
    return all(group.id_range and group.id_range[1] - group.id_range[0] + 1 == group.rows for group in groups)


def add_page_columns(groups: Sequence[RowGroup], columns: list[str], place: int, batches: Batches) -> Batches:
    """Insert these columns of each row's page at this place."""
    lookup = _Lookup(groups, columns)
    for batch in filter(len, batches):
        pages = lookup.pages(batch["id"].to_numpy())
        arrays = [*batch.columns[:place], *pages.columns, *batch.columns[place:]]
        names = [*batch.schema.names[:place], *columns, *batch.schema.names[place:]]
        yield from pa.Table.from_arrays(arrays, names).to_batches()


class _Lookup:
    """Keeps the row group that it read last, since the next batch most often begins there."""

    def __init__(self, groups: Sequence[RowGroup], columns: list[str]) -> None:
        by_first_id = {group.id_range[0]: group for group in groups if group.id_range}
        self._firsts = np.array(sorted(by_first_id))
        self._groups = [by_first_id[first] for first in sorted(by_first_id)]
        self._columns = columns
        self._last_read: tuple[int, pa.Table] | None = None

    def pages(self, ids: Ints) -> pa.Table:
        if (ids[1:] >= ids[:-1]).all():
            return pa.concat_tables(self._in_order(ids))
        distinct, places = np.unique(ids, return_inverse=True)
        return pa.concat_tables(self._in_order(distinct)).take(places)

    def _in_order(self, ids: Ints) -> Iterator[pa.Table]:
        edges = np.r_[np.searchsorted(ids, self._firsts), len(ids)]
        for group in np.flatnonzero(np.diff(edges)).tolist():
            rows = ids[edges[group] : edges[group + 1]] - self._firsts[group]
            table = self._read(group)
            if rows[-1] >= len(table):
                raise InputError(
                    f"The graph's pages lack id {rows[-1] + self._firsts[group]}. Ingest it again."
                )
            yield table.slice(rows[0], len(rows)) if (np.diff(rows) == 1).all() else table.take(rows)

    def _read(self, group: int) -> pa.Table:
        if self._last_read is None or self._last_read[0] != group:
            scan = RowGroupScan([self._groups[group]], ["id", *self._columns])
            table = pa.Table.from_batches(list(scan.read_share()))
            if (np.diff(table["id"].combine_chunks().to_numpy()) != 1).any():
                table = table.sort_by("id")
            self._last_read = group, table.select(self._columns)
        return self._last_read[1]
