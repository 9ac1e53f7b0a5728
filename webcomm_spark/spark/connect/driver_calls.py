"""Calling a Python function on the Connect server.

Spark asks a Python data source for its schema in a worker beside the driver. So a data source can take a call as an
option, and put the reply into its schema. That needs no job: it is several times faster than a task, and a lease
can be renewed while all cores are busy. Where a server refuses data sources, a task makes the call.
"""

import base64
import io
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast
from uuid import uuid4

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession
from pyspark.sql.types import StringType, StructField, StructType

from webcomm_spark.core import progress
from webcomm_spark.file_systems.this_process import ThisProcess
from webcomm_spark.spark.failures import is_disconnection
from webcomm_spark.spark.internals import cloudpickle

T = TypeVar("T")

_PIECE_BYTES = 8 << 20  # the server's JSON parser refuses a string of 20 million characters


class DriverCalls:
    def __init__(self, spark: SparkSession, backend: object) -> None:
        """A function may refer to `backend`. On the server that is a `ThisProcess`."""
        self._spark, self._backend = spark, backend
        self._source: str | None = None

    def register_data_source(self) -> None:
        """Call again after adding Python files to the session, since a data source knows only earlier ones."""
        self._source = f"webcomm_{uuid4().hex}"
        try:
            self._spark.dataSource.register(_data_source(self._source))
            self.call_by_value(lambda: b"")
        except PySparkException as error:
            if is_disconnection(error):
                raise
            self._source = None

    def warn_if_using_tasks(self) -> None:
        if self._source is None:
            progress.log.warning(
                "the Connect server refuses Python data sources, so tasks handle the files, which is slower.\n"
                "A run cannot renew its lease while all cores are busy, so a second run may take its output over."
            )

    def call(self, function: Callable[[], T]) -> T:
        """Its result, or its error. The server must have this version of webcomm."""
        reply = self.call_by_value(partial(_serve, _dumps(function, self._backend), bool(self._source)))
        outcome, value = _loads(reply, self._backend)
        if outcome == "too large":
            path, size = value
            starts = range(0, size, _PIECE_BYTES)
            pieces = [self.call_by_value(partial(_piece, path, start, size)) for start in starts]
            outcome, value = _loads(b"".join(pieces), self._backend)
        if outcome == "error":
            raise value
        return cast(T, value)

    def call_by_value(self, function: Callable[[], bytes]) -> bytes:
        """For a function that is pickled whole, and so needs no webcomm on the server."""
        if self._source is None:
            return _by_task(self._spark, function)
        request = base64.b64encode(cloudpickle.dumps(function)).decode()  # type: ignore[no-untyped-call]
        schema = self._spark.read.format(self._source).option("request", request).load().schema
        return base64.b64decode(schema["reply"].metadata["content"])


def _data_source(name: str) -> Any:
    from pyspark.sql.datasource import DataSource

    class Calls(DataSource):  # defined here, so that it is pickled whole
        @classmethod
        def name(cls) -> str:
            return name

        def schema(self) -> StructType:
            reply = pickle.loads(base64.b64decode(self.options["request"]))()
            metadata = {"content": base64.b64encode(reply).decode()}
            return StructType([StructField("reply", StringType(), metadata=metadata)])

    return Calls


def _by_task(spark: SparkSession, function: Callable[[], bytes]) -> bytes:
    def task(batches: Any) -> Iterator[pa.RecordBatch]:
        for _ in batches:
            yield pa.record_batch({"reply": [function()]})

    return bytes(spark.range(1, numPartitions=1).mapInArrow(task, "reply binary").collect()[0][0])


def _serve(request: bytes, may_split_reply: bool) -> bytes:
    backend = ThisProcess()
    try:
        reply = _dumps(("result", _loads(request, backend)()), backend)
    except Exception as error:
        reply = _dumps(("error", error), backend)
    if not may_split_reply or len(reply) <= _PIECE_BYTES:
        return reply
    with tempfile.NamedTemporaryFile(prefix="webcomm-", delete=False) as file:
        file.write(reply)
    return _dumps(("too large", (file.name, len(reply))), backend)


def _piece(path: str, start: int, size: int) -> bytes:
    with open(path, "rb") as file:
        file.seek(start)
        piece = file.read(_PIECE_BYTES)
    if start + _PIECE_BYTES >= size:
        with suppress(OSError):
            os.unlink(path)
    return piece


def _dumps(value: object, backend: object) -> bytes:
    class Pickler(cloudpickle.CloudPickler):
        def persistent_id(self, part: object) -> str | None:
            return "backend" if part is backend else None

    file = io.BytesIO()
    Pickler(file).dump(value)  # type: ignore[no-untyped-call]
    return file.getvalue()


def _loads(data: bytes, backend: object) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, _: object) -> object:
            return backend

    return Unpickler(io.BytesIO(data)).load()
