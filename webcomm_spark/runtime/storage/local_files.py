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


class Span(NamedTuple):
    """The lines of a file from the first line end after `start` to the first after `stop`. 0 is its start."""

    path: str
    size: int
    start: int
    stop: int


def shared_out(
    spark: SparkSession, shares: Sequence[Sequence[T]]
) -> tuple[DataFrame, Callable[[Batches], Iterator[T]]]:
    """A table with a partition for each share, and the function that gives a task its own."""

    def own(batches: Batches) -> Iterator[T]:
        return (item for batch in batches for number in batch["id"].to_pylist() for item in shares[number])

    return task_numbers(spark, len(shares)), own


def blocks_of(span: Span) -> Iterator[bytes]:
    try:
        with open(span.path, "rb", buffering=0) as file:
            at, stop = (_line_start(file, offset, span.size) for offset in (span.start, span.stop))
            file.seek(at)
            while block := file.read(min(_BLOCK_BYTES, stop - at)):
                at += len(block)
                yield block
            size = os.fstat(file.fileno()).st_size
    except FileNotFoundError:
        raise not_found_by_task(span.path) from None
    except OSError as error:
        raise InputError(f"Cannot read '{span.path}': {error.strerror}") from None
    if size != span.size or at != stop:
        raise InputError(
            f"{span.path} had {span.size:,} bytes, and now has {size:,}. Is it still being written?"
        )


def _line_start(file: BinaryIO, offset: int, size: int) -> int:
    file.seek(offset)
    while 0 < offset < size and (block := file.read(1 << 16)):
        if found := re.search(rb"\r\n?|\n", block):
            return offset + found.end()
        offset += len(block)
    return offset
