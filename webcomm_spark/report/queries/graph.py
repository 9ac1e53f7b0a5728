"""What the report tells of a graph's pages, and of the rows that ingest rejected."""

from typing import NamedTuple

from webcomm_spark.core.errors import DamagedError
from webcomm_spark.report.database.interface import NamedRow
from webcomm_spark.report.stored import StoredResult

DegreeCounts = dict[str, list[tuple[int, int]]]
"""For `in` and `out`, each degree with its number of pages, in ascending order."""

_LONGEST_ROW = 300


class HostRange(NamedTuple):
    name: str
    first: int
    """The id of its first page. The others follow it."""
    pages: int


def degree_counts(graph: StoredResult) -> DegreeCounts:
    counts = {}
    for direction in ("in", "out"):
        column = f"{direction}_degree"
        query = f"SELECT {column}, count(*) FROM {graph.projection([column], 'pages')} GROUP BY {column}"
        counts[direction] = sorted(graph.database.rows(query))
    return counts


def largest_hosts(graph: StoredResult, count: int) -> list[HostRange]:
    """The largest hosts, in the order of their ids."""
    rows = graph.database.rows(f"""
        SELECT host, min(id) AS first_id, count(*) AS pages FROM {graph.projection(["id", "host"], "pages")}
        GROUP BY host ORDER BY pages DESC, first_id LIMIT {count}""")
    return sorted((HostRange(*row) for row in rows), key=lambda host: host.first)


def rejected_rows(graph: StoredResult, count: int) -> list[NamedRow]:
    """Some rows, each with its `file` and `reason`."""
    if not graph.manifest["counts"]["rejected"]:
        return []
    if not (folder := graph.path / "rejected").exists():  # the check of a graph allows that
        raise DamagedError(f"{folder} is missing. Restore it, or ingest again into a new folder.")
    return graph.database.records(f"""
        SELECT substr("row", 1, {_LONGEST_ROW}) AS "row", file, reason FROM {graph.table("rejected")} LIMIT {count}""")
