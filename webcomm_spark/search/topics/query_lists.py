"""The queries of a batch, and the root sets that a user brings."""

from collections import defaultdict

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.graph.rows.column_roles import Scheme
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.inputs.listing import find_inputs
from webcomm_spark.ingest.inputs.pipes import MOST_BYTES, PipedFile
from webcomm_spark.ingest.list_rows import require_readable
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.side_files import listed_pages
from webcomm_spark.ingest.whole_files import read_file
from webcomm_spark.storage.tables.scratch import Scratch

_COLUMN = ("query", "queries", "keyword", "keywords")
_TABLE = Scheme({"query": _COLUMN}, ("query",), required=1, mend="Name its column `query`.", fewest=1)
UNNAMED = "roots"
"""The query of a root set that names none."""


def read_queries(spark: SparkSession, source: str | DataFrame, facts: Facts) -> list[str]:
    """The distinct queries, in order."""
    texts: list[str | None] = []
    if isinstance(source, DataFrame):
        place = ReadOptions(_TABLE).columns_of(source.columns, "The table given as --queries")["query"]
        texts = [text for (text,) in source.select(source[place].cast("string")).collect()]
    else:
        inputs = find_inputs(spark, source, facts.warn)
        for table in inputs.tables:
            texts += (
                queries_in(table.data, table.name)
                if isinstance(table, PipedFile)
                else table.column("query", ReadOptions(_TABLE))
            )
        for file in inputs.files:
            if file.size > MOST_BYTES:
                raise InputError(
                    f"--queries {file.location} is larger than {MOST_BYTES >> 20} MiB. Split it."
                )
            texts += queries_in(file.location.read(), str(file.location))
    if queries := list(dict.fromkeys(filter(None, (text.strip() for text in texts if text)))):
        return queries
    raise InputError("--queries has no query. Write one on each line.")


def queries_in(stored: bytes, file: str) -> list[str]:
    """Each line of a file, unless it is a table whose header names a column `query`."""
    readings = defaultdict[str, dict[int, list[str]]](dict)  # of each sheet, or member of a zip file
    texts = []
    for rows in read_file([stored], file, ReadOptions(_TABLE)):
        require_readable(rows, "--queries")
        if len(rows) and "reading" in rows.columns:
            number = rows.columns["reading"][0].as_py()
            readings[rows.file].setdefault(number, []).extend(rows.columns["query"].to_pylist())
        elif len(rows):
            texts += rows.columns["query"].to_pylist()
    for by_number in readings.values():
        # A query is never split, so any reading but the first only drops the quotes and empty columns of CSV.
        first, *others = by_number[min(max(by_number), 1)]
        texts += others if others and first.lower() in ("query", "queries") else [first, *others]
    return texts


def read_roots(
    graph: WebGraph, source: str | DataFrame, query: str | None, most: int, facts: Facts, scratch: Scratch
) -> tuple[list[str], DataFrame]:
    """The queries, and a table of `key` (the number of a query), `id` and `rank`, the root's place in the given order.

    Rows that name no query belong to `query`.
    """
    listed = listed_pages(graph, source, "--roots", facts, scratch, label=(*_COLUMN, "topic"))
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
