"""The bytes of files that only Hadoop reaches, as streams inside tasks.

Spark's only reader of raw bytes holds a whole file in memory. Its text reader streams, so it is made to leave a file
compressed and to cut it at a separator, and the task joins the cuts again.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, groupby, pairwise
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame, DataFrameReader
from pyspark.sql import functions as F

from webcomm_spark.core.errors import InputError
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.spark.workers import Batches, in_waves, parallelism
from webcomm_spark.storage.files.paths import File
from webcomm_spark.storage.files.spark_files import reader_for
from webcomm_spark.storage.streams.splits import LEAST_TASK_BYTES, OPEN_BYTES, TASK_BYTES, Stream, StreamTable

_CODEC_SUFFIXES = {"gz", "gzip", "bz2", "deflate", "lz4", "lzo", "snappy", "zst", "zstd"}
_BYTE_ORDER_MARK = 3
_LONGEST_RUN = 64 << 20
"""Hadoop keeps no more than this of a line. It drops a longer one in silence, unless that ends its split."""
_SPLIT_BYTES = "spark.sql.files.maxPartitionBytes"
_LONGEST_RUN_OPTION = "mapreduce.input.linerecordreader.line.maxlength"
_LONG_RUN_ADVICE = f"On this file system a line of an uncompressed file may have {_LONGEST_RUN >> 20} MiB."


def by_value(batches: Batches, column: str) -> Iterator[tuple[Any, pa.RecordBatch]]:
    """The batches, cut where the column's value changes, each with that value."""
    for batch in filter(len, batches):
        ends = pc.run_end_encode(batch[column]).run_ends.to_pylist()
        yield from ((batch[column][start].as_py(), batch[start:stop]) for start, stop in pairwise([0, *ends]))


def origin(is_long: Column) -> list[Column]:
    """The columns by which `by_file` tells where a scan's rows come from.

    A path is longer than most rows, so few rows carry it, and all carry a number for their piece of the file.
    The long rows carry it, since a large file may have only a few of them.
    """
    is_named = (F.monotonically_increasing_id() % 32 == 0) | (F.input_file_block_length() < 1 << 18) | is_long
    return [
        F.xxhash64(F.input_file_name(), F.input_file_block_start()).alias("piece"),
        F.when(is_named, F.input_file_name()).alias("file"),
    ]


def parquet_origin(table: DataFrame) -> list[Column]:
    """Like `origin`, for a scan of Parquet files, where counting rows tells pieces apart at far less cost."""
    if "_metadata" in table.columns:
        return origin(F.lit(False))
    in_file = F.col("_metadata.row_index")
    return [
        (F.monotonically_increasing_id() - in_file).alias("piece"),
        F.when(in_file.bitwiseAND(31) == 0, F.input_file_name()).alias("file"),
    ]


def by_file(batches: Batches, fallback: str) -> Iterator[tuple[str, Iterator[pa.RecordBatch]]]:
    """Each piece of a file, with its path and its rows. A piece of a few huge rows may be called `fallback`."""
    for _, run in groupby(by_value(batches, "piece"), key=lambda cut: cut[0]):
        ahead, path, rest = [], fallback, (batch for _, batch in run)
        for batch in rest:
            ahead.append(batch)
            if paths := batch["file"][:32].drop_null():
                path = unquote(paths[0].as_py()).removeprefix("file://")
                break
        yield path, chain(ahead, rest)


def codec_suffix(name: str) -> str:
    """The ending for which Spark would decompress a file, or "". Files of one scan must share it."""
    _, dot, suffix = name.rpartition(".")
    return dot + suffix if dot and suffix.lower() in _CODEC_SUFFIXES else ""


