"""From the bytes of a graph file to UTF-8, and from there to lines and values."""

import codecs
import math
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from html.entities import html5

from webcomm_spark.core.errors import InputError
from webcomm_spark.ingest.decoding.compression import peek, sliced
from webcomm_spark.ingest.decoding.encodings import decoded, encoding_of
from webcomm_spark.ingest.graph_formats import limits

BLOCK_BYTES = 1 << 20

_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)""")
_NOT_FOR_FILES = ("utf-7", "idna", "punycode", "unicode-escape", "raw-unicode-escape")
"""Python's codecs that can take quadratic time, or that are no character sets."""
# html.unescape would also decode names without a semicolon, and spoil a URL that has `&copy=1`.
_REFERENCE = re.compile(rb"&(?:#([0-9]{1,7})|#[xX]([0-9a-fA-F]{1,6})|(\w{1,32}));")


def in_blocks(content: Iterable[bytes]) -> Iterator[bytes]:
    """Blocks of about one size. Parsers scan an unfinished token again with each block, so none is small."""
    pending = bytearray()
    for block in sliced(content, BLOCK_BYTES):
        pending += block
        if len(pending) >= BLOCK_BYTES:
            yield bytes(pending)
            pending.clear()
    yield bytes(pending)


def as_utf8(blocks: Iterable[bytes], chosen: str | None, file: str) -> Iterator[bytes]:
    """The user's choice of an encoding overrides an XML declaration."""
    head, blocks = peek(blocks, 1024)
    encoding = encoding_of(head, chosen or _declared_encoding(head, file), file, has_flag=True)
    return (text.encode() for text in decoded(blocks, encoding, file))


def _declared_encoding(head: bytes, file: str) -> str | None:
    if not (declaration := _DECLARATION.match(head)):
        return None
    encoding = declaration[1].decode()
    with suppress(LookupError, UnicodeError):
        if codecs.lookup(encoding).name not in _NOT_FOR_FILES:
            # .NET and Java declare UTF-16 in strings that are then saved as UTF-8.
            return encoding if "<?xml".encode(encoding) == b"<?xml" else None
    raise InputError(f"{file} declares the unknown encoding {encoding[:80]}. Pass --encoding.")


def stripped_lines(blocks: Iterable[bytes], file: str) -> Iterator[bytes]:
    """The lines that are not blank."""
    rest = b""
    for block in blocks:
        *lines, rest = (rest + block).replace(b"\r", b"\n").split(b"\n")
        if len(rest) > limits.MAX_TOKEN_BYTES:
            raise limits.too_long(file, "a line")
        yield from filter(None, map(bytes.strip, lines))
    if rest := rest.rstrip(b"\x1a\0").strip():  # what DOS and some copiers end a file with
        yield rest


def unescaped(text: bytes) -> bytes:
    """Decode character references, such as `&#233;` and `&amp;`."""
    return _REFERENCE.sub(_character, text) if b"&" in text else text


def _character(reference: re.Match[bytes]) -> bytes:
    decimal, hexadecimal, name = reference.groups()
    if name:
        return html5.get(name.decode() + ";", "").encode() or reference[0]
    code = int(decimal) if decimal else int(hexadecimal, 16)
    return chr(code).encode() if code <= sys.maxunicode and not 0xD800 <= code <= 0xDFFF else reference[0]


def weight_of(text: bytes) -> float:
    """NaN if it is no number, so that the graph rejects the link."""
    try:
        return math.nan if b"_" in text else float(text)
    except ValueError:
        return math.nan


def quoted(text: bytes) -> str:
    """The start of a piece of the file, for a message."""
    return repr(text[:80].decode(errors="ignore"))
