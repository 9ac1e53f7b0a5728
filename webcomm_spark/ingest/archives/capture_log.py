"""Counting every capture of an archive, whether or not it is a page, for the graph's `holdings`."""

import pyarrow as pa

from webcomm_spark.graph import holdings
from webcomm_spark.graph.names.hosts import hosts_of
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.rows.cells import statuses, times
from webcomm_spark.ingest.archives.records import Record
from webcomm_spark.ingest.archives.responses import Response


class CaptureLog:
    def __init__(self) -> None:
        self._entries: list[tuple[str, str | None, str | None, str, int]] = []

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, url: str, record: Record, response: Response | None) -> None:
        """`url` is in its standard spelling. A revisit record may have no response."""
        media_type, status = (response.bare_media_type, response.status) if response else (None, None)
        self._entries.append((url, media_type, status, record.date, record.length))

    def take_holdings(self) -> list[pa.Table]:
        """The holdings of the captures since the last call."""
        if not self._entries:
            return []
        *texts, sizes = zip(*self._entries, strict=True)
        self._entries = []
        urls, media_types, codes, dates = (pa.array(column, TEXT) for column in texts)
        when = times(dates)
        columns = [hosts_of(urls), media_types, statuses(codes), pa.repeat(1, len(urls)), sizes, when, when]
        return [holdings.added_up([pa.table(columns, names=holdings.SCHEMA.names)])]
