"""Further tables of each base set, such as its clusters, made in the task that scores it.

A task yields one table. So each further table travels as a struct column, in rows whose other columns are null.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Protocol

import pyarrow as pa
from pyspark.sql import DataFrame

from webcomm_spark.core.facts import Facts
from webcomm_spark.core.listings import Listing
from webcomm_spark.search.subgraphs.neighbourhood import Neighbourhood
from webcomm_spark.search.topics.base_sets import SCHEMA

_ARROW_TYPES = {
    "long": pa.int64(),
    "double": pa.float64(),
    "boolean": pa.bool_(),
    "string": pa.string(),
    "array<string>": pa.list_(pa.string()),
}


class SideTableMaker(Protocol):
    schemas: ClassVar[dict[str, str]]
    listings: ClassVar[tuple[Listing, ...]]

    def __call__(self, base: Neighbourhood) -> Mapping[str, pa.Table]: ...


def schema_with(makers: Sequence[SideTableMaker]) -> str:
    structs = (f"{name} struct<{schema}>" for maker in makers for name, schema in maker.schemas.items())
    return ", ".join([SCHEMA, *structs])


def with_side_tables(
    score: Callable[[Neighbourhood], pa.Table], makers: Sequence[SideTableMaker], base: Neighbourhood
) -> pa.Table:
    """Rows of `schema_with(makers)`. A base set without scores has no further rows either."""
    tables = [score(base)]
    for maker in makers if len(tables[0]) else ():
        made = maker(base)
        for name, columns in maker.schemas.items():
            fields = [column.split() for column in columns.split(",")]
            schema = pa.schema((field, _ARROW_TYPES[kind]) for field, kind in fields)
            tables.append(pa.table({name: made[name].select(schema.names).cast(schema).to_struct_array()}))
    return pa.concat_tables(tables, promote_options="default")


def listed_side_tables(
    makers: Sequence[SideTableMaker], rows: DataFrame, facts: Facts
) -> dict[str, DataFrame]:
    """Take the tables out of the tasks' rows, which have been given their `query`, and record their listings."""
    for listing in (listing for maker in makers for listing in maker.listings):
        facts.add_listing(listing)
    names = [name for maker in makers for name in maker.schemas]
    return {name: rows.where(f"{name} IS NOT NULL").select("query", f"{name}.*") for name in names}
