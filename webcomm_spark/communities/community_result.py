"""What every method returns: the members, a summary of each community, and perhaps further tables."""

from pyspark.sql import DataFrame

from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.table import Table

SUMMARY_FOLDER = "_summary"

IN_MANIFEST = 40
"""How many of the first communities have their summary in the manifest too."""
MAPPED_COMMUNITIES = 100
"""How many of Leiden's largest communities have the links between them counted, for the report's map."""


class Communities(Result):
    """`frame` has the members, and `summary` a row for each community. Only some methods have `chart` or `parts`."""

    @property
    def summary(self) -> DataFrame:
        return self._side_tables["summary"].frame

    @summary.setter
    def summary(self, summary: DataFrame) -> None:
        self._replace("summary", summary)

    @property
    def chart(self) -> DataFrame | None:
        return self.side_tables.get("chart")

    @chart.setter
    def chart(self, chart: DataFrame | None) -> None:
        self._replace("chart", chart)

    @property
    def parts(self) -> DataFrame | None:
        return self.side_tables.get("parts")

    @parts.setter
    def parts(self, parts: DataFrame | None) -> None:
        self._replace("parts", parts)

    def _replace(self, name: str, table: DataFrame | None) -> None:
        if table is None:
            self._side_tables.pop(name, None)
        else:
            self._side_tables[name] = Table(table)
