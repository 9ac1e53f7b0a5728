"""The records of a WARC or ARC file, one at a time, with a fresh start after each damaged one."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import groupby
from typing import Literal, NamedTuple, cast

from webcomm_spark.ingest.archives.headers import Fields
from webcomm_spark.ingest.decoding.compression import CUT_OFF, Damage

MAX_RECORD_BYTES = 32 << 20
MAX_HEADER_BYTES = 1 << 18
TOO_LARGE = f"the record is larger than {MAX_RECORD_BYTES >> 20} MiB once decompressed"

_USUAL_HEADER_BYTES = 1 << 10
_START_BYTES = 16
_WARC_START = re.compile(rb"WARC/\d+\.\d+\r?\n$")
_ARC_START = re.compile(rb"^([a-z][a-z0-9+.-]*:.*?) \S+ (\d{12,17}) (?:.* )?(\d{1,18})\r?\n$", re.IGNORECASE)
_HEADER_END = re.compile(rb"\n(?:(?P<blank>[ \t\r]*\n)|(?=WARC/\d+\.\d+\r?\n))")
_FIELDS = Fields(
    *("warc-type", "warc-date", "warc-target-uri", "content-type", "content-length"),
    *("warc-record-id", "warc-concurrent-to", "warc-payload-digest", "warc-truncated", "warc-segment-number"),
    *("warc-profile", "warc-refers-to", "warc-refers-to-target-uri", "warc-refers-to-date"),
)
_TARGET_URI = re.compile(rb"(?i)\nWARC-Target-URI: *<?([^\s<>]+)")
_PADDING = b"\r\n\0 "


class Record(NamedTuple):
    kind: str
    url: str
    date: str
    """The date as digits, from the year down, which sort by time."""
    media_type: str
    block: bytes
    is_whole: bool
    """False for a record that is too large to hold. Its block is then only the start."""
    fields: Mapping[str, str] = {}
    """The header fields that matter, by their names in lower case."""
    length: int = 0
    """The size of the whole block."""


class Broken(NamedTuple):
    what: str
    reason: str
    lost_bytes: int = 0
    """The bytes that were passed over to find the next record. They may have held further records."""


class _Reader:
    """Like a buffered file, but able to take back what it has read."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks, self._buffer = iter(blocks), io.BytesIO()

    def _refill(self) -> bool:
        block = next(filter(None, self._blocks), b"")
        self._buffer = io.BytesIO(block)
        return bool(block)

    def read(self, size: int) -> bytes:
        parts = [self._buffer.read(size)]
        while (size := size - len(parts[-1])) and self._refill():
            parts.append(self._buffer.read(size))
        return b"".join(parts)

    def line(self) -> bytes:
        line = self._buffer.readline(MAX_HEADER_BYTES)
        while not line.endswith(b"\n") and len(line) < MAX_HEADER_BYTES and self._refill():
            line += self._buffer.readline(MAX_HEADER_BYTES)
        return line

    def header(self) -> tuple[bytes, Literal["blank", "record"] | None]:
        """A header's lines, each after a line end, and what ended them: a blank line, a new record or neither."""
        data = b"\n" + self._buffer.read(_USUAL_HEADER_BYTES)
        while not (end := _HEADER_END.search(data)):
            if len(data) >= MAX_HEADER_BYTES:
                self.take_back(data[-_START_BYTES:])  # the next record may begin in them
                return data, None
            if not (more := self.read(len(data) + _USUAL_HEADER_BYTES)):
                return data, None
            data += more
        self.take_back(data[end.end() :])
        return data[: end.start()], "blank" if end["blank"] else "record"

    def line_ahead(self) -> bytes:
        """The next line after a few blank ones, left unread. Empty if there is none."""
        lines = [self.line()]
        while lines[-1] and not lines[-1].strip(_PADDING) and len(lines) < 8:
            lines.append(self.line())
        self.take_back(b"".join(lines))
        return lines[-1].lstrip(_PADDING)

    def take_back(self, data: bytes) -> None:
        start = self._buffer.tell() - len(data)
        if start >= 0 and self._buffer.getvalue().startswith(data, start):
            self._buffer.seek(start)
        else:
            self._buffer = io.BytesIO(data + self._buffer.read())


def records(content: Iterable[bytes | Damage]) -> Iterator[Record | Broken]:
    cut = None  # a record that damage has cut off. It is reported with that damage, as one loss
    for is_damage, run in groupby(content, key=lambda block: isinstance(block, Damage)):
        if is_damage:
            for damage in cast(Iterator[Damage], run):
                yield from _lost_in(damage, cut)
                cut = None
            continue
        for record in _records(_Reader(cast(Iterator[bytes], run))):
            if cut:
                yield cut
            cut = record if isinstance(record, Broken) and record.reason == CUT_OFF else None
            if not cut:
                yield record
    if cut:
        yield cut


