"""What the public functions return."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Self

from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.spark.failures import explained
from webcomm_spark.runtime.spark.scratch import release
from webcomm_spark.runtime.spark.workers import BatchTable, as_frame
from webcomm_spark.runtime.storage.finite import only_finite
from webcomm_spark.runtime.storage.integrity import MAIN_TABLE
from webcomm_spark.runtime.storage.manifest import Tables
from webcomm_spark.runtime.storage.parquet import write_table
from webcomm_spark.runtime.storage.paths import Location, PathLike
from webcomm_spark.runtime.storage.publishing import leased


class CachedTables(ABC):
    """Tables, and the facts of the run that made them.

    The tables are cached on the executors until `close`, the end of a `with` block, or until Spark finds
    that nothing refers to them any more.
    """

    def __init__(self, spark: SparkSession, facts: Facts, cached: Iterable[DataFrame]) -> None:
        self.spark, self.facts, self.cached = spark, facts, list(cached)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Store it as Parquet files with a `_manifest.json`, whole or not at all.

        Parameters
        ----------
        path : path
            A folder on any file system that Spark reaches.
        overwrite : bool
            Replace an earlier result there.

        Raises
        ------
        InputError
            If the path is taken, or another run is writing it.

        Examples
        --------
        >>> graph.save("copy")
        """
        with explained(), leased(Location(self.spark, path)) as workspace:
            workspace.require_shared_disk()
            workspace.publish(self._write, self.facts, None, overwrite)

    @abstractmethod
    def _write(self, folder: Location) -> Tables: ...

    def close(self) -> None:
        """Free what is cached on the executors. The tables cannot be read afterwards."""
        while self.cached:
            release(self.cached.pop())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Result(CachedTables):
    """One table, `frame`, and the `facts` of the run that made it. Some methods add `side_tables`."""

    def __init__(
        self,
        frame: DataFrame | BatchTable,
        facts: Facts,
        cached: Iterable[DataFrame] = (),
        side_tables: Mapping[str, DataFrame | BatchTable] | None = None,
    ) -> None:
        super().__init__(
            (frame.source if isinstance(frame, BatchTable) else frame).sparkSession, facts, cached
        )
        self._table, self._side_tables = frame, dict(side_tables or {})

    @property
    def frame(self) -> DataFrame:
        return as_frame(self._table)

    @frame.setter
    def frame(self, frame: DataFrame) -> None:
        self._table = frame

    @property
    def side_tables(self) -> dict[str, DataFrame]:
        """By name. The table `terms` is stored in the folder `_terms`, which Spark and pandas pass over."""
        return {name: as_frame(table) for name, table in self._side_tables.items()}

    def __repr__(self) -> str:
        return f"Result({self.facts.command}: {', '.join(self.frame.columns)})"

    def _write(self, folder: Location) -> Tables:
        tables = {MAIN_TABLE: write_table(only_finite(self._table), folder)}
        for name, table in self._side_tables.items():
            tables[f"_{name}"] = write_table(only_finite(table), folder / f"_{name}")
        return tables
