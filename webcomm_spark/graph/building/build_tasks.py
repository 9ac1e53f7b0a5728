"""What the tasks of `build_passes.py` do with the messages that they get.

A phase outputs only arrays and tables, and its reports are JSON, so that all of it can be saved.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Ids, grouped
from webcomm_spark.graph import text_columns
from webcomm_spark.graph.building.accounts import Sampled, rejected_table
from webcomm_spark.graph.building.chunks import Chunk, LinkRules, chunks_of
from webcomm_spark.graph.building.ranges import Numbering, number, range_of, site_table
from webcomm_spark.graph.building.row_hashes import link_sum, page_sums
from webcomm_spark.graph.link_arrays import Links, merge_repeats
from webcomm_spark.graph.names.hosts import sort_keys
from webcomm_spark.graph.names.urls import NameKind
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.storage.tables.messages import DRIVER, Inbox, Message, Messages
from webcomm_spark.storage.tables.serialization import Compressed

_SAMPLES = 128


def send_chunks(rules: LinkRules, addresses: Iterator[int], batches: Iterable[Rows]) -> Messages:
    for chunk in chunks_of(batches, rules):
        address = next(addresses)
        if chunk.links.context is not None and chunk.links.weight is None:
            chunk.links = merge_repeats([chunk.links], len(chunk.names))  # the links' text is bulky
        yield Message(address, "links", address, Compressed(chunk.links.to_table()))
        yield Message(DRIVER, "chunk", address, "names")
        chunk.tally.sample += sample_of_sources(chunk)
        yield from send_names(address, chunk, rules)


def send_names(address: int, chunk: Chunk, rules: LinkRules) -> Messages:
    """The messages for numbering a chunk's names, and its tally and rejected rows."""
    names, described, tally = chunk.names, chunk.described, chunk.tally
    yield Message(address, "names", address, Compressed(pa.table({"name": names})))
    tally.sample += _sample(names, np.arange(len(names)), len(names))
    if described is not None:
        yield Message(address, "described", address, Compressed(described))
        work = described.nbytes / text_columns.BYTES_A_LINK
        tally.sample += _sample(described["name"], np.arange(len(described)), work, is_page=False)
    if not rules.as_urls:
        words = names.filter(pc.invert(pc.match_substring_regex(names, "^-?[0-9]{1,20}$")))
        tally.integers, tally.non_integers = len(names) - len(words), len(words)
        tally.least_non_integer = pc.min(words).as_py()
    yield from send_tally(address, chunk)


def send_tally(address: int, chunk: Chunk) -> Messages:
    if chunk.rejected:
        yield Message(address, "rejected", address, rejected_table(chunk.rejected))
    yield Message(DRIVER, "tally", address, chunk.tally.to_json())


def sample_of_sources(chunk: Chunk) -> list[Sampled]:
    context_bytes = 0 if chunk.links.context is None else chunk.links.context.nbytes
    return _sample(
        chunk.names, chunk.links.source, len(chunk.links) + context_bytes / text_columns.BYTES_A_LINK
    )


def _sample(names: pa.Array, places: NDArray[np.integer], work: float, is_page: bool = True) -> list[Sampled]:
    count = min(_SAMPLES, len(places))
    chosen = places[np.linspace(0, len(places), count, endpoint=False).astype(int)]
    return [Sampled(name, work / count, is_page) for name in names.take(chosen).to_pylist()]


def ask_for_ids(kind: NameKind, splitters: pa.Array, chunk: Inbox) -> Messages:
    def by_range(table: pa.Table) -> Iterator[tuple[int, NDArray[np.intp]]]:
        return grouped(range_of(sort_keys(table["name"].combine_chunks(), kind), splitters))

    names = chunk.one("names")
    for address, rows in by_range(names):
        asked = names.take(rows).append_column("row", pa.array(rows, pa.int32()))
        yield Message(address, "names", chunk.address, Compressed(asked))
    for described in chunk.take("described"):
        for address, rows in by_range(described):
            yield Message(address, "described", chunk.address, Compressed(described.take(rows)))


def number_range(kind: NameKind, inbox: Inbox) -> Messages:
    asked, here = inbox.all("names"), inbox.address
    names, places = number((table["name"].combine_chunks() for table in asked.values()), kind)
    for (chunk, table), chunk_places in zip(asked.items(), places, strict=True):
        yield Message(chunk, "places", here, np.stack([table["row"].to_numpy(), chunk_places]))
    yield Message(here, "pages", here, Compressed(pa.table({"name": names})))
    page_content = None
    if described := inbox.take("described"):
        page_content, unmatched = text_columns.content_of_pages(names, described)
        yield Message(here, "content", here, Compressed(page_content))
        yield Message(DRIVER, "unmatched", here, unmatched)
    yield Message(DRIVER, "page hashes", here, page_sums(names, page_content))
    sites, outline = site_table(names, kind)
    yield Message(here, "sites", here, sites)
    yield Message(DRIVER, "outline", here, outline)


def page_ids(numbering: Numbering, chunk: Inbox) -> Ids:
    """The id of each of a chunk's names, from the answers of the ranges."""
    answers = chunk.all("places")
    ids = np.empty(sum(answer.shape[1] for answer in answers.values()), numbering.id_type)
    for address, (rows, places) in answers.items():
        ids[rows] = places + numbering.firsts[address]
    return ids


def route_links(numbering: Numbering, chunk: Inbox) -> Messages:
    ids = page_ids(numbering, chunk)
    for address, links in (
        Links.from_table(chunk.one("links")).renumbered(ids, ids).by_range(numbering.firsts)
    ):
        yield Message(address, "links", chunk.address, links)


def pack_range(numbering: Numbering, graph_work: int, inbox: Inbox) -> Messages:
    here = inbox.address
    links = merge_repeats(inbox.take("links"), numbering.pages)
    whole = numbering.block(here, inbox.one("sites"), links)
    blocks, start, hash_sum = list(whole.cut(graph_work)), 0, 0
    for block in blocks:
        yield Message(block.first, "block", here, block.to_table())
        context = None
        if links.context is not None:
            context = links.context.take(np.arange(start, start := start + len(block.targets)))
            yield Message(block.first, "context", here, Compressed(context))
        hash_sum += link_sum(block, context)
    yield Message(DRIVER, "link hashes", here, hash_sum)
    yield Message(DRIVER, "borders", here, [block.border for block in blocks])
    yield Message(DRIVER, "linking pages", here, int(np.count_nonzero(whole.degrees)))
    yield Message(here, "out", here, whole.degrees)
    targets, counts = np.unique(whole.targets, return_counts=True)
    cuts = np.searchsorted(targets, numbering.firsts.astype(targets.dtype))
    for address in np.flatnonzero(np.diff(cuts)).tolist():
        span = slice(cuts[address], cuts[address + 1])
        # Delta-encoded, the ids take a byte or two each.
        gaps_and_counts = np.stack([np.diff(targets[span], prepend=numbering.firsts[address]), counts[span]])
        yield Message(address, "in", here, gaps_and_counts.astype(np.min_scalar_type(gaps_and_counts.max())))
    if rejected := inbox.take("rejected") + inbox.take("unmapped"):
        yield Message(here, "rejected", here, pa.concat_tables(rejected))
    yield from (Message(DRIVER, "tally", chunk, tally) for chunk, tally in inbox.all("tally").items())
