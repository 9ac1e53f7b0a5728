"""The HTTP response in a record: its status, its header's fields and its body."""

import io
import re
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pyarrow as pa
from warcio.bufferedreaders import ChunkedDataReader

from webcomm_spark.ingest.archives.content import Content, UnreadableError
from webcomm_spark.ingest.archives.directives import canonical_target, refresh_target, says_nofollow
from webcomm_spark.ingest.archives.headers import Fields
from webcomm_spark.ingest.archives.records import MAX_HEADER_BYTES, MAX_RECORD_BYTES, TOO_LARGE
from webcomm_spark.ingest.decoding.compression import CUT_OFF, Damage, decompressed

LOOKS_LIKE_HTML = re.compile(
    rb"(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body|title|meta|!--|a |p>|div|\?xml[^>]*>\s*<(!doctype )?html)",
    re.I,
)

_HEADER_END = re.compile(rb"\n\r?\n")
_LAST_CHUNK = re.compile(rb"(^|\n)0+ *(;|\r?\n|$)")
_MEDIA_TYPE = re.compile(r"\s*([\w.+-]{1,127}/[\w.+-]{1,127})", re.ASCII)
_FIELDS = Fields(
    "content-type",
    "content-length",
    "content-encoding",
    "transfer-encoding",
    "location",
    "refresh",
    "x-robots-tag",
    "link",
)
_REPEATABLE = ("x-robots-tag", "link")


class Response(NamedTuple):
    status: str
    fields: dict[str, str]
    body: bytes = b""
    """The body as it was sent, not decoded."""

    @property
    def media_type(self) -> str:
        return self.fields.get("content-type", "")

    @property
    def is_declared_html(self) -> bool:
        return bool(re.match(r"(?i)\s*(text/html|application/xhtml)", self.media_type))

    @property
    def bare_media_type(self) -> str | None:
        """In lower case and without its parameters. None if it is not of the form type/subtype."""
        bare = _MEDIA_TYPE.match(self.media_type)
        return bare[1].lower() if bare else None

    @property
    def directives(self) -> Content:
        """What the header says of the page and its links."""
        return Content(
            redirect_by_header=self.refresh,
            canonical_by_header=canonical_target(self.fields.get("link", "")),
            is_nofollow_by_header=any(map(says_nofollow, self.fields.get("x-robots-tag", "").splitlines())),
        )

    @property
    def refresh(self) -> str | None:
        return refresh_target(self.fields.get("refresh", ""))

    @property
    def has_no_status(self) -> bool:
        """Some crawlers write 0 where the browser that they drive gave them no status."""
        return self.status in ("0", "000")


def parse_response(message: bytes) -> Response:
    while True:
        status = re.match(rb"\s*HTTP/[\d.]+ +(\d{3}|0\b)", message)
        if not status:
            raise UnreadableError("the record holds no HTTP response")
        end = _HEADER_END.search(message, 0, MAX_HEADER_BYTES)
        header_end, body_start = end.span() if end else (MAX_HEADER_BYTES, MAX_HEADER_BYTES)
        header, message = message[:header_end], message[body_start:]
        if not (status[1].startswith(b"1") and message.startswith(b"HTTP/")):  # 100 Continue, 103 Early Hints
            return Response(status[1].decode(), merged_fields(_FIELDS.of(header)), message)


def merged_fields(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """The last value of each field, but every X-Robots-Tag and every Link, one on each line."""
    fields: dict[str, str] = {}
    for name, value in pairs:
        key = name.lower()
        fields[key] = f"{fields[key]}\n{value}" if key in _REPEATABLE and key in fields else value
    return fields


def decoded_body(response: Response) -> tuple[bytes, bool]:
    """The body as the server meant it, and whether it ends too soon.

    Some crawlers decode it, and keep the fields that say it is encoded.
    """
    body, fields = response.body, response.fields
    if "chunked" in fields.get("transfer-encoding", "").lower():
        is_cut = bool(re.match(rb"[0-9a-fA-F]+\r\n", body)) and not _LAST_CHUNK.search(body[-1024:])
        body = ChunkedDataReader(io.BytesIO(body)).read()
    else:
        promised = fields.get("content-length", "")
        is_cut = bool(re.fullmatch("[0-9]{1,18}", promised)) and len(body) < int(promised)
    coding = fields.get("content-encoding", "").strip().lower()
    if not body or LOOKS_LIKE_HTML.match(body):
        return body, is_cut
    if coding == "deflate":
        blocks = _inflated(body)
    elif coding == "br":
        blocks = _from_brotli(body)
    else:
        blocks = decompressed([body])
    html = bytearray()
    for block in blocks:
        if isinstance(block, Damage):
            if html:  # crawlers cut long bodies off
                return bytes(html), is_cut or block.reason == CUT_OFF
            raise UnreadableError(
                f"the body cannot be decompressed: {block.reason.replace(CUT_OFF, 'it is cut off')}"
            )
        html += block
        if len(html) > MAX_RECORD_BYTES:
            raise UnreadableError(TOO_LARGE)
    return bytes(html), is_cut


def _inflated(body: bytes) -> Iterator[bytes | Damage]:
    has_wrapper = (
        body[0] & 15 == 8 and int.from_bytes(body[:2]) % 31 == 0
    )  # servers send it with or without zlib's header
    try:
        yield zlib.decompressobj(15 if has_wrapper else -15).decompress(body, MAX_RECORD_BYTES + 1)
    except zlib.error as error:
        yield Damage(str(error))


def _from_brotli(body: bytes) -> Iterator[bytes | Damage]:
    try:
        with pa.CompressedInputStream(pa.BufferReader(body), "brotli") as stream:
            yield from iter(lambda: stream.read(1 << 16), b"")
    except OSError as error:
        yield Damage(CUT_OFF if "Truncated" in str(error) else f"the Brotli data are corrupt ({error})")