def whole_files(files: Sequence[File], separator: bytes) -> StreamTable:
    """Byte for byte, except that Hadoop drops a UTF-8 byte-order mark. It holds each run between separators whole."""
    spark = files[0].location.spark
    reader = reader_for(spark).option("lineSep", separator.decode())
    if suffix := codec_suffix(files[0].location.name):
        reader.option("io.compression.codecs", "org.apache.hadoop.io.compress.PassthroughCodec")
        for prefix in ("", "org.apache.hadoop.shaded."):  # shading Hadoop's client jar renamed this key too
            reader.option(f"{prefix}io.compress.passthrough.extension", suffix)
    else:
        reader.option(_LONGEST_RUN_OPTION, _LONGEST_RUN)
        for file in files:
            _check_first_run(file, separator)
    total = sum(file.size + OPEN_BYTES for file in files)
    share = total // in_waves(total, TASK_BYTES, parallelism(spark))
    uncut = {
        "spark.sql.files.minPartitionNum": 1,
        "spark.sql.files.openCostInBytes": OPEN_BYTES,
        _SPLIT_BYTES: max(LEAST_TASK_BYTES, share, *(file.size for file in files)),
    }
    return StreamTable(_runs(reader, files), uncut, partial(_streams, separator, str(files[0].location)))


def _check_first_run(file: File, separator: bytes) -> None:
    """A file whose every run is dropped gives no row, so no task would notice its loss."""
    if file.size >= _LONGEST_RUN and not any(
        separator in file.location.read(size) for size in (1 << 12, 1 << 17, 1 << 21)
    ):
        raise InputError(f"{file.location} has no line end in its first 2 MiB. {_LONG_RUN_ADVICE}")


def split_files(files: Sequence[File]) -> StreamTable:
    # In so short a split any overlong line is the last, so its start arrives and is rejected.
    short_splits = {_SPLIT_BYTES: _LONGEST_RUN * 3 // 4}
    with settings(files[0].location.spark, short_splits) as refused:
        longest = 4 * _LONGEST_RUN if refused else _LONGEST_RUN  # twice Spark's default split
    reader = reader_for(files[0].location.spark).option(_LONGEST_RUN_OPTION, longest)
    streams = partial(_split_streams, longest, str(files[0].location))
    return StreamTable(_runs(reader, files), short_splits, streams)


def _runs(reader: DataFrameReader, files: Sequence[File]) -> DataFrame:
    return reader.text([file.location.pattern for file in files]).select(
        F.col("value").cast("binary").alias("run"),
        (F.input_file_block_start() == 0).alias("is_start"),
        F.input_file_block_length().alias("size"),
        *origin(F.octet_length("value") > 1 << 12),
    )


def _split_streams(longest_run: int, fallback: str, batches: Batches) -> Iterator[Stream]:
    def checked() -> Batches:
        for batch in filter(len, batches):
            # Spark lets no split exceed the setting, so this is a session that refuses it.
            if pc.max(batch["size"]).as_py() >= longest_run:
                raise InputError(
                    f"The session refuses a lower {_SPLIT_BYTES}, so a long line of {fallback} could be lost. "
                    f"Have it set below {longest_run >> 20}m on the server."
                )
            yield batch

    return _streams(None, fallback, checked())


def _streams(separator: bytes | None, fallback: str, batches: Batches) -> Iterator[Stream]:
    """From the runs of whole files, or from the lines of split ones when `separator` is None."""
    for file, rows in by_file(batches, fallback):
        first = next(rows)
        if separator and not first["is_start"][0].as_py():
            raise InputError(
                f"Spark has cut {file} into pieces, since the session refuses a higher {_SPLIT_BYTES}. Compress it."
            )
        size = first["size"][0].as_py() if separator else None
        blocks = _joined(chain([first], rows), separator or b"\n", size, file)
        yield Stream(file, first["is_start"][0].as_py(), blocks)


def _joined(batches: Batches, separator: bytes, size: int | None, file: str) -> Iterator[bytes]:
    lead, seen = b"", 0
    for batch in batches:
        runs = batch["run"]
        together = pa.ListArray.from_arrays([0, len(runs)], runs)
        block = lead + pc.binary_join(together, pa.scalar(separator, runs.type))[0].as_py()
        lead, seen = separator, seen + len(block)
        yield block
    if size is None or size - seen in (len(separator), len(separator) + _BYTE_ORDER_MARK):
        yield separator
    elif size - seen not in (0, _BYTE_ORDER_MARK):
        raise InputError(
            f"{file} has {size:,} bytes, but {seen:,} were read. Is it still being written? {_LONG_RUN_ADVICE}"
        )
