"""Which rows of a log are a person's visit to a page. Nothing here needs Spark."""

import re
import unicodedata
from dataclasses import dataclass, replace
from urllib.parse import urlsplit

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.graph.names.accents import composed_url
from webcomm_spark.graph.names.site_names import NamedSite
from webcomm_spark.graph.names.urls import MAX_NAME_BYTES, looks_like_url, standard_url
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.tables.forwarded import ADDRESS, FIRST_ADDRESS
from webcomm_spark.usage.times import seconds_of
from webcomm_spark.usage.tokens import without_tokens

SCHEMA = "user string, time double, name string, is_typed boolean, asks_for_robots_file boolean"

_ASSET = (
    r"^([^/?]*//[^/?]*)?/[^?]*\.(css|m?js|map|json|xml|rss|webmanifest|wasm|class|gif|jpe?g|png|webp|avif|svg|ico|"
    r"bmp|xbm|tiff?|woff2?|ttf|otf|eot|mp[34g]|mpeg|mov|avi|webm|ogg|wav|au|swf|m3u8)(\?|$)"
)
_ROBOT = (
    r"(^|[^u])bot\b|bot[/_-]|crawl|spider|slurp|archiver|scrap|headless|lighthouse|monitor|pingdom|feedfetcher|"
    r"externalhit|\+https?://|^(curl|wget|python|java|go-http|libwww|okhttp|axios|node-fetch|apache-httpclient)"
)
_OWN_ADDRESS = rf"^(?P<virtual_host>\S+ )??(?P<address>{ADDRESS})(?: |$)"
_ROBOTS_FILE = r"^([^/?]*//[^/?]*)?/robots\.txt(\?|$)"
_IP_OR_EMAIL = r"^(\d+(\.\d+){3}|[0-9a-f]*(:[0-9a-f.]*){2,7}|[^/@\s]+@[^/@\s]+\.\w+)$"


@dataclass(frozen=True)
class Naming:
    """How the log's URLs become names of pages."""

    site: str | None = None
    """A standard URL, which paths are taken to be on."""
    keep_query_strings: bool = False

    def name_of(self, url: str) -> str | None:
        """A URL as ingest spells it, or a path or a title with its accents composed; always without tokens."""
        if not url.isascii():
            url = unicodedata.normalize("NFC", url)
        is_path = url.startswith("/")
        if is_path and self.site:
            scheme, host, *_ = urlsplit(self.site)
            url = f"{scheme}://{host}{url}"
        if not url.startswith("/") and looks_like_url(url):
            spelled = standard_url(url)
            if not isinstance(spelled, str):
                return None
            url = spelled
        elif not is_path:
            return without_tokens(url) or None
        url = url.partition("#")[0]
        return composed_url(without_tokens(url if self.keep_query_strings else url.partition("?")[0]))


def visits_of(rows: Rows, naming: Naming) -> Rows:
    """The rows that count, in the columns of `SCHEMA`. Requests for robots.txt stay, since they identify robots."""
    cells = {role: pc.utf8_trim_whitespace(column.cast(pa.string())) for role, column in rows.columns.items()}
    if "forwarded" in cells:
        cells["user"] = _behind_proxy(cells["user"], cells["forwarded"])
    urls = cells["url"].fill_null("").dictionary_encode()
    names = pa.array(map(naming.name_of, urls.dictionary.to_pylist()), pa.string()).take(urls.indices)
    rows = _without_other_requests(replace(rows, columns=cells | {"name": names}))

    rows = rows.rejecting(pc.equal(rows.columns["user"].fill_null(""), ""), "the user is missing")
    is_visitor = _matches(rows.columns["url"], _IP_OR_EMAIL)
    rows = rows.rejecting(is_visitor, "the URL is an IP or e-mail address (see --columns)")
    sizes = pc.binary_length(rows.columns["name"])
    rows = rows.rejecting(
        pc.greater(sizes, MAX_NAME_BYTES).fill_null(True), "the URL is missing or not valid"
    )
    if "arrival" in rows.columns:
        is_known = _matches(rows.columns["arrival"], "^(input|click|)$")
        rows = rows.rejecting(pc.invert(is_known), "the type is neither INPUT nor CLICK (see --columns)")
    seconds = seconds_of(rows.columns["time"])
    is_timeless = np.isnan(seconds)
    rows = rows.rejecting(
        pa.array(is_timeless), "the time is neither like 2024-05-17T09:30:00 nor an epoch time"
    )
    columns = {
        "user": rows.columns["user"],
        "time": pa.array(seconds[~is_timeless]),
        "name": rows.columns["name"],
        "is_typed": _is_typed(rows, naming),
        "asks_for_robots_file": _matches(rows.columns["name"], _ROBOTS_FILE),
    }
    return replace(rows, columns=columns, lines=None)


def _behind_proxy(users: pa.Array, forwarded: pa.Array) -> pa.Array:
    """The users, with the first forwarded address in place of their own where there is one."""
    first = pc.extract_regex(forwarded, FIRST_ADDRESS).flatten()[0]
    rest = pc.replace_substring_regex(users, _OWN_ADDRESS, r"\1", max_replacements=1)
    replaced = pc.binary_join_element_wise(first, rest, " ")
    has_address = pc.or_(pc.match_substring_regex(users, _OWN_ADDRESS), pc.match_substring(users, " - "))
    return pc.if_else(has_address, pc.coalesce(replaced, users), users)


def busiest_addresses(users: pa.ChunkedArray) -> dict[str, int]:
    """The few addresses with most visits. Any that has nearly all of a log's is among them."""
    addresses = pc.struct_field(pc.extract_regex(users, _OWN_ADDRESS), "address").drop_null()
    counts = pa.Table.from_struct_array(pc.value_counts(addresses)).sort_by([("counts", "descending")])[:3]
    return dict(zip(counts["values"].to_pylist(), counts["counts"].to_pylist(), strict=True))


def _without_other_requests(rows: Rows) -> Rows:
    for reason, role, pattern, is_wanted in (
        ("robot", "agent", _ROBOT, False),
        ("other_method", "method", "^(get|)$", True),
        ("redirect", "status", "^30[0-35-9]$", False),
        ("error", "status", "^([145][0-9][0-9]|000)$", False),
        ("asset", "name", _ASSET, False),
    ):
        if role in rows.columns:
            is_match = _matches(rows.columns[role], pattern)
            unwanted = pc.invert(is_match) if is_wanted else is_match
            rows = rows.skipping(pc.and_not(unwanted, _matches(rows.columns["name"], _ROBOTS_FILE)), reason)
    return rows


def _is_typed(rows: Rows, naming: Naming) -> pa.Array:
    """Whether the user came by no link of the log's pages."""
    if "arrival" in rows.columns:
        return _matches(rows.columns["arrival"], "^input$")
    if "referrer" not in rows.columns:
        return pa.array(np.zeros(len(rows), bool))
    site = naming.site and NamedSite.of(urlsplit(naming.site).netloc)
    inside = re.compile(f"/|{site.pattern}" if site else "")
    referrers = rows.columns["referrer"].dictionary_encode()
    from_outside = [
        referrer in ("", "-") or not inside.match(referrer.lower())
        for referrer in referrers.dictionary.to_pylist()
    ]
    return pa.array(from_outside, pa.bool_()).take(referrers.indices).fill_null(False)


def _matches(cells: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(cells.fill_null(""), pattern, ignore_case=True)
