"""Web archives as a source of links. Tasks parse whole files, and a shuffle by URL finds each newest capture."""

import io
import pickle
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial, reduce

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.graph.raw import SHOWN_CHARACTERS, LinkSource, Rows
from webcomm_spark.ingest.archives.captures import Capture, captures
from webcomm_spark.ingest.archives.columns import rows_of
from webcomm_spark.ingest.archives.page import Page
from webcomm_spark.runtime import streams
from webcomm_spark.runtime.storage import File
from webcomm_spark.runtime.workers import Batches, cores, map_batches

_SCHEMA = "url string, date string, tie long, file string, found binary"
_ARROW_SCHEMA = pa.schema(
    {"url": pa.string(), "date": pa.string(), "tie": pa.int64(), "file": pa.string(), "found": pa.binary()}
)
_BATCH_BYTES = 1 << 20
_BATCH_PAGES = 500
_TASK_BYTES = 64 << 20
_LEAST_TASK_BYTES = 4 << 20


def source(files: Sequence[File], keep_nofollow: bool, keep_text: bool) -> LinkSource:
    by_suffix = defaultdict(list)
    for file in files:
        by_suffix[streams.codec_suffix(str(file.location).rpartition("/")[2])].append(file)
    scans = [_scan(group, bool(suffix), keep_nofollow) for suffix, group in by_suffix.items()]
    captured = reduce(DataFrame.union, (frame for frame, _ in scans))
    size = sum(file.size for file in files)
    slots = cores(captured.sparkSession)
    tasks = max(1, min(-(-size // (slots * _TASK_BYTES)) * slots, size // _LEAST_TASK_BYTES))
    by_url = captured.repartition(tasks, "url").sortWithinPartitions("url", F.desc("date"), F.desc("tie"))
    settings = {key: max(own[key] for _, own in scans) for key in scans[0][1]}
    settings["spark.sql.execution.arrow.maxRecordsPerBatch"] = _BATCH_PAGES
    return LinkSource(
        by_url.select("url", "file", "found"), partial(_read, keep_text), list, settings, "page"
    )


def _scan(files: list[File], is_compressed: bool, keep_nofollow: bool) -> tuple[DataFrame, dict[str, int]]:
    # Compressed bytes hold any pair once in 64 KiB, and Spark moves long rows faster.
    separator = b"\r\n" if is_compressed else b"\n"
    runs, settings = streams.whole_files(files, separator)
    return map_batches(
        runs, partial(_parse, keep_nofollow, separator, str(files[0].location)), _SCHEMA
    ), settings


def _parse(
    keep_nofollow: bool, separator: bytes, fallback: str, batches: Batches
) -> Iterator[pa.RecordBatch]:
    """A row for each capture, and rows without a URL for the records that are none."""
    for stream in streams.streams(batches, separator, fallback):
        rows, others, size = [], Rows(stream.file), 0
        for item in captures(stream.blocks, keep_nofollow):
            if isinstance(item, Capture):
                found = _pickled(item.found)
                # Of two captures at one time the fuller counts, whichever file it is in.
                rows.append((item.url, item.date, len(found) << 32 | zlib.crc32(found), stream.file, found))
                size += len(found)
            elif isinstance(item, str):
                others.skipped[item] += 1
            else:
                others.unreadable.append((item.what[:SHOWN_CHARACTERS], item.reason))
                size += SHOWN_CHARACTERS
            if size >= _BATCH_BYTES:
                yield _batch(rows, others)
                rows, others, size = [], Rows(stream.file), 0
        yield _batch(rows, others)


def _pickled(found: Page | str) -> bytes:
    pickler = pickle.Pickler(output := io.BytesIO())
    pickler.fast = True  # a page has no cycles, and noting each of its strings would double the time
    pickler.dump(found)
    return output.getvalue()


def _batch(rows: list[tuple[str, str, int, str, bytes]], others: Rows) -> pa.RecordBatch:
    columns = zip(*rows, (None, "", 0, others.file, pickle.dumps(others)), strict=True)
    return pa.record_batch(list(map(list, columns)), schema=_ARROW_SCHEMA)


def _read(keep_text: bool, batches: Batches) -> Iterator[Rows]:
    previous = None
    for batch in batches:
        pages, skipped = defaultdict(list), Counter[str]()
        for url, file, pickled in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            if url is not None and url == previous:
                skipped["older_capture"] += 1
            elif isinstance(found := pickle.loads(pickled), Page):
                pages[file].append(found)
            elif isinstance(found, str):
                skipped[found] += 1
            else:
                yield found
            previous = url
        yield Rows("", skipped=skipped)
        for file, own in pages.items():
            yield from rows_of(own, file, keep_text)
