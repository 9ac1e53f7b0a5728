"""From bytes to lines of text, in whichever encoding and with whichever line ends a table was saved."""

import codecs
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.strings import substrings
from webcomm_spark.graph.rows.raw_rows import SHOWN_CHARACTERS, Rows
from webcomm_spark.ingest.decoding.compression import sliced
from webcomm_spark.ingest.decoding.encodings import TextEncoding, decoded
from webcomm_spark.storage.streams.splits import line_end

Part = Literal["whole", "first", "later"]
"""Which of a file's lines a task has."""

MAX_LINE_BYTES = 16 << 20
MAX_SKIPPED_BYTES = 1 << 30
"""The end of a longer line is not waited for, since a small compressed file can hold one of terabytes."""

_BATCH_BYTES = 2 << 20
_STRIPE_LINES = 1 << 18
# Bytes that do not decode stay invalid in UTF-8, so their line is rejected and not read with a stand-in.
codecs.register_error("webcomm.spoil", lambda error: ("\udcff", getattr(error, "end", 0)))


class Stripe(NamedTuple):
    """A task's share of a compressed file. All tasks decompress it, and they parse blocks of lines in turn."""

    number: int = 0
    tasks: int = 1

    def lines(self, batches: Iterable[Rows]) -> Iterator[Rows]:
        if self.tasks == 1:
            yield from batches
            return
        seen = 0
        for rows in batches:
            lines = lines_in(rows)
            if self.number == 0 and (rows.unreadable or rows.warnings):
                yield replace(rows, lines=lines[:0])
            for run in range(seen // _STRIPE_LINES, (seen + len(lines)) // _STRIPE_LINES + 1):
                if run % self.tasks == self.number:
                    start = run * _STRIPE_LINES - seen
                    yield Rows(rows.file, lines=lines[max(start, 0) : start + _STRIPE_LINES])
            seen += len(lines)


def lines_of(blocks: Iterable[bytes], encoding: TextEncoding, file: str) -> Iterator[Rows]:
    """Batches that have only `lines`."""
    if encoding.name != "utf-8":
        texts = decoded(blocks, encoding, file, "webcomm.spoil")
        blocks = (text.encode(errors="surrogatepass") for text in texts)
    for data, is_too_long in _whole_lines(blocks, file):
        if is_too_long:
            problem = (data.decode(errors="replace"), f"the line is longer than {MAX_LINE_BYTES >> 20} MiB")
            yield Rows(file, lines=pa.array([], pa.string()), unreadable=[problem])
            continue
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not (is_ascii := data.isascii()):  # files that were joined keep a mark each
            data = data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        ends = ends if data.endswith(b"\n") else np.append(ends, len(data))
        lines = substrings(data, np.r_[0, ends[:-1] + 1], ends).cast(pa.string())
        try:
            lines.validate(full=not is_ascii)
        except pa.ArrowInvalid:
            if not encoding.is_stated:
                _require_utf8(data, encoding, file)
            yield _decoded_singly(lines.cast(pa.binary()).to_pylist(), encoding, file)
        else:
            yield Rows(file, lines=lines)


def without_first(batches: Iterable[Rows], count: int) -> Iterator[Rows]:
    for rows in batches:
        lines = lines_in(rows)
        yield replace(rows, lines=lines[count:])
        count = max(0, count - len(lines))


def lines_in(rows: Rows) -> pa.Array:
    assert rows.lines is not None
    return rows.lines


def _whole_lines(blocks: Iterable[bytes], file: str) -> Iterator[tuple[bytes, bool]]:
    """Blocks that end with a line. Of a line that is too long there is only the start, which is flagged."""
    pending, skipped_bytes = bytearray(), 0
    for block in sliced(blocks, _BATCH_BYTES):
        if skipped_bytes:
            if not (end := line_end(block)):
                if (skipped_bytes := skipped_bytes + len(block)) > MAX_SKIPPED_BYTES:
                    raise InputError(
                        f"{file} has a line of over {MAX_SKIPPED_BYTES >> 20:,} MiB, and a row may have "
                        f"{MAX_LINE_BYTES >> 20} MiB. Check that the file is a whole table, and remove that line."
                    )
                continue
            block, skipped_bytes = block[end:], 0
        pending += block
        if len(pending) >= _BATCH_BYTES:
            if end := 1 + max(pending.rfind(b"\n"), pending.rfind(b"\r", 0, -1)):
                yield bytes(pending[:end]), False
                del pending[:end]
            elif len(pending) > MAX_LINE_BYTES:
                yield bytes(pending[:SHOWN_CHARACTERS]), True
                pending, skipped_bytes = bytearray(), 0 if pending.endswith(b"\r") else len(pending)
    if last := bytes(pending).rstrip(b"\x1a\0"):  # what DOS and some copiers end a file with
        yield last, False


def _require_utf8(data: bytes, encoding: TextEncoding, file: str) -> None:
    """The last character may be cut off, as it is in a sample of a file's start."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError as error:
        advice = (
            " If only some rows are damaged, --encoding utf-8 rejects just those."
            if encoding.has_flag
            else ""
        )
        raise InputError(f"{encoding.refusal(file, error)}{advice}") from None


def _decoded_singly(lines: list[bytes], encoding: TextEncoding, file: str) -> Rows:
    rows, texts = Rows(file), []
    reason = f"the row is not {encoding.name} text" + (" (see --encoding)" if encoding.has_flag else "")
    for line in lines:
        try:
            texts.append(line.decode())
        except UnicodeDecodeError:
            rows.unreadable.append((line.decode(errors="backslashreplace"), reason))
    return replace(rows, lines=pa.array(texts, pa.string()))
