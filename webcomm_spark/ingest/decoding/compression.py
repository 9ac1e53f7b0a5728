"""Streams of bytes, decompressed in bounded memory. Compression is known by its first bytes, not by a name.

A compressed file is a series of members, which zstd calls frames and bzip2 and xz call streams. Each can be
decompressed without the others, so after a damaged member reading goes on at the next.
"""

import bz2
import lzma
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import zstandard
from zlib_ng import zlib_ng

from webcomm_spark.core.errors import InputError, is_disk_error

CUT_OFF = "the file is cut off"
COMPRESSED_ENDING = r"(\.(gz|bz2|xz|zst))?"
"""A pattern for what may follow a format's own ending in a file's name."""

_MAGIC_BYTES = 10
_OUTPUT_BYTES = 1 << 16
_INPUT_BYTES = 1 << 15
_UNCHECKED_BYTES = 32 << 20
_PADDING = b"\0\r\n"
_ZSTD_FRAME = b"\x28\xb5\x2f\xfd"
_ZSTD_INPUT_BYTES = 1 << 10  # zstandard cannot limit its output, and these expand to 32 MiB at most
_DICTIONARY_FRAME = b"\x5d\x2a\x4d\x18"
_FRAME_HEADER_BYTES = 8
_MOST_DICTIONARY_BYTES = 32 << 20


class Damage(NamedTuple):
    """A gap in a stream."""

    reason: str
    lost_bytes: int = 0
    """The size of the gap, as it is stored."""
    partial_output: Sequence[bytes] = ()
    """What the damaged member gave before it failed. It may be wrong, but it shows what is lost."""


class _StoredBytes:
    """The compressed blocks. A reader can give back what it did not use, or return to an earlier place."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks, self._ahead = sliced(blocks, _INPUT_BYTES), deque[bytes]()
        self._since_mark: list[bytes] = []
        self.offset = 0

    def __iter__(self) -> "_StoredBytes":
        return self

    def __next__(self) -> bytes:
        block = self._ahead.popleft() if self._ahead else next(self._blocks)
        self._since_mark.append(block)
        self.offset += len(block)
        return block

    def take(self, least: int) -> bytes:
        """Whole blocks with at least so many bytes, or all that is left."""
        blocks, stop = [], self.offset + least
        while self.offset < stop and (block := next(self, b"")):
            blocks.append(block)
        return b"".join(blocks)

    def give_back(self, unused: bytes) -> None:
        """Marks the place before these bytes."""
        self._ahead.extendleft(reversed(list(sliced([unused], 2 * _INPUT_BYTES))))
        self.offset -= len(unused)
        self._since_mark = []

    def mark_last_block(self) -> None:
        del self._since_mark[:-1]

    def return_to_mark(self) -> None:
        self.give_back(b"".join(self._since_mark))

    def skip_to(self, magic: re.Pattern[bytes]) -> None:
        """Go to the next match after this place, or to the end."""
        data = self.take(1)[1:]
        while not (match := magic.search(data)) and (block := next(self, b"")):
            data = data[-_MAGIC_BYTES:] + block
            self.mark_last_block()
        self.give_back(data[match.start() :] if match else b"")


_MemberReader = Callable[[_StoredBytes], Iterator[bytes]]
"""Gives the content of the next member, and leaves the bytes after it. Raises EOFError if it is cut off."""


def _gzip_member(stored: _StoredBytes) -> Iterator[bytes]:
    inflater = zlib_ng.decompressobj(wbits=31)
    for data in stored:
        output = b""
        while data or len(output) == _OUTPUT_BYTES:
            yield (output := inflater.decompress(data, _OUTPUT_BYTES))
            if inflater.eof:
                stored.give_back(inflater.unused_data)
                return
            data = inflater.unconsumed_tail
    raise EOFError


def _stream_member(
    kind: type[bz2.BZ2Decompressor | lzma.LZMADecompressor], stored: _StoredBytes
) -> Iterator[bytes]:
    decompressor = kind()
    for data in stored:
        yield decompressor.decompress(data, _OUTPUT_BYTES)
        while not (decompressor.eof or decompressor.needs_input):
            yield decompressor.decompress(b"", _OUTPUT_BYTES)
        if decompressor.eof:
            stored.give_back(decompressor.unused_data)
            return
    raise EOFError


class _ZstdFrames:
    """The reader of a file's frames. IIPC's format for .warc.zst keeps their dictionary in a skippable frame."""

    def __init__(self) -> None:
        self._decompressor = zstandard.ZstdDecompressor()

    def __call__(self, stored: _StoredBytes) -> Iterator[bytes]:
        start = stored.take(_FRAME_HEADER_BYTES)
        if size := dictionary_frame_size(start):
            self._read_dictionary(start + stored.take(size - len(start)), size, stored)
            return
        frame = self._decompressor.decompressobj()
        for data in chain([start], stored):
            for offset in range(0, len(data), _ZSTD_INPUT_BYTES):
                yield frame.decompress(data[offset : offset + _ZSTD_INPUT_BYTES])
                if frame.eof:
                    stored.give_back(frame.unused_data + data[offset + _ZSTD_INPUT_BYTES :])
                    return
        raise EOFError

    def _read_dictionary(self, data: bytes, frame_size: int, stored: _StoredBytes) -> None:
        if len(data) < frame_size:
            raise EOFError
        dictionary = data[_FRAME_HEADER_BYTES:frame_size]
        if dictionary.startswith(_ZSTD_FRAME):
            dictionary = zstandard.ZstdDecompressor().stream_reader(dictionary).read(_MOST_DICTIONARY_BYTES)
        self._decompressor = zstandard.ZstdDecompressor(zstandard.ZstdCompressionDict(dictionary))
        stored.give_back(data[frame_size:])


def dictionary_frame_size(start: bytes) -> int:
    """The size of the zstd dictionary's frame that these bytes begin with, or 0."""
    size = int.from_bytes(start[4:_FRAME_HEADER_BYTES], "little")
    is_dictionary = start.startswith(_DICTIONARY_FRAME) and size <= _MOST_DICTIONARY_BYTES
    return _FRAME_HEADER_BYTES + size if is_dictionary else 0


