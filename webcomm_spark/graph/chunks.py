"""The first pass over the input: rows become chunks of numbered links, each with its own list of names.

From here on a name travels once for each chunk that mentions it, not once for each link.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.graph import content
from webcomm_spark.graph.accounts import EXAMPLES, Sampled, Tally
from webcomm_spark.graph.links import Links, merge_repeats
from webcomm_spark.graph.names import MAX_NAME_BYTES, TEXT, Level, Verdict, depths_of, not_integers, spell
from webcomm_spark.graph.raw import SHOWN_CHARACTERS, Rows

REJECTED_SCHEMA = pa.schema({"row": pa.string(), "file": pa.string(), "reason": pa.string()})

_CHUNK_ROWS = 1_000_000
_CHUNK_BYTES = 128 << 20
_SAMPLES = 48
_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_BAD_WEIGHT = max(Verdict) + 1
_REASONS = {
    Verdict.NOT_A_URL: "not a valid http(s) URL",
    Verdict.TOO_LONG: f"a name is longer than {MAX_NAME_BYTES:,} bytes",
    Verdict.MISSING: "a name is missing",
    _BAD_WEIGHT: "the weight is not a number from 0 up",
}


class LinkRules(NamedTuple):
    """How rows become links."""

    as_urls: bool
    level: Level
    keep_self_links: bool


@dataclass
class Chunk:
    names: pa.Array
    links: Links
    described: pa.Table | None
    """The `name`, `rank` and content of pages."""
    rejected: pa.RecordBatch
    tally: Tally


def rows_by_chunk(batches: Iterable[Rows]) -> Iterator[list[Rows]]:
    """As many rows at a time as a task should hold."""
    pending: list[Rows] = []
    rows = size = 0
    for batch in batches:
        pending.append(batch)
        rows += len(batch) + len(batch.unreadable)
        size += batch.nbytes
        if rows >= _CHUNK_ROWS or size >= _CHUNK_BYTES:
            yield pending
            pending, rows, size = [], 0, 0
    if pending:
        yield pending


def chunk_of(batches: list[Rows], rules: LinkRules) -> Chunk:
    linking, listing, describing = (
        [batch for batch in batches if role in batch.columns] for role in ("source", "page", "url")
    )
    tally = Tally(
        skipped=sum((batch.skipped for batch in batches), Counter[str]()),
        warnings=sorted({warning for batch in batches for warning in batch.warnings})[:EXAMPLES],
    )
    rejected = [(row[:SHOWN_CHARACTERS], b.file, reason) for b in batches for row, reason in b.unreadable]

    def judge(judged: list[Rows], verdicts: NDArray[np.uint8]) -> NDArray[np.intp]:
        rejected.extend(_rejected(judged, verdicts))
        tally.skipped["other_scheme"] += int(np.count_nonzero(verdicts == Verdict.OTHER_SCHEME))
        return np.flatnonzero(verdicts == Verdict.GOOD)

    mentions, raw_names = _encoded(
        [batch.columns[role] for role in ("source", "target") for batch in linking]
        + [batch.columns["page"] for batch in listing]
    )
    spelling = spell(raw_names, rules.as_urls).folded(rules.level)
    count = sum(map(len, linking))
    ends, listed = mentions[: 2 * count].reshape(2, count), mentions[2 * count :]
    source, target = spelling.places[ends]
    links = Links(source, target, _weights(linking), _context(linking) if rules.level == "page" else None)
    verdicts = spelling.verdicts[ends].max(axis=0)
    if links.weight is not None:
        verdicts[~(np.isfinite(links.weight) & (links.weight >= 0))] = _BAD_WEIGHT
    listed = spelling.places[listed[judge(listing, spelling.verdicts[listed])]]

    names = spelling.names
    if verdicts.any() or spelling.verdicts.any():
        names, links = _without_unused_names(names, links[judge(linking, verdicts)], listed)
    if not rules.keep_self_links and (loops := links.source == links.target).any():
        tally.skipped["self_link"] += int(np.count_nonzero(loops))
        links = links[np.flatnonzero(~loops)]
    tally.links, tally.listed = len(links.source), len(listed)
    if links.context is not None and links.weight is None:  # words are bulky, and counts add up in any order
        links = merge_repeats([links], len(names))

    described = None
    if describing:
        described, verdicts = _described(describing, rules)
        described = described.take(judge(describing, verdicts))
        work = described.nbytes / content.BYTES_A_LINK
        tally.sample += _sample(described["name"], np.arange(len(described)), work, is_page=False)
        tally.described = len(described)
        tally.columns |= set(described.column_names)
    context_bytes = 0 if links.context is None else links.context.nbytes
    tally.sample += _sample(names, links.source, len(links.source) + context_bytes / content.BYTES_A_LINK)
    tally.sample += _sample(names, np.arange(len(names)), len(names))
    tally.columns |= set(() if links.context is None else links.context.column_names)
    if not rules.as_urls:
        words = not_integers(names)
        tally.integers, tally.words, tally.least_word = (
            len(names) - len(words),
            len(words),
            pc.min(words).as_py(),
        )
    tally.rejected, tally.examples = Counter(reason for _, _, reason in rejected), rejected[:EXAMPLES]
    columns = [[row[column] for row in rejected] for column in range(3)]
    return Chunk(names, links, described, pa.record_batch(columns, schema=REJECTED_SCHEMA), tally)


def _encoded(columns: list[pa.Array]) -> tuple[NDArray[np.int32], pa.Array]:
    """The place of every cell among the distinct values, and those values."""
    if not any(map(len, columns)):
        return np.empty(0, np.int32), pa.array([], TEXT)
    if len({cells.type for cells in columns}) > 1:
        columns = [cells.cast(TEXT) for cells in columns]
    encoded = pa.chunked_array(columns).dictionary_encode(null_encoding="encode").combine_chunks()
    return encoded.indices.to_numpy(), encoded.dictionary


def _weights(batches: list[Rows]) -> NDArray[np.float64] | None:
    """Every row's weight, NaN where it is not a number."""
    if not any("weight" in batch.columns for batch in batches):
        return None
    return np.concatenate(
        [numbers(b.columns["weight"]) if "weight" in b.columns else np.ones(len(b)) for b in batches]
    )


