"""Web archives as a source of links.

Tasks parse whole files into captures. Revisit records then get the content of their originals, and a shuffle by
URL finds the capture that counts. Only that one's links are resolved.
"""

import pickle
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce
from itertools import groupby, starmap

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.optional_columns import Origin, page_facts
from webcomm_spark.graph.rows.cells import statuses, times
from webcomm_spark.graph.rows.raw_rows import SHOWN_CHARACTERS, LinkSource, Rows
from webcomm_spark.graph.schemas import HTML, UNKNOWN_MEDIA_TYPE
from webcomm_spark.ingest.archives.capture_log import CaptureLog
from webcomm_spark.ingest.archives.captured_page import CapturedPage
from webcomm_spark.ingest.archives.captures import Capture, PayloadKeys, captures
from webcomm_spark.ingest.archives.choosing import Candidate, select_capture
from webcomm_spark.ingest.archives.columns import rows_of
from webcomm_spark.ingest.archives.packing import packed, pickled
from webcomm_spark.ingest.archives.revisits import with_originals
from webcomm_spark.ingest.archives.zipped import members_of
from webcomm_spark.ingest.decoding import zips
from webcomm_spark.ingest.decoding.compression import Damage, decompressed, peek
from webcomm_spark.ingest.decoding.files import kind_of
from webcomm_spark.ingest.tables.lines import Stripe
from webcomm_spark.spark.workers import Batches, parallelism
from webcomm_spark.storage.files.paths import File
from webcomm_spark.storage.streams import streams
from webcomm_spark.storage.streams.splits import StreamsIn
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

_COLUMNS = {
    "url": "string",
    "date": "string",
    "kind": "string",
    "tie_breaker": "long",
    "file": "string",
    "content": "binary",
    "status": "string",
    "media_type": "string",
}
_COLUMNS |= {f"payload_{name}": "string" for name in PayloadKeys._fields}
_SCHEMA = ", ".join(f"{name} {kind}" for name, kind in _COLUMNS.items())
_ARROW_SCHEMA = pa.schema({name: kind.replace("long", "int64") for name, kind in _COLUMNS.items()})
_ONLY_TRUNCATED = "Some pages have only truncated captures, so their last links may be missing."
_BATCH_BYTES = 1 << 20
_BATCH_PAGES = 500
_LOGGED_CAPTURES = 20_000
_TASK_BYTES = 64 << 20
_LEAST_TASK_BYTES = 4 << 20


