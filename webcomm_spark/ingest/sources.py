"""From files to sources: which reader takes each file, and how the files are shared among tasks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import islice

from webcomm_spark.graph.raw import SAMPLE_ROWS, LinkSource, Rows
from webcomm_spark.graph.reading import read_sources
from webcomm_spark.ingest import parquet
from webcomm_spark.ingest.files import HEAD_BYTES, Head, alike, head_of, kind_of, without_numbers
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.tables.table import Table, read_file, table_of
from webcomm_spark.runtime import progress
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.spark.messages import DRIVER, Message, Messages
from webcomm_spark.runtime.spark.scratch import Scratch
from webcomm_spark.runtime.spark.workers import Batches
from webcomm_spark.runtime.storage import streams
from webcomm_spark.runtime.storage.paths import File

SPLIT_BYTES = 16 << 20
"""Plain text from this size up is read by several tasks."""

_SAMPLED_FILES = 16
_NOTES = 5


@dataclass
class _Group:
    """Files that one scan reads."""

    files: list[File] = field(default_factory=list)
    sample: list[Rows] = field(default_factory=list)
    table: Table | None = None
    """How all of them are read, if they are split. A whole file is looked at by the task that reads it."""


def sources_of(files: Sequence[File], request: ReadOptions) -> tuple[list[LinkSource], list[File]]:
    """The sources of the tables among the files, and the files that are web archives."""
    archives: list[File] = []
    parquet_tables: dict[str, list[File]] = defaultdict(list)
    texts: dict[tuple[str, bytes, str], _Group] = defaultdict(_Group)
    layouts: dict[str, File] = {}
    pending = alike([file for file in files if file.size])[::-1]
    if not pending:
        raise InputError(f"{files[0].location} is empty: it has no row.")
    while pending:
        first, *others = family = pending.pop()
        head = head_of(first)
        kind = kind_of(head.data)
        if request.format == "warc" or (kind, request.format) == ("archive", "auto"):
            archives += family
        elif request.format == "parquet" or (kind, request.format, head.is_compressed) == (
            "parquet",
            "auto",
            False,
        ):
            if kind != "parquet":
                raise InputError(f"{first.location} is not a Parquet file. Check --format.")
            parquet_tables[without_numbers(str(first.location))] += family
        else:
            pending += [[file] for file in others if file.size >= SPLIT_BYTES and not head.is_compressed]
            whole = [file for file in others if file.size < SPLIT_BYTES or head.is_compressed]
            table = _place(first, whole, head, request, texts)
            if table:
                layouts.setdefault(str(table.layout), first)
    for layout, file in islice(layouts.items(), _NOTES):
        progress.note("input", f"{file.location} is {layout}")
    sources = [parquet.source(group, request) for group in parquet_tables.values()]
    return sources + [_text_source(group, key[1], request) for key, group in texts.items()], archives


def _place(
    first: File,
    others: list[File],
    head: Head,
    request: ReadOptions,
    groups: dict[tuple[str, bytes, str], _Group],
) -> Table | None:
    """Put a file, and others that are taken to be like it, into their groups."""
    name, is_whole = str(first.location), len(head.data) == first.size and not head.is_compressed
    table = None
    if kind_of(head.data) == "text" and request.format != "xlsx":
        is_whole = is_whole or (head.is_compressed and first.size <= HEAD_BYTES > len(head.data))
        table = table_of(head.data, is_whole, request, name)
    has_only_returns = not head.is_compressed and head.data.count(b"\r") > 10 * head.data.count(b"\n")
    for file in (first, *others):
        suffix = streams.codec_suffix(str(file.location).rpartition("/")[2])
        is_split = (
            table and table.is_splittable and file.size >= SPLIT_BYTES and not (head.is_compressed or suffix)
        )
        group = groups[suffix, b"\r" if has_only_returns else b"\n", repr(table) if is_split else ""]
        group.files.append(file)
        group.table = table if is_split else None
        if table and file is first and len(group.sample) < _SAMPLED_FILES:
            group.sample += islice(table.read([head.data], name, "first"), 1)
    return table


def _text_source(group: _Group, separator: bytes, request: ReadOptions) -> LinkSource:
    first = str(group.files[0].location)
    if group.table:
        return LinkSource(
            streams.split_files(group.files), partial(_read_split, group.table, first), lambda: group.sample
        )
    frame, settings = streams.whole_files(group.files, separator)
    read = partial(_read_whole, request, separator, first)

    @cache
    def sample() -> Sequence[Rows]:
        if any(map(len, group.sample)):
            return group.sample
        # The driver sees too little of a zip file, or of one with very long rows.
        few, few_settings = streams.whole_files(
            sorted(group.files, key=lambda file: -file.size)[:1], separator
        )
        with Scratch() as scratch:
            start = LinkSource(few, lambda batches: islice(filter(len, read(batches)), 1), list, few_settings)
            return read_sources([start], _send_sample, scratch)[1]

    return LinkSource(frame, read, sample, settings)


def _send_sample(address: int, chunk: list[Rows]) -> Messages:
    rows = range(min(len(chunk[0]), SAMPLE_ROWS))
    columns = {role: cells.take(list(rows)) for role, cells in chunk[0].columns.items() if role != "text"}
    yield Message(DRIVER, "report", address, Rows(chunk[0].file, columns))


def _read_whole(request: ReadOptions, separator: bytes, fallback: str, batches: Batches) -> Iterator[Rows]:
    for stream in streams.streams(batches, separator, fallback):
        yield from read_file(stream.blocks, stream.file, request)


def _read_split(table: Table, fallback: str, batches: Batches) -> Iterator[Rows]:
    for stream in streams.streams(batches, None, fallback):
        yield from table.read(stream.blocks, stream.file, "first" if stream.is_start else "later")
