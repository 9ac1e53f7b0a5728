"""What an archive holds: its captures in all, and those of its main hosts, media types and statuses."""

from dataclasses import dataclass
from typing import NamedTuple

from webcomm_spark.report.stored import StoredResult
from webcomm_spark.report.wording import counted, size

_KEYS = ("host", "media_type", "status")


class Share(NamedTuple):
    key: str | None
    """None where the archive does not state it."""
    captures: int
    size: int


@dataclass
class Holdings:
    captures: int
    size: int
    hosts: int
    first_day: str | None
    last_day: str | None
    largest: dict[str, list[Share]]
    """For `host`, `media_type` and `status`, the values that have most captures."""

    @property
    def in_words(self) -> str:
        days = " to ".join(dict.fromkeys(filter(None, [self.first_day, self.last_day])))
        captures = f"{counted(self.captures, 'capture')} on {counted(self.hosts, 'host')}"
        return ", ".join(filter(None, [captures, size(self.size), days]))


def holdings_of(graph: StoredResult, count: int) -> Holdings | None:
    if "holdings" not in graph.manifest["counts"]:
        return None
    table = graph.table("holdings")
    ((captures, total_bytes, hosts, first_day, last_day),) = graph.database.rows(f"""
        SELECT sum(captures), sum(bytes), count(DISTINCT host),
               substr(CAST(min("first") AS STRING), 1, 10), substr(CAST(max("last") AS STRING), 1, 10)
        FROM {table}""")
    of_keys = (
        f"""SELECT * FROM (
            SELECT '{key}' AS kind, CAST({key} AS STRING) AS value, sum(captures) AS captures, sum(bytes) AS size
            FROM {table} GROUP BY {key} ORDER BY 3 DESC, 2 NULLS LAST LIMIT {count})"""
        for key in _KEYS
    )
    rows = graph.database.rows(f"{' UNION ALL '.join(of_keys)} ORDER BY captures DESC, value NULLS LAST")
    largest = {key: [Share(*share) for kind, *share in rows if kind == key] for key in _KEYS}
    return Holdings(captures, total_bytes, hosts, first_day, last_day, largest)
