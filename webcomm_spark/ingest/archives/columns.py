"""Pages as columns. The words round all links of many pages are cut out at once."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from webcomm_spark.graph.names import TEXT
from webcomm_spark.graph.raw import Rows
from webcomm_spark.ingest.archives.content import MAX_PHRASE_BYTES
from webcomm_spark.ingest.archives.page import CapturedPage

WINDOW_BYTES = 50
_INLINE_BYTES = 12
_RANK = 1  # below the rows of --pages


def rows_of(pages: Sequence[CapturedPage], file: str, keep_text: bool) -> Iterator[Rows]:
    urls = pa.array([page.url for page in pages], TEXT)
    said = {"title": pa.array([page.title for page in pages], TEXT)}
    if keep_text:
        said["text"] = pc.ascii_rtrim(pa.array([page.text for page in pages], TEXT), " ")
    said = _known(said)
    yield Rows(
        file,
        {"page": urls} | ({"url": urls, "rank": pa.array(np.full(len(urls), _RANK))} | said if said else {}),
        unreadable=[problem for page in pages for problem in page.unreadable],
        skipped=sum((page.skipped for page in pages if page.skipped), Counter[str]()),
    )
    owners, targets = _flat([page.redirects for page in pages])
    if targets:
        yield Rows(file, {"source": urls.take(owners), "target": targets})
    owners, targets = _flat([page.targets for page in pages])
    if targets:
        yield Rows(
            file,
            {"source": urls.take(owners), "target": targets} | _known(_context(pages, owners, keep_text)),
        )


def _flat(lists: list[list[str]]) -> tuple[NDArray[np.intp], pa.Array]:
    """Which list each item is in, and the items."""
    items = pa.array(lists, pa.large_list(TEXT))
    return items.value_parent_indices().to_numpy(), items.flatten()


def _known(columns: dict[str, pa.Array]) -> dict[str, pa.Array]:
    return {name: cells for name, cells in columns.items() if cells.null_count < len(cells)}


def _context(pages: Sequence[CapturedPage], owners: NDArray[np.intp], keep_text: bool) -> dict[str, pa.Array]:
    start, end, position, label, heading = np.concatenate([page.marks for page in pages]).T
    text = b"".join([*(page.text or b"" for page in pages), b" " * _INLINE_BYTES])
    edges = np.cumsum([0, *(len(page.text or b"") for page in pages)])
    first, last = edges[owners], edges[owners + 1]
    start, end = start + first, end + first
    phrases = pa.array([phrase for page in pages for phrase in page.phrases], TEXT)
    first_phrase = np.cumsum([0, *(len(page.phrases) for page in pages)])[owners]
    labels, headings = (phrases.take(pa.array(first_phrase + own, mask=own < 0)) for own in (label, heading))
    anchors = pc.coalesce(labels, _cut(text, start, np.minimum(end, start + MAX_PHRASE_BYTES)))
    context = {"anchor": anchors, "position": pa.array(position, pa.int32())}
    if keep_text:
        # One space lies before a link's start, and one before its end.
        before = _cut(text, np.maximum(first, start - 1 - WINDOW_BYTES), start)
        after = _cut(text, end, np.minimum(last, end + WINDOW_BYTES))
        has_text = pa.array(heading >= 0)
        context |= {"before": pc.if_else(has_text, before, None), "after": pc.if_else(has_text, after, None)}
        context["headings"] = headings
    return context


def _cut(text: bytes, starts: NDArray[np.int64], ends: NDArray[np.int64]) -> pa.Array:
    """The whole characters between the offsets into UTF-8 text, without spaces at either end."""
    codes = np.frombuffer(text, np.uint8)
    for _ in range(3):
        starts, ends = starts + (codes[starts] >> 6 == 2), ends - (codes[ends] >> 6 == 2)
    # Arrow's view of a string is its size, and then its bytes if they fit, else 4 bytes, a buffer and an offset.
    views = np.empty((len(starts), 4), np.int32)
    views[:, 0] = np.maximum(ends - starts, 0)
    views[:, 1:] = sliding_window_view(codes, _INLINE_BYTES)[starts].view(np.int32)
    is_long = views[:, 0] > _INLINE_BYTES
    views[is_long, 2], views[is_long, 3] = 0, starts[is_long]
    pieces = pa.Array.from_buffers(pa.string_view(), len(views), [None, *map(pa.py_buffer, (views, text))])
    return pc.ascii_trim(pieces.cast(TEXT), " ")
