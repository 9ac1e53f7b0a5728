"""Sharing files out among the tasks that read their bytes."""

import heapq
from collections.abc import Sequence

from webcomm_spark.spark.workers import in_waves, parallelism
from webcomm_spark.storage.files.paths import File
from webcomm_spark.storage.streams import spark_streams
from webcomm_spark.storage.streams.splits import (
    LEAST_TASK_BYTES,
    OPEN_BYTES,
    TASK_BYTES,
    Split,
    Stream,
    StreamTable,
    assign_to_tasks,
    blocks_of,
)


def scan_key(file: File) -> str | None:
    """Files can share a scan only if this is the same for all of them.

    It is None for a file that Python reads, and else the suffix by which Spark would decompress it, or "".
    """
    return None if file.location.is_direct else spark_streams.codec_suffix(file.location.name)


def whole_files(files: Sequence[File], separator: bytes) -> StreamTable:
    """Each file is one stream. `separator` is a byte or two that the files hold often, which Spark's reader needs."""
    if not all(file.location.is_direct for file in files):
        return spark_streams.whole_files(files, separator)
    return _shared_out(files, [Split(file, 0, file.size) for file in files])


def split_files(files: Sequence[File]) -> StreamTable:
    """Uncompressed text, cut between lines for many tasks to share. Line ends may change."""
    if not all(file.location.is_direct for file in files):
        return spark_streams.split_files(files)
    total = sum(file.size for file in files)
    step = -(-total // _task_count(files, total))
    splits = [
        Split(file, start, min(start + step, file.size))
        for file in files
        for start in range(0, file.size, step)
    ]
    return _shared_out(files, splits)


def _task_count(files: Sequence[File], total: int) -> int:
    slots = parallelism(files[0].location.spark)
    return max(1, min(in_waves(total, TASK_BYTES, slots), total // LEAST_TASK_BYTES))


def _shared_out(files: Sequence[File], splits: Sequence[Split]) -> StreamTable:
    """Assign the splits to tasks: the longest first, each to the task that has the fewest bytes."""
    total = sum(file.size + OPEN_BYTES for file in files)
    shares: list[list[Split]] = [[] for _ in range(min(len(splits), _task_count(files, total)))]
    loads = [(0, task) for task in range(len(shares))]
    for split in sorted(splits, key=lambda split: split.start - split.stop):
        load, task = loads[0]
        shares[task].append(split)
        heapq.heapreplace(loads, (load + split.stop - split.start + OPEN_BYTES, task))
    in_order = [sorted(share, key=lambda split: (split.file.location.uri, split.start)) for share in shares]
    frame, splits_of_task = assign_to_tasks(files[0].location.spark, in_order)
    return StreamTable(frame, {}, lambda batches: map(_stream, splits_of_task(batches)))


def _stream(split: Split) -> Stream:
    return Stream(str(split.file.location), not split.start, blocks_of(split), split.file)
