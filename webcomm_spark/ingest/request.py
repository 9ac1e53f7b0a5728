"""What a table is read for, and what the user has said about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.unused_options import flag_of
from webcomm_spark.graph.rows.column_roles import LINKS, ColumnPlaces, Scheme, shown
from webcomm_spark.graph.rows.link_columns import columns_of_links
from webcomm_spark.graph.rows.link_exports import Body, export_of

Format = Literal[
    "auto",
    "tsv",
    "csv",
    "semicolons",
    "pipes",
    "spaces",
    "jsonl",
    "adjlist",
    "mtx",
    "graphml",
    "gexf",
    "gml",
    "pajek",
    "tgf",
    "xlsx",
    "parquet",
    "warc",
    "html",
]
Decimal = Literal["auto", "point", "comma"]
Quotes = Literal["auto", "csv", "literal"]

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
        "status": ("statuscode", "httpstatus", "status"),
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
        "forwarded": (
            "xforwardedfor",
            "httpxforwardedfor",
            "forwardedfor",
            "xff",
            "xrealip",
            "cfconnectingip",
        ),
    },
    positional=("user", "time", "url", "arrival"),
    required=3,
    mend="Name the columns `user`, `time` and `url`, or say which they are with --columns USER,TIME,URL[,TYPE].",
)


@dataclass(frozen=True)
class ReadOptions:
    scheme: Scheme = LINKS
    format: Format = "auto"
    columns: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: Decimal = "auto"
    link_types: tuple[str, ...] = ()
    keep_nofollow: bool = False
    quotes: Quotes = "auto"
    separators: str = ""
    outer_folders: frozenset[str] = frozenset()
    """The names of the folders that hold all the input. They are no partitions, even with a name such as `run=2`."""

    @property
    def is_for_links(self) -> bool:
        return "source" in self.scheme.usual

    @property
    def is_for_visits(self) -> bool:
        return "time" in self.scheme.usual

    @property
    def is_for_lists(self) -> bool:
        return self.scheme.positional[0] in ("page", "query")

    @property
    def is_for_page_lists(self) -> bool:
        """A sitemap may stand for such a list."""
        return self.scheme.positional[0] == "page"

    @property
    def has_encoding_flag(self) -> bool:
        return self.is_for_links or self.is_for_visits or self.scheme in (VERTICES, PAGES)

    def warnings_for(self, format_name: str, *ignored: str) -> list[str]:
        """A warning for each of the `ignored` options that the user gave."""
        set_options = (name for name in ignored if getattr(self, name) != getattr(ReadOptions, name))
        return [f"{flag_of(name)} has no effect on {format_name}." for name in set_options]

    def unclear(self, fields: Sequence[str], origin: object) -> InputError:
        wanted = ", ".join(self.scheme.positional[: self.scheme.required])
        return InputError(
            f"{origin}: it is unclear which of {shown(fields)} are {wanted}.\n{self.scheme.mend}"
        )

    def recognises(self, header: Sequence[str], body: Body = ()) -> bool:
        """Whether the columns that are needed can be told by their names, or by the shape of a known export."""
        return export_of(header, body) is not None if self.is_for_links else self.scheme.recognises(header)

    def columns_of(self, header: Sequence[str], origin: object, body: Body = ()) -> ColumnPlaces:
        """The columns to read from a table with this header. `body` has some of its rows, if they are at hand."""
        if self.is_for_links:
            return columns_of_links(self.scheme, header, self.columns, origin, body)
        if self.is_for_visits and not (self.columns or self.scheme.recognises(header)):
            raise self.unclear(header, origin)  # logs have no usual order to fall back on
        if self.is_for_lists and not self.scheme.recognises(header):
            if len(header) > 1 or self.scheme.required > 1:
                raise InputError(
                    f"{origin}: it is unclear what the columns {shown(header)} are.\n{self.scheme.mend}"
                )
            return {self.scheme.positional[0]: 0}
        columns = self.scheme.of_header(header, self.columns, origin)
        if list(columns) == ["url"]:
            raise InputError(f"{origin} has no column of titles or text.\n{self.scheme.mend}")
        return columns
