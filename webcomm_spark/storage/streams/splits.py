"""The bytes of files as streams inside tasks, and the reading of those that tasks open themselves."""

import io
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO, NamedTuple, TypeVar

from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.core.errors import InputError
from webcomm_spark.spark.workers import Batches, task_numbers
from webcomm_spark.storage.files.paths import File

T = TypeVar("T")

TASK_BYTES, LEAST_TASK_BYTES = 128 << 20, 4 << 20
OPEN_BYTES = 256 << 10
"""Opening a file takes as long as reading this many bytes."""

_BLOCK_BYTES = 1 << 20


class Split(NamedTuple):
    """A range of bytes, whose ends, except offset 0, move to the start of the next line when it is read."""

    file: File
    start: int
    stop: int


class Stream(NamedTuple):
    """A file, or a run of whole lines from one."""

    file: str
    is_start: bool
    blocks: Iterator[bytes]
    direct: File | None = None
    """The file, if the task can open it itself."""


StreamsIn = Callable[[Batches], Iterator[Stream]]
"""Finds the streams in a partition."""


class StreamTable(NamedTuple):
    """A table of streams, and the SQL settings to read it under."""

    frame: DataFrame
    settings: dict[str, int]
    streams: StreamsIn


def assign_to_tasks(
    spark: SparkSession, shares: Sequence[Sequence[T]]
) -> tuple[DataFrame, Callable[[Batches], Iterator[T]]]:
    """A table with a partition for each list of work, and the function that gives a task its list."""

    def share_of_task(batches: Batches) -> Iterator[T]:
        return (item for batch in batches for number in batch["id"].to_pylist() for item in shares[number])

    return task_numbers(spark, len(shares)), share_of_task


def blocks_of(split: Split) -> Iterator[bytes]:
    location, listed_size = split.file.location, split.file.size
    with split.file.open() as file:
        yield from _lines_of(file, split)
        size = file.seek(0, io.SEEK_END)
    if size != listed_size:
        raise InputError(
            f"{location} had {listed_size:,} bytes, and now has {size:,}. Is it still being written?"
        )


def _lines_of(file: BinaryIO, split: Split) -> Iterator[bytes]:
    """A split inside a very long line reads only its own range, and the one that has the line's start reads on."""
    file.seek(split.start)
    has_begun = not split.start
    while block := file.read(min(_BLOCK_BYTES, split.stop - file.tell())):
        if not has_begun and (end := line_end(block)):
            block, has_begun = block[end:], True
        if has_begun:
            yield block
    while has_begun and (block := file.read(min(_BLOCK_BYTES, split.file.size - file.tell()))):
        end = line_end(block)
        yield block[: end or None]
        if end:
            return


def line_end(block: bytes) -> int:
    """The offset after the first CR or LF, or 0. The LF of a CRLF then makes a blank line, which readers skip."""
    return 1 + min((at for mark in b"\r\n" if (at := block.find(mark)) >= 0), default=-1)
