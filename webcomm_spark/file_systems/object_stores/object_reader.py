"""An object as a seekable file."""

import errno
import io
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from typing_extensions import Buffer

from webcomm_spark.file_systems.base import StoreError

FIRST_BLOCK, LARGEST_BLOCK = 128 << 10, 8 << 20
BLOCKS_AHEAD = 3


class ObjectRange(NamedTuple):
    data: memoryview
    object_size: int
    version: str | None


class Download(io.RawIOBase):
    """With `read_ahead`, blocks grow while reads are sequential, and the largest are fetched in
    the background. A seek starts again with a small block. Without `read_ahead`, only what is asked for is fetched.
    """

    def __init__(self, fetch: Callable[[int, int], ObjectRange], size: int, read_ahead: bool) -> None:
        """`fetch` takes a start and an end."""
        self._fetch, self._size, self._read_ahead = fetch, size, read_ahead
        self._position = 0
        self._block_start, self._block = 0, memoryview(b"")
        self._version: str | None = None
        self._threads = ThreadPoolExecutor(BLOCKS_AHEAD)
        self._ahead: dict[int, Future[ObjectRange]] = {}
        """The blocks that follow the current one, by their starts."""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        if position < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        end = self._size if size < 0 else min(self._position + size, self._size)
        pieces = []
        while self._position < end:
            pieces.append(self._next_piece(end - self._position))
        return b"".join(pieces)

    def readall(self) -> bytes:
        return self.read()

    def readinto(self, buffer: Buffer) -> int:
        target = memoryview(buffer).cast("B")
        if self._position >= self._size or not target:
            return 0
        piece = self._next_piece(len(target))
        target[: len(piece)] = piece
        return len(piece)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._ahead.clear()
        self._block = memoryview(b"")
        super().close()

    def _next_piece(self, limit: int) -> memoryview:
        if not 0 <= self._position - self._block_start < len(self._block):
            self._load(limit)
        piece = self._block[self._position - self._block_start :][:limit]
        self._position += len(piece)
        return piece

    def _load(self, wanted: int) -> None:
        start, block_end = self._position, self._block_start + len(self._block)
        is_in_order = 0 <= start - block_end < len(self._block)  # a short skip forward counts too
        if is_in_order and block_end in self._ahead:
            start, block = block_end, self._ahead.pop(block_end).result()
        else:
            while self._ahead:
                self._ahead.popitem()[1].cancel()
            if self._read_ahead:
                grown = 4 * len(self._block) if is_in_order else FIRST_BLOCK
                wanted = min(max(wanted, grown), LARGEST_BLOCK)
            block = self._fetch(start, min(start + wanted, self._size))
        if block.object_size != self._size or self._version not in (None, block.version):
            raise StoreError(errno.ESTALE, "The file was replaced while it was read")
        self._block_start, self._block, self._version = start, block.data, block.version
        if self._read_ahead and len(block.data) == LARGEST_BLOCK:
            for later in range(start + LARGEST_BLOCK, self._size, LARGEST_BLOCK)[:BLOCKS_AHEAD]:
                if later not in self._ahead:
                    end = min(later + LARGEST_BLOCK, self._size)
                    self._ahead[later] = self._threads.submit(self._fetch, later, end)
