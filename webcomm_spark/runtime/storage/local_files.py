"""Files that tasks open themselves, where the path is on a disk that they all mount."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO, NamedTuple, TypeVar

from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.runtime.errors import InputError, missing_file_error
from webcomm_spark.runtime.spark.workers import Batches, task_numbers

T = TypeVar("T")

_BLOCK_BYTES = 1 << 20


class Split(NamedTuple):
    """A range of bytes, whose ends, except offset 0, move to the start of the next line when it is read."""

    path: str
    size: int
    start: int
    stop: int


def assign_to_tasks(
    spark: SparkSession, shares: Sequence[Sequence[T]]
) -> tuple[DataFrame, Callable[[Batches], Iterator[T]]]:
    """A table with a partition for each list of work, and the function that gives a task its list."""

    def own(batches: Batches) -> Iterator[T]:
        return (item for batch in batches for number in batch["id"].to_pylist() for item in shares[number])

    return task_numbers(spark, len(shares)), own


def blocks_of(split: Split) -> Iterator[bytes]:
    try:
        with open(split.path, "rb", buffering=0) as file:
            yield from _lines_of(file, split)
            size = os.fstat(file.fileno()).st_size
    except FileNotFoundError:
        raise missing_file_error(split.path) from None
    except PermissionError as error:  # Spark retries any other error, which may be transient
        raise InputError(f"Cannot read '{split.path}': {error.strerror}") from None
    if size != split.size:
        raise InputError(
            f"{split.path} had {split.size:,} bytes, and now has {size:,}. Is it still being written?"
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
    while has_begun and (block := file.read(min(_BLOCK_BYTES, split.size - file.tell()))):
        end = line_end(block)
        yield block[: end or None]
        if end:
            return


def line_end(block: bytes) -> int:
    """The offset after the first CR or LF, or 0. The LF of a CRLF then makes a blank line, which readers skip."""
    return 1 + min((at for mark in b"\r\n" if (at := block.find(mark)) >= 0), default=-1)