def source(files: Sequence[File], keep_nofollow: bool, keep_text: bool) -> LinkSource:
    slots = parallelism(files[0].location.spark)
    by_scan, scans = defaultdict(list), []
    for file in files:
        if (tasks := _tasks_for_zip(file, slots // len(files))) > 1:
            scans += [_scan([file], True, Stripe(number, tasks)) for number in range(tasks)]
        else:
            by_scan[streams.scan_key(file)].append(file)
    scans += [_scan(group, bool(suffix), Stripe()) for suffix, group in by_scan.items()]
    captured = reduce(DataFrame.union, (frame for frame, _ in scans))
    size = sum(file.size for file in files)
    tasks = max(1, min(-(-size // (slots * _TASK_BYTES)) * slots, size // _LEAST_TASK_BYTES))
    keys = {key for _, of_scan in scans for key in of_scan}
    settings = {key: max(of_scan.get(key, 0) for _, of_scan in scans) for key in keys}
    settings["spark.sql.execution.arrow.maxRecordsPerBatch"] = _BATCH_PAGES
    read = partial(_read, keep_nofollow, keep_text)
    return LinkSource(captured, read, list, settings, "page", prepare=partial(_by_url, tasks))


def _tasks_for_zip(file: File, slots: int) -> int:
    """Tasks that can open a zip file themselves share its members. 1 for any other file."""
    tasks = min(slots, file.size // _LEAST_TASK_BYTES)
    return tasks if tasks > 1 and file.location.is_direct and kind_of(file.location.read(4)) == "zip" else 1


def _scan(files: list[File], is_compressed: bool, stripe: Stripe) -> tuple[DataFrame, dict[str, int]]:
    # Spark cuts the stream into rows at the separator, and moves long rows faster. In compressed data, a given
    # pair of bytes occurs about once in 64 KiB.
    separator = b"\r\n" if is_compressed else b"\n"
    scan = streams.whole_files(files, separator)
    return Table(scan.frame).map(partial(_parse, scan.streams, stripe), _SCHEMA).frame, scan.settings


def _parse(streams_in: StreamsIn, stripe: Stripe, batches: Batches) -> Iterator[pa.RecordBatch]:
    for stream in streams_in(batches):
        start, blocks = peek(stream.blocks, 4)
        if kind_of(start) != "zip":
            yield from _parse_archive(decompressed(blocks), stream.file)
            continue
        with zips.opened(blocks, stream.file, stream.direct) as archive:
            for name, content in members_of(archive, stripe):
                if content is None:
                    yield _batch([], zips.skipped_member(name, "is no web archive"))
                else:
                    yield from _parse_archive(content, name)


def _parse_archive(blocks: Iterable[bytes | Damage], file: str) -> Iterator[pa.RecordBatch]:
    """A row for each capture, and rows without a URL that report the other records."""
    rows, others, size, log = [], Rows(file), 0, CaptureLog()
    for item in captures(blocks, log):
        if isinstance(item, Capture):
            content = pickled(item.content)
            # Of two captures with the same date the larger one wins, whichever file it is in.
            tie_breaker = len(content) << 32 | zlib.crc32(
                content + f"{item.kind}{item.status}{item.media_type}".encode()
            )
            header = item.status, item.media_type
            rows.append(
                (item.url, item.date, item.kind, tie_breaker, file, packed(content), *header, *item.payload)
            )
            size += len(content) + len(item.url)
        elif isinstance(item, str):
            others.skipped[item] += 1
        else:
            others.unreadable.append((item.what[:SHOWN_CHARACTERS], item.reason))
            others.lost_bytes += item.lost_bytes
            size += SHOWN_CHARACTERS
        if len(log) >= _LOGGED_CAPTURES:
            others.holdings += log.take_holdings()
        if size >= _BATCH_BYTES or others.holdings:
            yield _batch(rows, others)
            rows, others, size = [], Rows(file), 0
    others.holdings += log.take_holdings()
    yield _batch(rows, others)


def _batch(rows: Sequence[tuple[object, ...]], others: Rows) -> pa.RecordBatch:
    content = pickle.dumps(others)
    tie_breaker = zlib.crc32(content)  # so that every attempt at a task sorts these rows alike
    columns = zip(
        *rows, (None, "", "", tie_breaker, others.file, content, None, None, *PayloadKeys()), strict=True
    )
    return pa.record_batch(list(map(list, columns)), schema=_ARROW_SCHEMA)


def _by_url(tasks: int, parsed: DataFrame, scratch: Scratch) -> DataFrame:
    """The captures of each URL together, newest first."""
    # Cached, since finding originals reads them several times, and parsing is most of the work.
    table = scratch.cache(parsed.withColumn("number", F.monotonically_increasing_id()), eager=False)
    if table.where("kind = 'revisit'").count():
        table = with_originals(table)
    else:
        table = table.withColumn("original", F.lit(None).cast("binary"))
    partition_key = F.expr("coalesce(url, string(tie_breaker))")  # this spreads the rows that have no URL
    by_url = table.repartition(tasks, partition_key).sortWithinPartitions(
        "url", F.desc("date"), F.desc("tie_breaker")
    )
    return by_url.select(*Candidate._fields)


def _read(keep_nofollow: bool, keep_text: bool, batches: Batches) -> Iterator[Rows]:
    cells = (zip(*(column.to_pylist() for column in batch.columns), strict=True) for batch in batches)
    candidates = (candidate for rows in cells for candidate in starmap(Candidate, rows))
    counted, skipped, warnings = list[Candidate](), Counter[str](), set[str]()
    for url, of_url in groupby(candidates, key=lambda candidate: candidate.url):
        if url is None:
            yield from (pickle.loads(others.content) for others in of_url)
        elif chosen := select_capture(of_url, skipped):
            counted.append(chosen)
            if chosen.kind == "truncated":
                warnings.add(_ONLY_TRUNCATED)
        if len(counted) == _BATCH_PAGES:
            yield from rows_of_captures(counted, keep_nofollow, keep_text)
            counted = []
    yield from rows_of_captures(counted, keep_nofollow, keep_text)
    yield Rows("", skipped=+skipped, warnings=list(warnings))


def rows_of_captures(counted: Sequence[Candidate], keep_nofollow: bool, keep_text: bool) -> Iterator[Rows]:
    """From the capture that counts for each of some URLs."""
    fetched_at, by_file = times(pa.array([capture.date for capture in counted], TEXT)), defaultdict(list)
    for row, capture in enumerate(counted):
        if capture.has_links:
            by_file[capture.file].append(row)
    for file, rows in by_file.items():
        pages = [CapturedPage(str(counted[row].url), counted[row].unpacked(), keep_nofollow) for row in rows]
        yield from rows_of(pages, file, keep_text, fetched_at.take(rows))
    facts = page_facts(
        pa.array([capture.url for capture in counted], TEXT),
        Origin.PAGE_ITSELF,
        fetched=True,
        status=statuses(pa.array(map(_status, counted), TEXT)),
        fetched_at=fetched_at,
        media_type=list(map(_media_type, counted)),
    )
    yield Rows("", page_facts=[facts])


def _status(capture: Candidate) -> str | None:
    """A revisit record may have no status, or 304. It then stands for the success of its original."""
    is_success = capture.kind in ("page", "truncated", "not_html")
    return "200" if is_success and not (capture.status or "").startswith("2") else capture.status


def _media_type(capture: Candidate) -> str | None:
    if capture.kind == "not_html":
        return capture.media_type or UNKNOWN_MEDIA_TYPE
    return HTML if capture.kind in ("page", "truncated") else None
