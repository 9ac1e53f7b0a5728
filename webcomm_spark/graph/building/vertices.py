"""Numbered graphs: links between ids, and a list of vertices that gives each id its name.

Neither list fits one task, and no link ever carries a name. Vertices go to a bucket by their id, and its names
get page ids in the same way as a chunk's. Each chunk of links then asks the buckets for the pages behind its ids.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.arrays import Ints, grouped, offsets_of
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.strings import Bytes, buffers_of
from webcomm_spark.graph.building.accounts import (
    REASONS,
    SKIPPED_AS,
    RejectedRow,
    Sampled,
    Tally,
    rejected_table,
)
from webcomm_spark.graph.building.build_tasks import page_ids, sample_of_sources, send_names, send_tally
from webcomm_spark.graph.building.chunks import LinkRules, chunk_of, chunks_of
from webcomm_spark.graph.building.ranges import Numbering
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.graph.names.accents import composed
from webcomm_spark.graph.names.hosts import with_labels_reversed
from webcomm_spark.graph.names.urls import LAST_SKIPPED, TEXT, Verdict
from webcomm_spark.graph.rows.raw_rows import LinkSource, Rows
from webcomm_spark.storage.tables.messages import DRIVER, Inbox, Message, Messages
from webcomm_spark.storage.tables.serialization import Compressed

FIRST_BUCKET = DRIVER - 1
"""Buckets have the addresses from here down, and chunks those from 0 up."""

_ZERO = ord("0")
_LEAST_SAMPLE_TO_REFUSE, _SAMPLING_MARGIN = 1000, 0.2


@dataclass
class NumberedGraph:
    links: Sequence[LinkSource]
    vertices: Sequence[LinkSource]
    """Their rows have `id` and perhaps `name`. `sample()` has the names in the column `page`."""
    are_reversed: bool
    """Whether the names are hosts with their labels reversed."""
    buckets: int
    are_fetched: bool = True
    """Whether every vertex counts as fetched."""


def send_vertices(buckets: int, are_reversed: bool, address: int, batches: list[Rows]) -> Messages:
    tables, leftovers = [], []
    for rows in batches:
        if "id" in rows.columns:
            ids = composed(rows.columns["id"].cast(TEXT).fill_null(""))
            names = composed(rows.columns.get("name", ids).cast(TEXT).fill_null(""))
            names = with_labels_reversed(names) if are_reversed else names
            rows = replace(rows, columns={"id": ids, "name": names})
            is_missing = pc.or_(pc.equal(ids, ""), pc.equal(names, ""))
            rows = rows.rejecting(is_missing, "an id or a name is missing")
            files = pa.DictionaryArray.from_arrays(np.zeros(len(rows), np.int32), [rows.file])
            tables.append(pa.table(rows.columns | {"file": files}))
        leftovers.append(replace(rows, columns={}))
    yield from send_tally(address, chunk_of(leftovers, LinkRules(False, "page", True)))
    if tables:
        vertices = pa.concat_tables(tables).unify_dictionaries().combine_chunks()
        ids, places = _with_buckets(vertices["id"].combine_chunks(), buckets)
        vertices = vertices.set_column(0, "id", ids)
        for bucket, bucket_rows in grouped(places):
            yield Message(FIRST_BUCKET - bucket, "vertices", address, Compressed(vertices.take(bucket_rows)))


def send_links(buckets: int, rules: LinkRules, addresses: Iterator[int], batches: Iterable[Rows]) -> Messages:
    """A chunk's ids are put in the order of their buckets, so that the answers only need to be concatenated."""
    for chunk in chunks_of(batches, rules._replace(as_urls=False, keep_self_links=True)):
        address = next(addresses)
        chunk.tally.listed = 0  # a matrix lists its indices, but only vertices are pages
        yield from send_tally(address, chunk)
        if not len(chunk.links):
            continue
        ids, own_buckets = _with_buckets(chunk.names, buckets)
        places, start = np.empty(len(ids), np.int32), 0
        for bucket, rows in grouped(own_buckets):
            places[rows] = np.arange(start, start := start + len(rows))
            yield Message(FIRST_BUCKET - bucket, "asked", address, pa.table({"id": ids.take(rows)}))
        yield Message(
            address, "links", address, Compressed(chunk.links.renumbered(places, places).to_table())
        )
        files = pa.table({"start": list(chunk.files), "file": list(chunk.files.values())})
        yield Message(address, "files", address, files)
        yield Message(DRIVER, "chunk", address, "ids")
        yield Message(DRIVER, "sources", address, sample_of_sources(chunk))