def numbers(cells: pa.Array) -> NDArray[np.float64]:
    if not pa.types.is_floating(cells.type):
        text = pc.utf8_trim_whitespace(cells.cast(TEXT))
        cells = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None)
    return np.asarray(cells.cast(pa.float64()).fill_null(np.nan))


def _context(batches: list[Rows]) -> pa.Table | None:
    tables = [content.content_table(batch.columns, content.OF_LINKS) for batch in batches]
    return content.stacked(tables, list(map(len, batches)))


def _described(batches: list[Rows], rules: LinkRules) -> tuple[pa.Table, NDArray[np.uint8]]:
    mentions, raw_names = _encoded([batch.columns["url"] for batch in batches])
    spelling = spell(raw_names, rules.as_urls)
    ranks = np.concatenate([batch.columns.get("rank", np.zeros(len(batch), np.int64)) for batch in batches])
    if rules.level != "page":  # a site says what its root page says
        ranks += depths_of(spelling.names)[spelling.places[mentions]].astype(np.int64) << 8
        spelling = spelling.folded(rules.level)
    tables = [content.content_table(batch.columns, content.OF_PAGES) for batch in batches]
    table = pa.concat_tables(tables, promote_options="default")
    table = table.append_column("name", spelling.names.take(spelling.places[mentions]))
    return table.append_column("rank", pa.array(ranks)), spelling.verdicts[mentions]


def _rejected(batches: Sequence[Rows], verdicts: NDArray[np.uint8]) -> Iterator[tuple[str, str, str]]:
    start = 0
    for batch in batches:
        own = verdicts[start : start + len(batch)]
        start += len(batch)
        bad = np.flatnonzero(own > Verdict.OTHER_SCHEME)
        for row, verdict in zip(batch.as_read(bad), own[bad], strict=True):
            yield row, batch.file, _REASONS[verdict]


def _without_unused_names(names: pa.Array, links: Links, listed: NDArray[np.int32]) -> tuple[pa.Array, Links]:
    used = np.zeros(len(names), bool)
    used[links.source] = used[links.target] = used[listed] = True
    places = np.cumsum(used, dtype=np.int32) - 1
    return names.filter(used), links.between(places, places)


def _sample(names: pa.Array, places: NDArray[np.integer], work: float, is_page: bool = True) -> list[Sampled]:
    if not len(places):
        return []
    chosen = places[np.linspace(0, len(places), _SAMPLES, endpoint=False).astype(int)]
    return [Sampled(name, work / _SAMPLES, is_page) for name in names.take(chosen).to_pylist()]
