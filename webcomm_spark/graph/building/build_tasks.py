"""What the tasks of `build_passes.py` do with the messages that they get.

A phase outputs only arrays and tables, and its reports are JSON, so that all of it can be saved.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Ids, grouped
from webcomm_spark.graph import holdings, optional_columns
from webcomm_spark.graph.building import references
from webcomm_spark.graph.building.accounts import Sampled, rejected_table
from webcomm_spark.graph.building.chunks import Chunk, LinkRules, chunks_of
from webcomm_spark.graph.building.dictionary import hashes_of
from webcomm_spark.graph.building.ranges import Numbering, number, range_of, site_table
from webcomm_spark.graph.building.row_hashes import link_sum, page_sums, sum_by_id
from webcomm_spark.graph.link_arrays import Links, merge_repeats
from webcomm_spark.graph.names.hosts import sort_keys
from webcomm_spark.graph.names.urls import NameKind
from webcomm_spark.graph.optional_columns import Origin
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.graph.schemas import REFERENCES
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
    yield Message(
        address, "names", address, Compressed(pa.table({"name": names, "fetched": chunk.is_fetched}))
    )
    tally.sample += _sample(names, np.arange(len(names)), len(names))
    if described is not None:
        yield Message(address, "described", address, Compressed(described))
        work = described.nbytes / optional_columns.BYTES_A_LINK
        tally.sample += _sample(described["name"], np.arange(len(described)), work, is_page=False)
    if chunk.holdings is not None:
        yield Message(address, "holdings", address, chunk.holdings)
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
        chunk.names, chunk.links.source, len(chunk.links) + context_bytes / optional_columns.BYTES_A_LINK
    )


def _sample(names: pa.Array, places: NDArray[np.integer], work: float, is_page: bool = True) -> list[Sampled]:
    count = min(_SAMPLES, len(places))
    chosen = places[np.linspace(0, len(places), count, endpoint=False).astype(int)]
    return [Sampled(name, work / count, is_page) for name in names.take(chosen).to_pylist()]


def ask_for_ids(kind: NameKind, splitters: pa.Array, chunk: Inbox) -> Messages:
    def ranges_of(table: pa.Table) -> NDArray[np.intp]:
        return range_of(sort_keys(table["name"].combine_chunks(), kind), splitters)

    def scatter(name: str, table: pa.Table, ranges: NDArray[np.integer]) -> Messages:
        for address, rows in grouped(ranges):
            yield Message(address, name, chunk.address, Compressed(table.take(rows)))

    names = chunk.one("names")
    yield from scatter(
        "names", names.append_column("row", [np.arange(len(names), dtype=np.int32)]), ranges_of(names)
    )
    for described in chunk.take("described"):
        ranges = ranges_of(described)
        yield from scatter("described", described, ranges)
        if wanted := references.wanted_names(described, ranges):
            yield from scatter("reference queries", wanted, ranges_of(wanted))
    for held in chunk.take("holdings"):
        yield from scatter("holdings", held, hashes_of(held["host"].combine_chunks()) % (len(splitters) + 1))


def number_range(kind: NameKind, inbox: Inbox) -> Messages:
    asked, here = inbox.all("names"), inbox.address
    names, places = number((table["name"].combine_chunks() for table in asked.values()), kind)
    is_fetched = np.zeros(len(names), bool)
    for (chunk, table), chunk_places in zip(asked.items(), places, strict=True):
        yield Message(chunk, "places", here, np.stack([table["row"].to_numpy(), chunk_places]))
        is_fetched[chunk_places[np.asarray(table["fetched"])]] = True
    yield from references.locate(names, inbox)
    columns = {}
    if parts := inbox.take("described"):
        described = pa.concat_tables(parts, promote_options="default")
        described_places = references.places_among(described["name"], names)
        best = optional_columns.best_facts(described, described_places, len(names), optional_columns.OF_PAGES)
        columns = dict(zip(best.column_names, best.columns, strict=True))
        if "fetched" in columns:
            is_fetched |= np.asarray(columns["fetched"].fill_null(False))
        # For a site, `chunks.py` has added a multiple of len(Origin) to the origin.
        is_of_pages_file = described["rank"].to_numpy() % len(Origin) == Origin.PAGES_FILE
        yield Message(DRIVER, "unmatched", here, described_places.filter(is_of_pages_file).null_count)
    yield from send_pages(here, pa.table({"name": names} | columns | {"fetched": is_fetched}), kind)
    if parts := inbox.take("holdings"):
        held = holdings.added_up(parts)
        yield Message(here, "holdings", here, held)
        yield Message(DRIVER, "holdings sizes", here, [len(held), pc.sum(held["captures"]).as_py()])


def send_pages(address: int, pages: pa.Table, kind: NameKind) -> Messages:
    """The messages for the pages of a range, which are in the order of their ids.

    Some columns depend on ids or on the links. They are sent as "unresolved", and `pack_links` resolves them.
    """
    unresolved = [name for name in ("fetched", *REFERENCES) if name in pages.column_names]
    names, content = pages["name"].combine_chunks(), pages.drop_columns(["name", *unresolved])
    yield Message(address, "pages", address, Compressed(pages.drop_columns(unresolved)))
    yield Message(address, "unresolved", address, Compressed(pages.select(unresolved)))
    yield Message(DRIVER, "page hashes", address, page_sums(names, content))
    yield Message(DRIVER, "bytes", address, pages.nbytes)
    sites, outline = site_table(names, kind)
    yield Message(address, "sites", address, sites)
    yield Message(DRIVER, "outline", address, outline)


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
    return pack_links(numbering, graph_work, inbox, merge_repeats(inbox.take("links"), numbering.pages))


def pack_links(numbering: Numbering, graph_work: int, inbox: Inbox, links: Links) -> Messages:
    """For links that are sorted and distinct."""
    here = inbox.address
    whole = numbering.block(here, inbox.one("sites"), links)
    blocks, start, hash_sum = list(whole.cut(graph_work)), 0, 0
    for block in blocks:
        yield Message(block.first, "block", here, block.to_table())
        context = None
        if links.context is not None:
            context = links.context.take(np.arange(start, start := start + len(block.targets)))
            yield Message(block.first, "context", here, Compressed(context))
        hash_sum += link_sum(block, context)
    for pages in inbox.take("unresolved"):
        is_fetched = np.asarray(pages["fetched"]) | (whole.degrees > 0)
        resolved = references.with_ids(
            pages.drop_columns("fetched").append_column("fetched", [is_fetched]), numbering, inbox
        )
        yield Message(here, "resolved", here, Compressed(resolved))
        yield Message(DRIVER, "fetched pages", here, int(np.count_nonzero(is_fetched)))
        hash_sum += sum_by_id(whole.first, resolved)
    yield Message(DRIVER, "link hashes", here, hash_sum)
    yield Message(DRIVER, "bytes", here, 0 if links.context is None else links.context.nbytes)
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