def _with_buckets(ids: pa.Array, buckets: int) -> tuple[pa.Array, Ints]:
    """The ids, as integers if all of them are canonical decimal numbers, and the bucket of each."""
    keys = _integers_or_hashes(*buffers_of(ids))
    if len(keys) and keys.min() >= 0:
        ids = pa.array(keys.astype(np.uint32) if keys.max() < 2**32 else keys)
    # A multiplicative hash, since the ids may all be multiples of one number.
    mixed = (keys.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    return ids, ((mixed * np.uint64(buckets)) >> np.uint64(32)).view(np.int64)


@kernel
def _integers_or_hashes(offsets: Ints, data: Bytes) -> Ints:
    """The value of up to 18 digits with no leading zero. For any other text, a negative hash."""
    keys = np.empty(len(offsets) - 1, np.int64)
    for row in range(len(keys)):
        start, stop, value = offsets[row], offsets[row + 1], np.int64(0)
        is_plain = 0 < stop - start <= 18 and (data[start] != _ZERO or stop - start == 1)
        for at in range(start, stop):
            digit = np.int64(data[at]) - _ZERO
            is_plain &= 0 <= digit <= 9
            value = value * 10 + digit
        if not is_plain:
            value = np.int64(0)
            for at in range(start, stop):
                value = (value * 131 + np.int64(data[at])) & (2**55 - 1)
        keys[row] = value if is_plain else -1 - value
    return keys


def _ids_of(tables: Iterable[pa.Table]) -> pa.Array:
    """The tables' ids concatenated, as integers if all are."""
    parts = [part for table in tables for part in table["id"].chunks]
    kind = pa.int64() if all(pa.types.is_integer(part.type) for part in parts) else TEXT
    return pa.chunked_array([part.cast(kind) for part in parts], kind).combine_chunks()


def _look_up(ids: pa.Array, known: pa.Array, values: Ints) -> Ints:
    """The value that goes with each id among the known ones, or the negated `Verdict.UNKNOWN_ID`."""
    if ids.type != known.type:
        ids, known = ids.cast(TEXT), known.cast(TEXT)
    places: Ints = pc.index_in(ids, known).fill_null(len(known)).to_numpy()
    return np.append(values, -Verdict.UNKNOWN_ID)[places]


def chunk_of_bucket(rules: LinkRules, are_fetched: bool, source_sample: pa.Table, bucket: Inbox) -> Messages:
    """Make a chunk of a bucket's names. The sampled sources that it has go to the driver, by name."""
    parts, here = bucket.take("vertices"), bucket.address
    vertices = pa.concat_tables([part.drop_columns("id") for part in parts]).unify_dictionaries()
    vertices = vertices.add_column(0, "id", _ids_of(parts))
    if pc.count_distinct(vertices["id"]).as_py() < len(vertices):
        vertices = vertices.sort_by("name")  # the least name wins, in any order of the input
    ids, names, files = (vertices[column].combine_chunks() for column in ("id", "name", "file"))
    firsts = pc.index_in(ids, ids).to_numpy()
    is_first = firsts == np.arange(len(ids))
    clashes = pc.not_equal(names, names.take(firsts)).to_numpy(zero_copy_only=False)
    batches = [Rows("", skipped=Counter(repeated_vertex=int(np.count_nonzero(~is_first & ~clashes))))]
    listed = []
    for file, rows in grouped(files.indices.to_numpy()):
        path = files.dictionary[file].as_py()
        shown = Rows(path, {"id": ids, "name": names}).as_read(rows[clashes[rows]])
        unreadable = [(row, "the id is listed with another name too") for row in shown]
        listed.append(rows[is_first[rows]])
        batches.append(Rows(path, {"page": names.take(listed[-1])}, unreadable=unreadable))
    chunk, ids = chunk_of(batches, rules), ids.take(np.concatenate(listed))
    chunk.is_fetched &= are_fetched
    yield Message(here, "vertices", here, pa.table({"id": ids, "place": chunk.listed}))
    places = _look_up(source_sample["id"].combine_chunks(), ids, chunk.listed.astype(np.int64))
    sampled = zip(
        chunk.names.take(places[places >= 0]), source_sample["work"].filter(places >= 0), strict=True
    )
    chunk.tally.sample += [Sampled(name.as_py(), work.as_py(), True) for name, work in sampled]
    yield Message(DRIVER, "known sources", here, np.flatnonzero(places != -Verdict.UNKNOWN_ID).tolist())
    yield from send_names(here, chunk, rules)


def refuse_if_unrelated(source_sample: pa.Table, known: Iterable[list[int]], max_rejected: float) -> None:
    """Stop early if a large sample shows far too many unknown ids. Counting them would store a row for each link.

    `known` has the rows of the sample that each bucket has found.
    """
    if len(source_sample) < _LEAST_SAMPLE_TO_REFUSE:
        return
    work, is_unknown = source_sample["work"].to_numpy(), np.ones(len(source_sample), bool)
    for rows in known:
        is_unknown[rows] = False
    if (share := work[is_unknown].sum() / work.sum()) > max_rejected + _SAMPLING_MARGIN:
        example = source_sample["id"].filter(is_unknown)[0].as_py()
        raise InputError(
            f"About {share:.0%} of the links come from ids that are not among the vertices, such as {example[:80]!r}.\n"
            "Check that --vertices has all the files of this graph's vertices, or raise --max-rejected."
        )


def answer_chunks(numbering: Numbering, bucket: Inbox) -> Messages:
    """Tell each chunk the page behind each of its ids, or a negated `Verdict` if there is none."""
    asked, known, pages = bucket.all("asked"), pa.array([], pa.int64()), np.empty(0, np.int64)
    for vertices in bucket.take("vertices"):
        known, pages = _ids_of([vertices]), vertices["place"].to_numpy().astype(np.int64)
        pages[pages >= 0] = page_ids(numbering, bucket)[pages[pages >= 0]]
    answers = _look_up(_ids_of(asked.values()), known, pages)
    answers = answers.astype(np.int32 if numbering.pages < 2**31 else np.int64)
    offsets = offsets_of(np.array([len(table) for table in asked.values()], np.int64))
    for chunk, start, stop in zip(asked, offsets, offsets[1:], strict=False):
        yield Message(chunk, "answers", bucket.address, answers[start:stop])


def route_links(numbering: Numbering, keep_self_links: bool, chunk: Inbox) -> Messages:
    """Send a chunk's links to their ranges. Only now is it known which count, so a second tally corrects the first."""
    # The addresses of buckets descend, so their answers are reversed to get the order of the chunk's ids.
    here, pages = chunk.address, np.concatenate(chunk.take("answers")[::-1])
    raw_links = Links.from_table(chunk.one("links"))
    links, tally = raw_links.renumbered(pages, pages), Tally(Counter(), [])
    relay_range = (here + (here >> 32)) % numbering.ranges  # it forwards rejected rows and the tally
    least = np.minimum(links.source, links.target)
    is_kept = least >= 0
    if not is_kept.all():
        for verdict, reason in SKIPPED_AS.items():
            tally.skipped[reason] = int(np.count_nonzero(least == -verdict))
        if len(bad := np.flatnonzero(least < -LAST_SKIPPED)):
            rejected = _rejected(chunk, raw_links, bad, -least[bad])
            tally.count_rejected(rejected)
            # Named apart, so that these do not replace the rows that the chunk rejected when it was read.
            yield Message(relay_range, "unmapped", here, rejected_table(rejected))
    if not keep_self_links:
        is_loop = is_kept & (links.source == links.target)
        tally.skipped["self_link"] = int(np.count_nonzero(is_loop))
        is_kept ^= is_loop
    if not is_kept.all():
        links = links[np.flatnonzero(is_kept)]
        tally.links = len(links) - len(raw_links)
        yield Message(relay_range, "tally", here, tally.to_json())
    for address, range_links in links.by_range(numbering.firsts):
        yield Message(address, "links", here, range_links)


def _rejected(chunk: Inbox, links: Links, rows: Ints, verdicts: Ints) -> list[RejectedRow]:
    ids, files = _ids_of(chunk.take("asked")[::-1]), chunk.one("files")
    columns = {"source": ids.take(links.source[rows]), "target": ids.take(links.target[rows])}
    if links.weight is not None:
        columns["weight"] = pa.array(links.weight[rows])
    paths = files["file"].take(np.searchsorted(files["start"].to_numpy(), rows, side="right") - 1).to_pylist()
    shown = Rows("", columns).as_read(np.arange(len(rows)))
    return list(zip(shown, paths, map(REASONS.__getitem__, verdicts), strict=True))
