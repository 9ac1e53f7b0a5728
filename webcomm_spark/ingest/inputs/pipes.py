"""Input that only this process can read, and only once: `<(...)`, /dev/stdin or a named pipe."""

import hashlib
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from itertools import islice

from pyspark.sql import SparkSession

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import LinkSource, Rows
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.whole_files import read_file
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.files.paths import PathLike

MOST_BYTES = 64 << 20
"""The driver holds a pipe's whole content in memory."""

_DESCRIPTOR = re.compile(r"/dev/stdin|/(dev|proc/self)/fd/[0-9]+")
_kept = ContextVar[dict[str, bytes]]("kept_pipes")


@dataclass(frozen=True)
class PipedFile:
    """A pipe's content. It is kept in `Inputs.tables`, since Spark cannot list it as a file."""

    spark: SparkSession
    name: str
    data: bytes

    def fingerprint(self) -> str:
        return hashlib.sha256(self.data).hexdigest()

    def estimated_bytes(self) -> int:
        return len(self.data)

    def source(self, request: ReadOptions) -> LinkSource:
        def sample() -> list[Rows]:
            return list(islice(filter(len, read_file([self.data], self.name, request)), 1))

        one_task = self.spark.range(1, numPartitions=1)
        return LinkSource(one_task, partial(_rows, self.data, self.name, request), sample)


def is_pipe(path: PathLike) -> bool:
    with suppress(OSError, ValueError):
        return stat.S_ISFIFO(os.stat(path).st_mode) or bool(_DESCRIPTOR.fullmatch(os.fspath(path)))
    return False


@contextmanager
def keeping_pipes() -> Iterator[None]:
    """In this block a pipe is read only once. A command looks at its input for the result's identity, and again."""
    token = _kept.set({})
    try:
        yield
    finally:
        _kept.reset(token)


def read_pipe(spark: SparkSession, path: str) -> PipedFile:
    kept = _kept.get({})
    if path not in kept:
        with open(path, "rb") as pipe:
            kept[path] = pipe.read(MOST_BYTES + 1)
    data = kept[path]
    if not data:
        raise InputError(f"{path} is empty: nothing came through the pipe.")
    if len(data) > MOST_BYTES:
        raise InputError(
            f"{path} is a pipe with over {MOST_BYTES >> 20} MiB. Save it as a file, and give that."
        )
    return PipedFile(spark, path, data)


def _rows(data: bytes, name: str, request: ReadOptions, batches: Batches) -> Iterator[Rows]:
    for _ in filter(len, batches):
        yield from read_file([data], name, request)
