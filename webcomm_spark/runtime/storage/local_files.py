"""Files that tasks open themselves, where the path is on a disk that they all mount."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO, NamedTuple, TypeVar

from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.spark.failures import not_found_by_task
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
            at, stop = (_line_start(file, offset, split.size) for offset in (split.start, split.stop))
            file.seek(at)
            while block := file.read(min(_BLOCK_BYTES, stop - at)):
                at += len(block)
                yield block
            size = os.fstat(file.fileno()).st_size
    except FileNotFoundError:
        raise not_found_by_task(split.path) from None
    except PermissionError as error:  # Spark retries any other error, which may be transient
        raise InputError(f"Cannot read '{split.path}': {error.strerror}") from None
    if size != split.size or at != stop:
        raise InputError(
            f"{split.path} had {split.size:,} bytes, and now has {size:,}. Is it still being written?"
        )


def _line_start(file: BinaryIO, offset: int, size: int) -> int:
    file.seek(offset)
    while 0 < offset < size and (block := file.read(1 << 16)):
        if found := re.search(rb"\r\n?|\n", block):
            return offset + found.end()
        offset += len(block)
    return offset
