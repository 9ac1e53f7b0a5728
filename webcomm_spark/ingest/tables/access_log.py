"""The access logs of Apache and nginx, in the common and the combined format."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from urllib.parse import quote_from_bytes

import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.graph.rows.raw_rows import SAMPLE_ROWS, Rows
from webcomm_spark.ingest.tables.forwarded import ADDRESS, forwarded_field
from webcomm_spark.ingest.tables.lines import Part, lines_in

_QUOTED = r'(?:[^"\\]|\\.)*'
# The client's field takes in what stands around it: a virtual host, forwarding proxies and a login name.
_ENTRY = (
    r"^\s*(?P<client>\S.*?) \[(?P<time>[0-9][^\]]+)\] "
    rf'"(?P<request>{_QUOTED})" (?P<status>[0-9]{{3}})(?: \S+)?'
    rf'(?P<combined> "(?P<referrer>{_QUOTED})" "(?P<agent>{_QUOTED})")?(?P<rest>.*)'
)
_REQUEST = r"^(?P<method>[A-Z]+) +(?P<url>\S.*?)(?: +HTTP/[0-9.]+)?$"
_ESCAPE = re.compile(rb'\\(x[0-9a-fA-F]{2}|[btnvr"\\])')
_SHORT_ESCAPES = {b"b": b"\b", b"t": b"\t", b"n": b"\n", b"v": b"\v", b"r": b"\r"}
_PLAIN = "!#$%&'()*+,/:;=?@[\\]^`{|}"
_NEEDS_ENCODING = r'[^!-~]|["<>\\]'


@dataclass(frozen=True)
class AccessLog:
    forwarded: str | None = None
    """A pattern that finds the X-EarlierOutput-For header among the fields after the usual ones."""
    lines_above = 0
    is_splittable = True

    def __str__(self) -> str:
        return "an access log"

    def read(self, batches: Iterable[Rows], part: Part) -> Iterator[Rows]:
        for rows in batches:
            lines = lines_in(rows)
            lines = lines.filter(pc.invert(pc.match_substring_regex(lines, r"^\s*(#|$)")))
            entries = pc.extract_regex(lines, _ENTRY)
            entry = dict(zip((field.name for field in entries.type), entries.flatten(), strict=True))
            method, url = pc.extract_regex(entry["request"], _REQUEST).flatten()
            # If the client's field is a list, it is X-EarlierOutput-For, and all but the first are proxies.
            client = pc.replace_substring_regex(entry["client"], rf"^({ADDRESS})(?:, ?{ADDRESS})+", r"\1")
            columns = {
                # People behind one address mostly differ in their browsers.
                "user": pc.binary_join_element_wise(client, entry["agent"], " "),
                "time": entry["time"],
                "url": normalized_urls(url),
                "method": method.fill_null("-"),
                "status": entry["status"],
                "referrer": pc.if_else(
                    pc.equal(entry["combined"], ""), pa.scalar(None, pa.string()), entry["referrer"]
                ),
                "agent": entry["agent"],
            }
            if self.forwarded:
                columns["forwarded"] = pc.extract_regex(entry["rest"], self.forwarded).flatten()[0]
            read = replace(rows, lines=lines, columns=columns)
            yield read.rejecting(
                entries.is_null(), "the line is not in the common or the combined log format"
            )


def normalized_urls(urls: pa.Array) -> pa.Array:
    """URLs with the server's escapes undone, and percent-encoded where a browser would have done that.

    One client asks for `/caf%C3%A9`, and another sends the raw bytes, which the log has as `/caf\\xc3\\xa9`.
    """
    is_odd = pc.match_substring_regex(urls, _NEEDS_ENCODING).fill_null(False)
    if not is_odd.true_count:
        return urls
    requested = (_ESCAPE.sub(_unescaped, url.encode()) for url in urls.filter(is_odd).to_pylist())
    encoded = [quote_from_bytes(url, safe=_PLAIN) for url in requested]
    return pc.replace_with_mask(urls, is_odd, pa.array(encoded, urls.type))


def _unescaped(escape: re.Match[bytes]) -> bytes:
    """Both servers write `\\xhh`. Apache writes a quote, a backslash and white space as C does."""
    code = escape[1]
    return bytes.fromhex(code[1:].decode()) if code.startswith(b"x") else _SHORT_ESCAPES.get(code, code)


def sniff(lines: list[str]) -> AccessLog:
    entries = [
        match for line in lines[:SAMPLE_ROWS] if len(line) < 1 << 14 and (match := re.match(_ENTRY, line))
    ]
    return AccessLog(
        forwarded_field([entry["client"] for entry in entries], [entry["rest"] for entry in entries])
    )


def is_access_log(lines: list[str]) -> bool:
    """Whether some first lines are mostly entries of one."""
    lines = [line for line in lines if not line.startswith("#")]
    return bool(2 * pc.match_substring_regex(pa.array(lines, pa.string()), _ENTRY).true_count > len(lines))
