"""Logs in the W3C extended format, as IIS and CloudFront write them. A line `#Fields:` names the columns."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.tables.access_log import normalized_urls
from webcomm_spark.ingest.tables.delimited import fields
from webcomm_spark.ingest.tables.lines import Part, lines_in

_FIELDS, _DATE = "#fields:", "#date:"
_REQUIRED = {"client": ("c-ip", "c-dns"), "time": ("time",), "path": ("cs-uri-stem", "cs-uri")}
_OPTIONAL = {
    "date": ("date",),
    "query": ("cs-uri-query",),
    "login": ("cs-username",),
    "method": ("cs-method",),
    "status": ("sc-status",),
    "referrer": ("cs(referer)", "cs(referrer)"),
    "agent": ("cs(user-agent)",),
    "forwarded": ("x-forwarded-for", "cs(x-forwarded-for)"),
}


@dataclass(frozen=True)
class W3cLog:
    lines_above = 0
    is_splittable = False  # a server that restarts writes new directives, perhaps with other fields

    def __str__(self) -> str:
        return "a W3C extended log"

    def read(self, batches: Iterable[Rows], part: Part) -> Iterator[Rows]:
        names, date = list[str](), ""
        for rows in batches:
            lines = pc.utf8_trim_whitespace(lines_in(rows))
            lines = lines.filter(pc.not_equal(lines, ""))
            directives = np.flatnonzero(pc.starts_with(lines, "#")).tolist()
            for above, stop in pairwise([-1, *directives, len(lines)]):
                directive = lines[above].as_py().lower() if above >= 0 else ""
                if directive.startswith(_FIELDS):
                    names = directive.removeprefix(_FIELDS).split()
                elif directive.startswith(_DATE):
                    date = directive.removeprefix(_DATE).strip().partition(" ")[0]
                if stop > above + 1:
                    yield _requests(Rows(rows.file, lines=lines[above + 1 : stop]), names, date)
            if rows.unreadable:
                yield replace(rows, lines=lines[:0])


def is_w3c_log(lines: list[str]) -> bool:
    return any(re.match(rf"(?i)\s*{_FIELDS}.*\b(c|cs)-", line) for line in lines)


def _requests(rows: Rows, names: list[str], date: str) -> Rows:
    """`date` is that of the last directive, for a log that has no such field."""
    table = _split(lines_in(rows))
    fits = pc.equal(pc.list_value_length(table), len(names))
    rows = rows.with_columns(cells=table).rejecting(
        pc.invert(fits), "the line does not have the fields of `#Fields:`"
    )
    if not len(rows):
        return replace(rows, columns={})
    cells = {}
    for role, usual in (_REQUIRED | _OPTIONAL).items():
        if places := [names.index(name) for name in usual if name in names]:
            cells[role] = pc.list_element(rows.columns["cells"], places[0])
        elif role in _REQUIRED:
            raise InputError(
                f"{rows.file} has no field {usual[0]} in its `#Fields:`. Have the server log it."
            )
    url = cells["path"]
    if "query" in cells:
        url = pc.if_else(
            pc.equal(cells["query"], "-"), url, pc.binary_join_element_wise(url, cells["query"], "?")
        )
    if "x-edge-location" in names:  # CloudFront escapes the URL's own escapes
        url = pc.replace_substring_regex(url, "%25([0-9A-Fa-f]{2})", r"%\1")
    columns = {
        # A visitor is identified as in an access log.
        "user": pc.binary_join_element_wise(
            cells["client"], "-", cells.get("login", "-"), cells.get("agent", ""), " "
        ),
        "time": pc.binary_join_element_wise(cells.get("date", date), cells["time"], " "),
        "url": normalized_urls(url),
    }
    further = ("method", "status", "referrer", "agent", "forwarded")
    return replace(rows, columns=columns | {role: cells[role] for role in further if role in cells})


def _split(lines: pa.Array) -> pa.Array:
    """Split at tabs if the lines have them, and else at spaces outside quotes."""
    if pc.match_substring(lines, "\t").true_count:
        return pc.split_pattern(lines, "\t")
    if pc.match_substring(lines, ' "').true_count:
        return pa.array([fields(line, " ") for line in lines.to_pylist()], pa.list_(pa.string()))
    return pc.ascii_split_whitespace(lines)
