"""From files to sources: which reader takes each file, and how the files are shared among tasks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import islice

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import SAMPLE_ROWS, LinkSource, Rows
from webcomm_spark.graph.rows.source_reading import read_sources
from webcomm_spark.ingest.archives.zipped import holds_archives
from webcomm_spark.ingest.decoding import zips
from webcomm_spark.ingest.decoding.compression import intact
from webcomm_spark.ingest.decoding.files import HEAD_BYTES, Head, alike, head_of, kind_of, without_numbers
from webcomm_spark.ingest.inputs.listing import Inputs
from webcomm_spark.ingest.partitions import without_partition_values
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.sitemaps import sitemap_root
from webcomm_spark.ingest.tables.lines import Stripe
from webcomm_spark.ingest.tables.text_table import TextTable, table_of
from webcomm_spark.ingest.typed_tables import parquet
from webcomm_spark.ingest.whole_files import graph_format_of, read_file
from webcomm_spark.spark.workers import Batches, parallelism
from webcomm_spark.storage.files.paths import File
from webcomm_spark.storage.streams import streams
from webcomm_spark.storage.streams.splits import StreamsIn
from webcomm_spark.storage.tables.messages import DRIVER, Message, Messages
from webcomm_spark.storage.tables.scratch import Scratch

SPLIT_BYTES = 16 << 20
"""Plain text from this size up is read by several tasks."""

STRIPE_BYTES = 4 << 20
"""The minimum compressed bytes per stripe: the part of a compressed file's rows that one task parses."""

_MOST_STRIPES = 8  # each task decompresses the whole file, so more would gain little
_SAMPLED_FILES = 16
_NOTES = 5


@dataclass
class _Group:
    """Files that one scan reads."""

    files: list[File] = field(default_factory=list)
    sample: list[Rows] = field(default_factory=list)
    table: TextTable | None = None
    """The layout of split or striped files. None if each task detects that of its own files."""
    stripes: int = 1


def sources_of(inputs: Inputs, request: ReadOptions) -> tuple[list[LinkSource], list[File]]:
    """The sources of the tables among the inputs, and the files that are web archives."""
    request = replace(request, outer_folders=inputs.outer_folders)
    sources, archives = _of_files(inputs.files, request) if inputs.files else ([], [])
    return sources + [table.source(request) for table in inputs.tables], archives


def _of_files(files: Sequence[File], request: ReadOptions) -> tuple[list[LinkSource], list[File]]:
    archives: list[File] = []
    parquet_tables: dict[str, list[File]] = defaultdict(list)
    texts: dict[tuple[str | None, bytes, str], _Group] = defaultdict(_Group)
    layouts: dict[str, File] = {}
    pending = alike([file for file in files if file.size])[::-1]
    if not pending:
        raise InputError(f"{files[0].location} is empty: it has no row.")
    bytes_per_core = max(
        sum(file.size for file in files) / parallelism(files[0].location.spark), STRIPE_BYTES
    )
    while pending:
        first, *others = family = pending.pop()
        head = head_of(first)
        kind = kind_of(head.data)
        if (kind, request.format, head.is_compressed) == ("zip", "auto", False) and holds_archives(
            zips.on_driver(first)
        ):
            kind = "archive"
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
            large = STRIPE_BYTES + bytes_per_core if head.is_compressed else SPLIT_BYTES
            pending += [[file] for file in others if file.size >= large]
            table = _place(
                first, [file for file in others if file.size < large], head, request, bytes_per_core, texts
            )
            if layout := str(table) if table else graph_format_of(head.data, request, str(first.location)):
                layouts.setdefault(layout, first)
    for described, file in islice(layouts.items(), _NOTES):
        progress.note("input", f"{file.location} is {described}")
    sources = [parquet.source(group, request) for group in _with_partitions_joined(parquet_tables)]
    for (_, separator, _), group in texts.items():
        sources += _text_sources(group, separator, request)
    return sources, archives


def _with_partitions_joined(tables: dict[str, list[File]]) -> list[list[File]]:
    """A few partitions may differ in their columns. Many are one table, since each source costs a scan."""
    if len(tables) <= _SAMPLED_FILES:
        return list(tables.values())
    joined: dict[str, list[File]] = defaultdict(list)
    for path, files in tables.items():
        joined[without_partition_values(path)] += files
    return list(joined.values())