class _Compression(NamedTuple):
    name: str
    magic: bytes
    """A pattern for the start of a member."""
    new_reader: Callable[[], _MemberReader]
    skippable: bytes = rb"(?!)"
    """A pattern for a member without content. None is sought after damage: a false one could hide gigabytes."""

    @property
    def any_member(self) -> re.Pattern[bytes]:
        return re.compile(self.magic + b"|" + self.skippable)


_COMPRESSIONS = (
    _Compression("gzip", rb"\x1f\x8b\x08", lambda: _gzip_member),
    _Compression(
        "bzip2", rb"BZh[1-9](1AY&SY|\x17rE8P)", lambda: partial(_stream_member, bz2.BZ2Decompressor)
    ),
    _Compression("xz", rb"\xfd7zXZ\x00", lambda: partial(_stream_member, lzma.LZMADecompressor)),
    _Compression("zstd", re.escape(_ZSTD_FRAME), _ZstdFrames, rb"[\x50-\x5f]\x2a\x4d\x18"),
)


def peek(blocks: Iterable[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """The first `size` bytes, and the stream as it was."""
    blocks, head = iter(blocks), bytearray()
    for block in blocks:
        head += block
        if len(head) >= size:
            break
    return bytes(head[:size]), chain([bytes(head)], blocks)


def sliced(blocks: Iterable[bytes], size: int) -> Iterator[bytes]:
    return (block[start : start + size] for block in blocks for start in range(0, len(block), size))


def is_compressed(start: bytes) -> bool:
    return any(compression.any_member.match(start) for compression in _COMPRESSIONS)


def decompressed(blocks: Iterable[bytes]) -> Iterator[bytes | Damage]:
    """The content, whether or not it is compressed."""
    start, blocks = peek(blocks, _MAGIC_BYTES)
    for compression in _COMPRESSIONS:
        if compression.any_member.match(start):
            return filter(None, _members(_StoredBytes(blocks), compression))
    return blocks


def intact(blocks: Iterable[bytes], file: str) -> Iterator[bytes]:
    """The content of a file that is useless unless it is whole."""
    for block in decompressed(blocks):
        if isinstance(block, Damage):
            raise InputError(f"{file} is damaged: {block.reason}. Fetch or write it again.")
        yield block


def _members(stored: _StoredBytes, compression: _Compression) -> Iterator[bytes | Damage]:
    """A member's content is held back until its checksum has passed, unless it is too large for that."""
    read_member, any_member = compression.new_reader(), compression.any_member
    while start := stored.take(_MAGIC_BYTES):
        stored.give_back(start.lstrip(_PADDING))
        if start[0] in _PADDING:
            continue
        held: list[bytes] = []
        try:
            if any_member.match(start):
                yield from _held_back(read_member(stored), stored, held)
                continue
            reason = (
                CUT_OFF if len(start) < _MAGIC_BYTES else f"other bytes follow the {compression.name} data"
            )
        except EOFError:
            reason = CUT_OFF
        except (OSError, lzma.LZMAError, zstandard.ZstdError, zlib_ng.error) as error:  # type: ignore[misc]
            if is_disk_error(error):
                raise
            reason = f"the {compression.name} data are corrupt ({str(error).rpartition(': ')[2]})"
        stored.return_to_mark()  # the reader may have run on into sound members
        gap_start = stored.offset
        stored.skip_to(re.compile(compression.magic))
        if reason == CUT_OFF and any(held):  # all that came before the cut is sound
            yield from held
            yield Damage(CUT_OFF)
        else:
            yield Damage(reason, stored.offset - gap_start, held)


def _held_back(content: Iterable[bytes], stored: _StoredBytes, held: list[bytes]) -> Iterator[bytes]:
    """If the member fails, `held` has the blocks that were not given yet."""
    size, start = 0, stored.offset
    for block in content:
        held.append(block)
        size += len(block)
        if max(size, stored.offset - start) > _UNCHECKED_BYTES:
            yield from held
            held.clear()
            stored.mark_last_block()
    yield from held
