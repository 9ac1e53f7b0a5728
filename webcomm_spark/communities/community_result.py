"""What every method returns: the members, a summary of each community, and perhaps further tables."""

from pyspark.sql import DataFrame

from webcomm_spark.storage.results.result import Result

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

    @property
    def chart(self) -> DataFrame | None:
        return self.side_tables.get("chart")

    @property
    def parts(self) -> DataFrame | None:
        return self.side_tables.get("parts")
