"""What the public functions return."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Self

from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.core.facts import Facts
from webcomm_spark.spark.failures import explained
from webcomm_spark.storage.files.integrity import MAIN_TABLE, table_folder
from webcomm_spark.storage.files.paths import Location, PathLike
from webcomm_spark.storage.results.finite import only_finite
from webcomm_spark.storage.results.publishing import ResultWriter, leased
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.storage.tables.table_writer import write_table


class CachedTables(ABC):
    """Tables, and the facts of the run that made them.

    The tables are cached on the executors until `close`, the end of a `with` block, or until Spark finds
    that nothing refers to them any more.
    """

    def __init__(self, spark: SparkSession, facts: Facts, tables: Iterable[Table]) -> None:
        self.spark, self.facts, self._retained = spark, facts, [table.retain() for table in tables]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Store it as Parquet files with a `_manifest.json`, whole or not at all.

        Parameters
        ----------
        path : path
            A folder on a disk, an object store, or any file system that Spark reaches.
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
            workspace.publish(self._writer(), self.facts, None, overwrite)

    @abstractmethod
    def _writer(self) -> ResultWriter:
        """Opens the source tables at once, since they may lie in the result that is being overwritten."""

    def close(self) -> None:
        """Free what is cached on the executors. The tables cannot be read afterwards."""
        while self._retained:
            self._retained.pop().release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Result(CachedTables):
    """One table, `frame`, and the `facts` of the run that made it. Some methods add `side_tables`."""

    def __init__(self, table: Table, facts: Facts, side_tables: Mapping[str, Table] | None = None) -> None:
        self._table, self._side_tables = table, dict(side_tables or {})
        super().__init__(table.spark, facts, [table, *self._side_tables.values()])

    @property
    def frame(self) -> DataFrame:
        return self._table.frame

    @property
    def side_tables(self) -> dict[str, DataFrame]:
        """Further tables, by name. The table `terms` is stored in the folder `_terms`, which Spark and pandas skip."""
        return {name: table.frame for name, table in self._side_tables.items()}

    def __repr__(self) -> str:
        return f"Result({self.facts.command}: {', '.join(self.frame.columns)})"

    def _writer(self) -> ResultWriter:
        tables = {MAIN_TABLE: self._table} | {f"_{name}": table for name, table in self._side_tables.items()}
        return lambda folder, write_id: {
            name: write_table(only_finite(table), table_folder(folder, name), write_id=write_id)
            for name, table in tables.items()
        }
