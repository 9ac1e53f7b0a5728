"""Turns a batch of pages into Arrow columns, and extracts the text before and after each link."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.strings import strings_of
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.optional_columns import Origin, page_facts, regions
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.archives.captured_page import CapturedPage
from webcomm_spark.ingest.archives.content import MAX_PHRASE_BYTES

WINDOW_BYTES = 50


def rows_of(
    pages: Sequence[CapturedPage], file: str, keep_text: bool, fetched_at: pa.Array | None = None
) -> Iterator[Rows]:
    urls = pa.array([page.url for page in pages], TEXT)
    said = {"title": pa.array([page.title for page in pages], TEXT)}
    if keep_text:
        said["text"] = pc.ascii_rtrim(pa.array([page.text for page in pages], TEXT), " ")
    if fetched_at is not None:
        said["fetched_at"] = fetched_at
    facts = page_facts(
        urls,
        Origin.PAGE_ITSELF,
        **_known(said),
        redirect_to=[next(iter(page.redirects), None) for page in pages],
        canonical=[page.canonical for page in pages],
    )
    yield Rows(
        file,
        {"page": urls},
        unreadable=[problem for page in pages for problem in page.unreadable],
        skipped=sum((page.skipped for page in pages if page.skipped), Counter[str]()),
        page_facts=[facts],
    )
    owners, targets = _flat([page.redirects for page in pages])
    if targets:
        in_content = regions(np.zeros(len(targets), bool))
        yield Rows(file, {"source": urls.take(owners), "target": targets, "region": in_content})
    owners, targets = _flat([page.targets for page in pages])
    if targets:
        yield Rows(
            file,
            {"source": urls.take(owners), "target": targets} | _known(_context(pages, owners, keep_text)),
        )


def _flat(lists: list[list[str]]) -> tuple[NDArray[np.intp], pa.Array]:
    """The index of the list that each item is in, and all the items."""
    items = pa.array(lists, pa.large_list(TEXT))
    return items.value_parent_indices().to_numpy(), items.flatten()


def _known(columns: dict[str, pa.Array]) -> dict[str, pa.Array]:
    return {name: cells for name, cells in columns.items() if cells.null_count < len(cells)}


def _context(pages: Sequence[CapturedPage], owners: NDArray[np.intp], keep_text: bool) -> dict[str, pa.Array]:
    start, end, position, label, heading, navigation = np.concatenate([page.marks for page in pages]).T
    text = b"".join([*(page.text or b"" for page in pages), b" "])
    edges = np.cumsum([0, *(len(page.text or b"") for page in pages)])
    first, last = edges[owners], edges[owners + 1]
    start, end = start + first, end + first
    phrases = pa.array([phrase for page in pages for phrase in page.phrases], TEXT)
    first_phrase = np.cumsum([0, *(len(page.phrases) for page in pages)])[owners]
    labels, headings = (
        phrases.take(pa.array(first_phrase + index, mask=index < 0)) for index in (label, heading)
    )
    anchors = pc.coalesce(labels, _cut(text, start, np.minimum(end, start + MAX_PHRASE_BYTES)))
    context = {
        "anchor": anchors,
        "position": pa.array(position, pa.int32()),
        "region": regions(navigation == 1),
    }
    if keep_text:
        # One space lies before a link's start, and one before its end.
        before = _cut(text, np.maximum(first, start - 1 - WINDOW_BYTES), start)
        after = _cut(text, end, np.minimum(last, end + WINDOW_BYTES))
        if headings.null_count:  # a WAT record has no text
            before, after = (pc.if_else(headings.is_valid(), words, None) for words in (before, after))
        context |= {"before": before, "after": after, "headings": headings}
    return context


def _cut(text: bytes, starts: NDArray[np.int64], ends: NDArray[np.int64]) -> pa.Array:
    """The whole characters between the offsets into UTF-8 text, without spaces at either end."""
    return strings_of(*_copy_spans(np.frombuffer(text, np.uint8), starts, ends))


@kernel
def _copy_spans(
    text: NDArray[np.uint8], starts: NDArray[np.int64], ends: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    """The offsets and bytes of an Arrow string array. `text` must have a byte after the last end."""
    offsets = np.zeros(len(starts) + 1, np.int64)
    data = np.empty(np.maximum(ends - starts, 0).sum(), np.uint8)
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        while start < end and text[end] >> 6 == 2:  # inside a character
            end -= 1
        while start < end and (text[start] >> 6 == 2 or text[start] == 32):
            start += 1
        while start < end and text[end - 1] == 32:
            end -= 1
        span, copy = text[start:end], data[offsets[row] :]
        for at in range(len(span)):
            copy[at] = span[at]
        offsets[row + 1] = offsets[row] + len(span)
    return offsets, data[: offsets[-1]]
