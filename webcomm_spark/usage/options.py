"""The options that say how a log is read and cut into sessions, which every method on logs shares."""

from typing import Annotated, Any

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import Option
from webcomm_spark.graph.names.urls import standard_url
from webcomm_spark.ingest.ingest import check_encoding, listed

LogSite = Annotated[str | None, Option("the site that the log's paths are on", metavar="URL")]
KeepQueryStrings = Annotated[bool, Option("tell pages apart by what follows `?`")]
IdleMinutes = Annotated[float, Option("a longer pause ends a session", above=0, at_most=240)]
LogColumns = Annotated[
    str | None, Option("a table's columns, by name or by number from 1", metavar="USER,TIME,URL[,TYPE]")
]


def check_log_options(options: dict[str, Any]) -> None:
    columns, site = options["columns"], options["site"]
    if columns is not None and not 3 <= len(set(listed(columns))) == len(columns.split(",")) <= 4:
        raise InputError(
            f"--columns must be three or four different columns, USER,TIME,URL[,TYPE], not {columns!r}."
        )
    if site is not None and not isinstance(standard_url(site), str):
        raise InputError(f"--site must be a web address such as https://example.org, not {site!r}.")
    check_encoding(options["encoding"])
