"""What a table is read for, and what the user has said about it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.graph.columns import LINKS, ColumnPlaces, Scheme, is_crawler_export, plain, shown
from webcomm_spark.graph.raw import Rows
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.unused_options import flag_of

Format = Literal[
    "auto", "tsv", "csv", "semicolons", "pipes", "spaces", "jsonl", "mtx", "xlsx", "parquet", "warc"
]
Decimal = Literal["auto", "point", "comma"]

VERTICES = Scheme(
    usual={
        "id": ("id", "vertexid", "nodeid", "pageid", "vertex", "node", "index"),
        "name": ("name", "url", "address", "page", "host", "domain", "label", "title"),
    },
    positional=("id", "name", "count"),
    required=2,
    mend="Give it a header that names two columns `id` and `name`.",
    fewest=1,
)
PAGES = Scheme(
    usual={
        "url": ("url", "address", "uri", "page", "name", "link", "id"),
        "title": ("title", "title1", "pagetitle"),
        "text": ("text", "body", "bodytext", "content"),
    },
    positional=("url", "title", "text"),
    required=1,
    mend="Give it a header that names the columns `url`, and `title` or `text`.",
)
VISITS = Scheme(
    usual={
        "user": (
            *("user", "userid", "uid", "username", "visitor", "visitorid", "client", "clientid"),
            *("session", "sessionid", "ip", "clientip", "ipaddress", "remoteaddr", "remotehost"),
        ),
        "time": ("time", "timestamp", "datetime", "ts", "eventtime", "timeiso8601", "timelocal", "date"),
        "url": ("url", "pageurl", "uri", "requesturi", "page", "pagepath", "path", "address"),
        "arrival": ("type",),
        "method": ("method", "requestmethod"),
        "status": ("status", "statuscode", "response"),
        "referrer": ("referrer", "referer", "httpreferer"),
        "agent": ("useragent", "httpuseragent", "agent"),
    },
    positional=("user", "time", "url", "arrival"),
    required=3,
    mend="Name the columns `user`, `time` and `url`, or say which they are with --columns USER,TIME,URL[,TYPE].",
)

_FOLLOWED_TYPES = r"^(a?href|hyperlink|meta ?refresh|.*redirect.*)$"


@dataclass(frozen=True)
class ReadOptions:
    scheme: Scheme = LINKS
    format: Format = "auto"
    columns: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: Decimal = "auto"
    link_types: tuple[str, ...] = ()
    keep_nofollow: bool = False

    @property
    def is_for_links(self) -> bool:
        return "source" in self.scheme.usual

    @property
    def is_for_visits(self) -> bool:
        return "time" in self.scheme.usual

    def warnings_for(self, format_name: str, *ignored: str) -> list[str]:
        """A warning for each of the `ignored` options that the user gave."""
        given = (name for name in ignored if getattr(self, name) != getattr(ReadOptions, name))
        return [f"{flag_of(name)} has no effect on {format_name}." for name in given]

    def unclear(self, fields: Sequence[str], origin: object) -> InputError:
        wanted = ", ".join(self.scheme.positional[: self.scheme.required])
        return InputError(
            f"{origin}: it is unclear which of {shown(fields)} are {wanted}.\n{self.scheme.mend}"
        )

    def columns_of(self, header: Sequence[str], origin: object) -> ColumnPlaces:
        """The columns to read from a table with this header, including those that `selected` needs."""
        if self.is_for_visits and not (self.columns or self.scheme.recognises(header)):
            raise self.unclear(header, origin)  # logs have no usual order to fall back on
        columns = self.scheme.of_header(header, self.columns, origin)
        if list(columns) == ["url"]:
            raise InputError(f"{origin} has no column of titles or text.\n{self.scheme.mend}")
        if not self.is_for_links:
            return columns
        wanted = (
            ["type", "follow", "alttext"] if is_crawler_export(header) else ["type"] * bool(self.link_types)
        )
        names = [plain(name) for name in header]
        return columns | {role: names.index(role) for role in wanted if role in names}

    def selected(self, rows: Rows) -> Rows:
        """The rows of a crawler's export that count as links."""
        for role, option in (("follow", "keep_nofollow"), ("weight", "decimal")):
            if "source" in rows.columns and role not in rows.columns:
                unused = self.warnings_for(f"tables without a {role} column", option)
                rows = replace(rows, warnings=[*rows.warnings, *unused])
        if "type" in rows.columns:
            types = pc.utf8_lower(pc.utf8_trim_whitespace(rows.columns["type"].fill_null("")))
            if self.link_types:
                counts = pc.is_in(types, pa.array([name.lower() for name in self.link_types]))
            else:
                counts = pc.match_substring_regex(types, _FOLLOWED_TYPES)
            rows = rows.skipping(pc.invert(counts), "other_link_type")
        elif self.link_types:
            ignored = f"--link-types does not apply to {rows.file}, which has no Type column."
            rows = replace(rows, warnings=[*rows.warnings, ignored])
        if "follow" in rows.columns and not self.keep_nofollow:
            is_barred = pc.match_substring_regex(
                rows.columns["follow"], r"^(false|no|0|nofollow|faux|falsch|falso)$", ignore_case=True
            )
            rows = rows.skipping(is_barred, "nofollow")
        columns = {role: cells for role, cells in rows.columns.items() if role not in ("type", "follow")}
        if (alt := columns.pop("alttext", None)) is not None and "anchor" in columns:
            columns["anchor"] = pc.if_else(
                pc.equal(columns["anchor"].fill_null(""), ""), alt, columns["anchor"]
            )
        return replace(rows, columns=columns)