def _place(
    first: File,
    others: list[File],
    head: Head,
    request: ReadOptions,
    bytes_per_core: float,
    groups: dict[tuple[str | None, bytes, str], _Group],
) -> TextTable | None:
    """Put a file, and others that are taken to be like it, into their groups."""
    name, is_whole = str(first.location), len(head.data) == first.size and not head.is_compressed
    table = None
    if (
        kind_of(head.data) == "text"
        and request.format != "xlsx"
        and not graph_format_of(head.data, request, name)
        and not (request.is_for_page_lists and sitemap_root(head.data))
    ):
        is_whole = is_whole or (head.is_compressed and first.size <= HEAD_BYTES > len(head.data))
        table = table_of(head.data, is_whole, request, name)
    has_only_returns = not head.is_compressed and head.data.count(b"\r") > 10 * head.data.count(b"\n")
    for file in (first, *others):
        suffix = streams.scan_key(file)  # Spark would decompress a file with such an ending
        is_split = (
            table and table.is_splittable and file.size >= SPLIT_BYTES and not (head.is_compressed or suffix)
        )
        stripes = 1
        if table and table.can_be_striped and head.is_compressed and file is first:
            stripes = min(max(round(file.size / bytes_per_core), 1), _MOST_STRIPES)
        kind = str(file.location) if stripes > 1 else repr(table) if is_split else ""
        group = groups[suffix, b"\r" if has_only_returns else b"\n", kind]
        group.files.append(file)
        group.table, group.stripes = table if is_split or stripes > 1 else None, stripes
        if table and file is first and len(group.sample) < _SAMPLED_FILES:
            group.sample += islice(table.read([head.data], name, "first"), 1)
    return table


def _text_sources(group: _Group, separator: bytes, request: ReadOptions) -> list[LinkSource]:
    is_split = group.table and group.stripes == 1
    scan = streams.split_files(group.files) if is_split else streams.whole_files(group.files, separator)
    if group.table:
        stripes = [Stripe(number, group.stripes) for number in range(group.stripes)]
        reads = [partial(_read_shared, group.table, scan.streams, stripe) for stripe in stripes]
        # One sample, or the file's say in `--names auto` would depend on the number of cores.
        first = LinkSource(scan.frame, reads[0], lambda: group.sample, scan.settings)
        return [first, *(LinkSource(scan.frame, read, list, scan.settings) for read in reads[1:])]

    @cache
    def sample() -> Sequence[Rows]:
        if any(map(len, group.sample)):
            return group.sample
        # The driver sees too little of a zip file, or of one with very long rows.
        one = streams.whole_files([max(group.files, key=lambda file: file.size)], separator)
        start = LinkSource(one.frame, partial(_read_whole, request, one.streams), list, one.settings)
        with Scratch() as scratch:
            return read_sources([(start, _send_sample)], scratch)[1].take("sample")

    return [LinkSource(scan.frame, partial(_read_whole, request, scan.streams), sample, scan.settings)]


def _send_sample(addresses: Iterator[int], batches: Iterable[Rows]) -> Messages:
    for first in islice(filter(len, batches), 1):
        rows = list(range(min(len(first), SAMPLE_ROWS)))
        columns = {role: cells.take(rows) for role, cells in first.columns.items() if role != "text"}
        yield Message(DRIVER, "sample", next(addresses), Rows(first.file, columns))


def _read_whole(request: ReadOptions, streams_in: StreamsIn, batches: Batches) -> Iterator[Rows]:
    for stream in streams_in(batches):
        yield from read_file(stream.blocks, stream.file, request, stream.direct)


def _read_shared(table: TextTable, streams_in: StreamsIn, stripe: Stripe, batches: Batches) -> Iterator[Rows]:
    """A part of a plain file, or a stripe of a compressed one."""
    for file, is_start, blocks, _ in streams_in(batches):
        content = intact(blocks, file) if stripe.tasks > 1 else blocks
        yield from table.read(content, file, "first" if is_start else "later", stripe)