def _lost_in(damage: Damage, cut: Broken | None) -> Iterator[Broken]:
    """A `Broken` for each URL that the damaged bytes still show, and at least one."""
    urls = [url.decode(errors="replace") for url in _TARGET_URI.findall(b"".join(damage.partial_output))]
    first, *others = dict.fromkeys([cut.what, *urls] if cut else urls or ["(unreadable bytes)"])
    yield Broken(first, damage.reason, damage.lost_bytes + (cut.lost_bytes if cut else 0))
    yield from (Broken(url, damage.reason) for url in others)


def _records(reader: _Reader) -> Iterator[Record | Broken]:
    broken: Broken | None = None
    may_be_arc, lost_bytes = True, 0
    while line := reader.line():
        record: Record | Broken
        if _WARC_START.search(line[-_START_BYTES:]):
            record, may_be_arc = _warc_record(reader), False
        elif may_be_arc and (arc := _arc_start(line)):
            url = arc[1].decode(errors="replace")
            kind = "warcinfo" if url.startswith("filedesc:") else "response"
            record = _filled(
                Record(kind, url, sortable_date(arc[2].decode()), "", b"", True), int(arc[3]), reader
            )
        elif broken:
            lost_bytes += len(line)
            continue
        elif not line.strip(_PADDING):
            continue
        else:
            reason = "the bytes are not the start of a record" if line.endswith(b"\n") else CUT_OFF
            record = Broken(line[:200].decode(errors="replace").strip(), reason, len(line))
        if broken:
            yield broken._replace(lost_bytes=lost_bytes)
        if isinstance(record, Broken):
            broken, lost_bytes = record, record.lost_bytes
        else:
            broken = None
            yield record
    if broken:
        yield broken._replace(lost_bytes=lost_bytes)


def sortable_date(text: str) -> str:
    """The digits of the time in UTC. The standard allows no other zone, but not every writer obeys it."""
    if "T" in text and not text.endswith("Z"):
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text)
            text = (moment.replace(tzinfo=None) - (moment.utcoffset() or timedelta())).isoformat()
    return re.sub(r"\D", "", text).ljust(23, "0")


def _arc_start(line: bytes) -> re.Match[bytes] | None:
    return _ARC_START.match(line) if len(line) < 1 << 15 and line.count(b" ") < 64 else None


def _warc_record(reader: _Reader) -> Record | Broken:
    header, ending = reader.header()
    if ending == "record":
        return Broken("(a record's header)", "another record begins inside it")
    fields = dict(_FIELDS.of(header))
    url, length = fields.get("warc-target-uri", "").strip("<>"), fields.get("content-length", "")
    is_too_long = len(header) >= MAX_HEADER_BYTES
    if ending is None and not is_too_long:
        return Broken(url or "(a record's header)", CUT_OFF)
    if is_too_long or "warc-type" not in fields or not re.fullmatch("[0-9]{1,18}", length):
        return Broken(
            url or "(a record's header)", "the record's header is too long, or lacks its type or length"
        )
    date = sortable_date(fields.get("warc-date", ""))
    kind, media_type = (fields.get(name, "").lower() for name in ("warc-type", "content-type"))
    return _filled(Record(kind, url, date, media_type, b"", True, fields), int(length), reader)


def _filled(record: Record, length: int, reader: _Reader) -> Record | Broken:
    """The record with its block, which must end where the next record begins."""
    is_whole = length <= MAX_RECORD_BYTES
    block = reader.read(length if is_whole else MAX_HEADER_BYTES)
    left = length - len(block)
    while left and (dropped := len(reader.read(min(left, 1 << 20)))):
        left -= dropped
    what = record.url or f"(a {record.kind} record)"
    if (after := reader.read(4)) != b"\r\n\r\n":
        reader.take_back(after)
        after = reader.line_ahead()
        # The length that an ARC file gives its own first record is often a little off.
        is_followed = not after or _WARC_START.match(after) or _arc_start(after) or record.kind == "warcinfo"
        if left or not is_followed:
            if is_whole:
                reader.take_back(block)  # it may have swallowed sound records
            is_cut = left and not re.search(rb"\r\n\r\nWARC/\d", block)
            return Broken(what, CUT_OFF if is_cut else "the record is not as long as its header says")
    return record._replace(block=block, is_whole=is_whole, length=length)
