"""A file that one task reads whole: a table, a graph file, a workbook, or a zip file of those. No Spark is needed."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast, get_args

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.decoding import zips
from webcomm_spark.ingest.decoding.compression import COMPRESSED_ENDING, intact, is_compressed, peek
from webcomm_spark.ingest.decoding.files import HEAD_BYTES, kind_of
from webcomm_spark.ingest.graph_formats.detection import GraphFormat, format_of
from webcomm_spark.ingest.graph_formats.reader import read_graph
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.sitemaps import read_sitemap, sitemap_root
from webcomm_spark.ingest.tables import sniff, workbooks
from webcomm_spark.ingest.tables.lines import MAX_LINE_BYTES
from webcomm_spark.ingest.tables.text_table import table_of
from webcomm_spark.storage.files.paths import File

_NOTE_OR_HIDDEN = re.compile(
    r"(?i)\..*|(readme|licen[sc]e)(?!.*\.([ct]sv|jsonl?|jl|gz|bz2|xz|zst)$)([._ -].*)?"
)
_FOR_TABLES = ("columns", "decimal", "link_types", "keep_nofollow", "quotes", "separators")


def read_file(
    stored: Iterable[bytes], file: str, request: ReadOptions, direct: File | None = None
) -> Iterator[Rows]:
    """The rows of a file, however it is compressed. `direct` is the file, if the task can open it itself."""
    stored_start, stored = peek(stored, 10)
    start, blocks = peek(intact(stored, file), 64)
    if kind_of(start) != "zip":
        yield from _read_content(blocks, file, request)
        return
    with zips.opened(blocks, file, None if is_compressed(stored_start) else direct) as archive:
        if workbooks.is_workbook(archive):
            as_csv = replace(request, format="csv", encoding="utf-8", quotes="csv", separators="")
            for name, content in workbooks.sheets_of(
                archive, lambda row: sniff.names_the_columns(row, request)
            ):
                yield from _read_content(content, name, as_csv)
        else:
            for member in archive.data_members():
                name = f"{file}!{member}"
                if _NOTE_OR_HIDDEN.fullmatch(member.rpartition("/")[2]):
                    yield zips.skipped_member(name, "is hidden, a README or a licence")
                    continue
                yield from _read_content(archive.counted(intact(archive.member(member), name)), name, request)


def graph_format_of(head: bytes, request: ReadOptions, file: str) -> GraphFormat | None:
    if request.format in get_args(GraphFormat):
        return cast(GraphFormat, request.format)
    if not request.is_for_links or request.format not in ("auto", "jsonl"):
        return None
    if request.format == "jsonl":  # it stands for all JSON
        return "node-link" if format_of(head, request.encoding) == "node-link" else None
    detected = format_of(head, request.encoding) or (
        "tgf" if re.search(rf"(?i)\.tgf{COMPRESSED_ENDING}$", file) else None
    )
    return None if detected == "tgf" and request.columns else detected


def _read_content(blocks: Iterable[bytes], file: str, request: ReadOptions) -> Iterator[Rows]:
    head, blocks = peek(blocks, HEAD_BYTES)
    if (kind := kind_of(head)) != "text" or request.format == "xlsx":
        raise InputError(
            f"{file} is not the kind of table that was expected: its content is {kind}.\n"
            "Check --format. Unpack a zip file that holds more than text, and keep other formats out of a "
            "folder of many parts."
        )
    if request.is_for_page_lists and (root := sitemap_root(head)):
        yield read_sitemap(blocks, root, file)
        return
    if graph_format := graph_format_of(head, request, file):
        yield from read_graph(blocks, graph_format, file, request.encoding)
        yield Rows(file, warnings=request.warnings_for(f"{graph_format} files", *_FOR_TABLES))
        return
    for size in (HEAD_BYTES, 16 * HEAD_BYTES, 2 * MAX_LINE_BYTES):
        head, blocks = peek(blocks, size)
        if table := table_of(head, len(head) < size, request, file):
            yield from table.read(blocks, file, "whole")
            return
        if len(head) < size:
            return
    raise InputError(
        f"{file} has no row in its first {size >> 20} MiB. A line may have {MAX_LINE_BYTES >> 20} MiB."
    )
