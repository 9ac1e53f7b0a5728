"""The choice between DuckDB and Spark SQL.

Spark takes longer to plan a query than DuckDB takes to answer it on a million rows, and a report asks about forty.
But DuckDB runs in this process, so on a cluster it must not read tables that grow with the graph.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING

from webcomm_spark.report.database.interface import Database
from webcomm_spark.report.database.on_duckdb import local_database
from webcomm_spark.storage.files.integrity import CACHE_TABLE
from webcomm_spark.storage.files.manifest import Manifest
from webcomm_spark.storage.files.paths import Location

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SMALL_BYTES = 256 << 20
"""Tables of at most this size in all may be copied from a cluster. A run on 4 million pages has about so much."""
_LINK_TABLES = ("links", CACHE_TABLE)
_shared_duckdb = ContextVar[Callable[[], Database] | None]("shared_duckdb", default=None)


@contextmanager
def open_database(spark: "SparkSession | None") -> Iterator[Database]:
    """Spark SQL on this session, or DuckDB if there is none. `show` and `export` leave the choice to their caller."""
    with local_database() as local:
        if spark is None:
            yield local
            return
        # DuckDB answers sooner if PySpark is not imported.
        from webcomm_spark.report.database.on_spark import spark_database

        with spark_database(spark, local) as database:
            yield database


@contextmanager
def open_fastest_database(folder: Location, results: Iterable[Manifest]) -> Iterator[Database]:
    """For the summary and the report, which always have a session: `folder.spark`."""
    if needs_spark(folder, results):
        with open_database(folder.spark) as database:
            yield database
    elif shared := _shared_duckdb.get():
        yield shared()
    else:
        with open_database(None) as database:
            yield database


@contextmanager
def sharing_duckdb() -> Iterator[None]:
    """In this block, the report and the summary share one DuckDB, so a table is copied and verified only once.

    No result may be replaced after it has been queried.
    """
    with ExitStack() as stack:
        token = _shared_duckdb.set(cache(lambda: stack.enter_context(local_database())))
        stack.callback(_shared_duckdb.reset, token)
        yield


def needs_spark(folder: Location, results: Iterable[Manifest]) -> bool:
    """False in local mode, if Python can open the files, and for small tables."""
    from webcomm_spark.spark.resources import is_local  # this imports PySpark

    if is_local(folder.spark) and folder.opens_in_this_process:
        return False
    return sum(map(_queried_bytes, results)) > SMALL_BYTES


def _queried_bytes(result: Manifest) -> float:
    """A graph's links are left out, since few queries read them. Format 1 records no sizes, so it counts as large."""
    if "tables" not in result:
        return float("inf")
    tables = (table for name, table in result["tables"].items() if name not in _LINK_TABLES)
    return sum(file["bytes"] for table in tables for file in table["files"].values())
