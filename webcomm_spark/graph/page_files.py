"""Looking pages up by id in the stored `pages` table, inside tasks and without a join.

The table is written in the order of ids, and Parquet records the least and the greatest id of each row group.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from webcomm_spark.runtime.arrays import Ints
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.spark.workers import Batches
from webcomm_spark.runtime.storage.local_parquet import opened, part_paths, row_group_batches
from webcomm_spark.runtime.storage.on_driver import on_driver
from webcomm_spark.runtime.storage.paths import Location


class PageFile(NamedTuple):
    path: str
    id_ranges: list[tuple[int, int]]
    """The least and the greatest id in each row group."""


@on_driver
def page_files(folder: Location) -> list[PageFile]:
    """The files of the table, or none if tasks cannot open them or a row group does not hold one whole range of ids."""
    files = []
    for path in part_paths(folder):
        files.append(PageFile(path, []))
        with opened(path) as file:
            for group in map(file.metadata.row_group, range(file.num_row_groups)):
                ids = group.column(file.schema.names.index("id")).statistics
                if ids is None or not ids.has_min_max or ids.max - ids.min + 1 != group.num_rows:
                    return []
                files[-1].id_ranges.append((ids.min, ids.max))
    return files


def add_page_columns(files: Sequence[PageFile], columns: list[str], place: int, batches: Batches) -> Batches:
    """Insert these columns of each row's page at this place."""
    lookup = _Lookup(files, columns)
    for batch in filter(len, batches):
        found = lookup.pages(batch["id"].to_numpy())
        arrays = [*batch.columns[:place], *found.columns, *batch.columns[place:]]
        names = [*batch.schema.names[:place], *columns, *batch.schema.names[place:]]
        yield from pa.Table.from_arrays(arrays, names).to_batches()


class _Lookup:
    """Keeps the row group that it read last, since the next batch most often begins there."""

    def __init__(self, files: Sequence[PageFile], columns: list[str]) -> None:
        self._groups = sorted(
            (first, last, file.path, number)
            for file in files
            for number, (first, last) in enumerate(file.id_ranges)
        )
        self._firsts = np.array([first for first, *_ in self._groups])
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
            first, last, path, number = self._groups[group]
            with opened(path) as file:
                batches = row_group_batches(file, number, ["id", *self._columns], last - first + 1)
                table = pa.Table.from_batches(list(batches))
            if (np.diff(table["id"].combine_chunks().to_numpy()) != 1).any():
                table = table.sort_by("id")
            self._last_read = group, table.select(self._columns)
        return self._last_read[1]
