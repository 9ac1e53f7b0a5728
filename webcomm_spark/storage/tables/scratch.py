"""Temporary tables, which are freed when the work that made them ends."""

from types import TracebackType
from typing import Self

from pyspark.sql import DataFrame

from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.storage.tables import scratch_tables
from webcomm_spark.storage.tables.table import Cache, Table


class Scratch:
    """Caches rows on the executors. However the work ends, it frees all that no retained table reads."""

    def __init__(self) -> None:
        self.caches: list[Cache] = []

    def cache(self, frame: DataFrame, *, eager: bool = True) -> DataFrame:
        """Hold the rows of a table and cut its lineage.

        With `eager=False` the first action fills it, which saves a job. That action must scan all of it.
        If the session refuses local checkpoints, the rows are written to a scratch folder.
        """
        backend = backend_of(frame.sparkSession)
        if backend.allows_local_checkpoints():
            self.caches.append(Cache(backend.local_checkpoint(frame, eager), backend.free))
        else:
            self.caches.append(Cache(scratch_tables.store(frame), scratch_tables.discard))
        return self.caches[-1].frame

    def cache_table(self, table: Table) -> Table:
        with table.configured():
            return self.table(self.cache(table.frame))

    def table(self, frame: DataFrame, *cached: DataFrame) -> Table:
        """A table for a frame that `cache` has returned, or for a query on the `cached` ones.

        The table refers to their caches. Frames that this scratch has not cached are ignored.
        """
        return Table(frame, caches=self._caches_of(frame, *cached))

    def drop(self, frame: DataFrame) -> None:
        for cache in self._caches_of(frame):
            self.caches.remove(cache)
            cache.free()

    def keep_only(self, *tables: Table) -> None:
        """Free all that these tables do not read."""
        needed = [cache for table in tables for cache in table.caches]
        for cache in [cache for cache in self.caches if cache not in needed]:
            self.drop(cache.frame)

    def take_over(self, other: "Scratch", *tables: Table) -> None:
        """Own the caches of another scratch that these tables read, so that they outlive it."""
        needed = [cache for table in tables for cache in table.caches]
        self.caches += [cache for cache in other.caches if cache in needed]
        other.caches = [cache for cache in other.caches if cache not in needed]

    def close(self) -> None:
        while self.caches:
            if not (cache := self.caches.pop()).is_retained:
                cache.free()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def _caches_of(self, *frames: DataFrame) -> list[Cache]:
        return [cache for cache in self.caches if any(cache.frame is frame for frame in frames)]
