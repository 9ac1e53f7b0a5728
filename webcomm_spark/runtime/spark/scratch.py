"""Temporary tables and temporary settings on the caller's session."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import Any, Self

from py4j.protocol import Py4JError
from pyspark.sql import DataFrame, SparkSession

INTERPRETED = {"spark.sql.codegen.wholeStage": "false", "spark.sql.codegen.factoryMode": "NO_CODEGEN"}
"""Settings for queries of few rows, for which generating code would only cost time."""


class Scratch:
    """Owns tables cached on the executors, and frees them on exit however the work ends."""

    def __init__(self) -> None:
        self._tables: list[DataFrame] = []

    def cache(self, frame: DataFrame, *, eager: bool = True) -> DataFrame:
        """Hold the rows of a table and cut its lineage.

        With `eager=False` the first action fills it, which saves a job. That action must scan all of it.
        """
        table = frame.localCheckpoint(eager=False)
        self._tables.append(table)
        if eager:
            _stored_rows(table).count()
        return table

    def drop(self, table: DataFrame) -> None:
        release(self.hand_over(table))

    def hand_over(self, table: DataFrame) -> DataFrame:
        """Let a table outlive this scratch. The receiver calls `release`."""
        self._tables = [other for other in self._tables if other is not table]
        return table

    def hand_over_all(self) -> list[DataFrame]:
        tables, self._tables = self._tables, []
        return tables

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        while self._tables:
            release(self._tables.pop())


def release(*tables: DataFrame) -> None:
    """Free tables that `Scratch.cache` made."""
    # A JVM that has died has freed them already, and its error would hide the first one.
    with suppress(Py4JError, ConnectionError):
        for table in tables:
            _stored_rows(table).unpersist(False)


def _stored_rows(table: DataFrame) -> Any:
    # DataFrame.unpersist does not reach a checkpoint.
    return table._jdf.queryExecution().analyzed().rdd()


@contextmanager
def settings(spark: SparkSession, values: Mapping[str, object]) -> Iterator[None]:
    """Change SQL settings for a block, then put back what was there."""
    before = {key: spark.conf.get(key, None) for key in values}
    try:
        for key, value in values.items():
            spark.conf.set(key, str(value))
        yield
    finally:
        with suppress(Py4JError, ConnectionError):
            for key, old in before.items():
                if old is None:
                    spark.conf.unset(key)
                else:
                    spark.conf.set(key, old)
