"""The queries of a batch, and the root sets that a user brings."""

import re

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from webcomm_spark.graph.columns import Scheme
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.compression import intact
from webcomm_spark.ingest.encodings import encoding_of
from webcomm_spark.ingest.files import HEAD_BYTES, kind_of
from webcomm_spark.ingest.listing import find_inputs
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.side_files import listed_pages
from webcomm_spark.ingest.tables.lines import lines_in, lines_of
from webcomm_spark.ingest.whole_files import read_file
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.spark.scratch import Scratch

_COLUMN = ("query", "queries", "keyword", "keywords")
_TABLE = Scheme({"query": _COLUMN}, ("query",), required=1, mend="Name its column `query`.", fewest=1)
_HEADER = re.compile(rf"""(^|[\t,;|{{])\s*"?({"|".join(_COLUMN)})"?\s*($|[\t,;|]|(?<="):)""", re.IGNORECASE)
_TITLE_LINES = 3
_MOST_BYTES = 64 << 20
UNNAMED = "roots"
"""The query of a root set that names none."""


def read_queries(spark: SparkSession, given: str | DataFrame, facts: Facts) -> list[str]:
    """The distinct queries, in order."""
    found: list[str | None] = []
    if isinstance(given, DataFrame):
        if "query" not in given.columns and len(given.columns) > 1:
            raise InputError("The table given as --queries has no column `query`.")
        column = given["query" if "query" in given.columns else 0]
        found = [text for (text,) in given.select(column.cast("string")).collect()]
    else:
        inputs = find_inputs(spark, given, facts.warn)
        for table in inputs.tables:
            found += table.column("query", ReadOptions(_TABLE))
        for file in inputs.files:
            if file.size > _MOST_BYTES:
                raise InputError(
                    f"--queries {file.location} is larger than {_MOST_BYTES >> 20} MiB. Split it."
                )
            found += queries_in(file.location.read(), str(file.location), facts)
    if queries := list(dict.fromkeys(filter(None, (text.strip() for text in found if text)))):
        return queries
    raise InputError("--queries has no query. Write one on each line.")


def queries_in(stored: bytes, file: str, facts: Facts) -> list[str]:
    """Each line of a file, unless it is a table whose header names a column `query`."""
    data = b"".join(intact([stored], file))
    batches = []
    if kind_of(data) == "text":
        batches = list(lines_of([data], encoding_of(data[:HEAD_BYTES], None, file), file))
    found = [line for rows in batches for line in lines_in(rows).to_pylist() if line.strip()]
    if kind_of(data) != "text" or any(map(_HEADER.search, found[:_TITLE_LINES])):
        if (
            len(found) > 1 and found[0].strip().lower() in _COLUMN
        ):  # one bare column, in which a comma is text
            found = found[1:]
        else:
            batches = list(read_file([data], file, ReadOptions(_TABLE)))
            found = [text for rows in batches if len(rows) for text in rows.columns["query"].to_pylist()]
    for row, reason in (problem for rows in batches for problem in rows.unreadable):
        raise InputError(
            f"--queries {file} has the row {row[:200]!r}, and {reason}. Mend it, and save it as UTF-8."
        )
    return found


def read_roots(
    graph: WebGraph, given: str | DataFrame, query: str | None, most: int, facts: Facts, scratch: Scratch
) -> tuple[list[str], DataFrame]:
    """The queries, and a table of `key` (the number of a query), `id` and `rank`, the root's place in the given order.

    Rows that name no query belong to `query`.
    """
    listed = listed_pages(graph, given, "--roots", facts, scratch, label=(*_COLUMN, "topic"))
    label = F.coalesce(F.expr("nullif(trim(label), '')"), F.lit(query or UNNAMED))
    roots = listed.select("id", "position", label.alias("query"))
    sizes = dict[str, int](roots.groupBy("query").agg(F.count_distinct("id")).orderBy("query").collect())
    if query and query not in sizes:
        raise InputError("--roots names its own queries, so it cannot go with --query. Leave that out.")
    largest = max(sizes, key=sizes.__getitem__)
    if sizes[largest] > most:
        raise InputError(
            f"The root set of {largest[:200]!r} has {sizes[largest]:,} pages, and with these options it may have "
            f"{most:,}.\nKeep only its best pages; a few hundred are usual."
        )
    queries = list(sizes)
    known = roots.where("id IS NOT NULL").join(query_table(graph.spark, queries), "query")
    distinct = known.groupBy("key", "id").agg(F.min("position").alias("position"))
    return queries, distinct.selectExpr(
        "key", "id", "row_number() OVER (PARTITION BY key ORDER BY position) AS rank"
    )


def query_table(spark: SparkSession, queries: list[str]) -> DataFrame:
    """`key` and `query`, fit to be joined with a large table."""
    return F.broadcast(spark.createDataFrame(list(enumerate(queries)), "key long, query string"))
