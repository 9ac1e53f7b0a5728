"""The distinct cores or communities of a stored result, read with Spark."""

from pyspark.sql import DataFrame

from webcomm_spark.report.groups import Group, distinct_groups, members_query
from webcomm_spark.report.shapes import Shape
from webcomm_spark.runtime.storage.parquet import read_table
from webcomm_spark.runtime.storage.paths import Location


def distinct_cores(folder: Location, count: int) -> list[Group]:
    """The `count` largest cores that are not near-identical. Each has the sides `fan` and `center`."""
    schema = "core long, role string, id long, name string, host string"
    return first_groups(read_table(folder, schema), Shape(group="core"), count)


def first_groups(members: DataFrame, shape: Shape, count: int) -> list[Group]:
    rows = members.sparkSession.sql(members_query(shape, count), members=members).collect()
    return distinct_groups(rows, shape, count)
