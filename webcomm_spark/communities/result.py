"""What every method returns: the members, a summary of each community, and perhaps a chart or parts."""

from dataclasses import dataclass

from pyspark.sql import DataFrame

from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.result import Result
from webcomm_spark.runtime.spark.workers import BatchTable, as_frame
from webcomm_spark.runtime.storage.manifest import Tables
from webcomm_spark.runtime.storage.parquet import write_table
from webcomm_spark.runtime.storage.paths import Location

# Spark and pandas pass over these names when they read the members.
SUMMARY_FOLDER, CHART_FOLDER, PARTS_FOLDER = "_summary", "_chart", "_parts"

MAPPED_COMMUNITIES = 100
"""The links between so many of Leiden's largest communities are counted, for the report's map."""


@dataclass
class Extras:
    """What only some methods know. Communities go by `group` here, since they have no numbers yet."""

    about: DataFrame | None = None
    """`group`, and further columns for the summary."""
    parts: DataFrame | None = None
    """`group` and `part`."""
    chart: DataFrame | None = None
    """`source`, `target` and `weight`."""
    part_count: int = 0
    """How many parts Leiden has split its large communities into."""


class Communities(Result):
    """`frame` has the members, and `summary` a row for each community. Only some methods have `chart` or `parts`."""

    def __init__(
        self,
        frame: DataFrame | BatchTable,
        summary: DataFrame | BatchTable,
        chart: DataFrame | None,
        parts: DataFrame | BatchTable | None,
        facts: Facts,
    ) -> None:
        super().__init__(frame, facts)
        self._summary, self.chart, self._parts = summary, chart, parts

    @property
    def summary(self) -> DataFrame:
        return as_frame(self._summary)

    @summary.setter
    def summary(self, summary: DataFrame) -> None:
        self._summary = summary

    @property
    def parts(self) -> DataFrame | None:
        return None if self._parts is None else as_frame(self._parts)

    @parts.setter
    def parts(self, parts: DataFrame | None) -> None:
        self._parts = parts

    def _write(self, folder: Location) -> Tables:
        tables = super()._write(folder)
        for name, table in (
            (SUMMARY_FOLDER, self._summary),
            (CHART_FOLDER, self.chart),
            (PARTS_FOLDER, self._parts),
        ):
            if table is not None:
                tables[name] = write_table(table, folder / name)
        return tables
