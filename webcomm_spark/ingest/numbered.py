"""Numbered graphs: links between ids, and a list of vertices that gives each id its name.

Neither list fits one task. Vertices go to a bucket by their id; each chunk of links asks the buckets for the
names of its distinct ids, and so turns into ordinary links between names.
"""

import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.graph.hosts import has_known_suffix
from webcomm_spark.graph.names import TEXT, Level
from webcomm_spark.graph.raw import LinkSource, Rows, sampled
from webcomm_spark.graph.reading import read_sources
from webcomm_spark.runtime import progress
from webcomm_spark.runtime.arrays import grouped
from webcomm_spark.runtime.spark import messages
from webcomm_spark.runtime.spark.messages import Inbox, Message, Messages, inboxes, map_inboxes
from webcomm_spark.runtime.spark.scratch import Scratch
from webcomm_spark.runtime.spark.workers import Batches, parallelism

BUCKET_BYTES = 16 << 20
"""Of stored input, for each bucket."""

_ENDS = ("source", "target")


def named_source(
    links: Sequence[LinkSource], vertices: Sequence[LinkSource], stored_bytes: int, scratch: Scratch
) -> LinkSource:
    """The links with names in place of ids, and every vertex as a page. It lasts as long as `scratch`."""
    names = sampled(vertices, "name")
    level: Level | None = None
    if are_reversed_hosts(names):
        level = "domain" if sampled(vertices, "count") else "host"
        progress.note("ingest", f"the vertices are {level}s with their labels reversed")
    sample = [Rows("", {"page": pa.array(names or sampled(vertices, "id"), TEXT)})]

    progress.step("ingest", "reading the vertices and the links between their ids")
    buckets = 1 + stored_bytes // BUCKET_BYTES
    sent, _ = read_sources([*links, *vertices], partial(_send, buckets, level is not None), scratch)
    tasks = buckets if buckets == 1 else max(buckets, parallelism(sent.sparkSession))
    # Chunks have addresses from 0 up, and buckets below the driver's.
    asked = sent.where("address < 0").repartition(tasks, "address").sortWithinPartitions("address")
    answered = map_inboxes(asked, _look_up).union(sent.where("address >= 0"))
    by_lot = answered.repartition(tasks, "address").sortWithinPartitions("address")
    return LinkSource(by_lot, _read, lambda: sample, messages.SETTINGS, level)


def are_reversed_hosts(names: Sequence[str]) -> bool:
    """Whether names are written as Common Crawl writes hosts, `com.example.www`."""
    labels = [name.split(".") for name in names if re.fullmatch(r"[\w-]+(\.[\w-]+)+", name)]
    backward = sum(has_known_suffix(".".join(reversed(own))) for own in labels)
    forward = sum(has_known_suffix(".".join(own)) for own in labels)
    # `com.google` is a host both ways. But a list has fewer top-level domains than other labels.
    firsts, lasts = (len({own[end] for own in labels}) for end in (0, -1))
    return backward > 0.8 * len(names) and (backward, lasts) > (forward, firsts)


def _bucket_of(ids: pa.Array, buckets: int) -> NDArray[np.int64]:
    if buckets == 1:
        return np.zeros(len(ids), np.int64)
    is_integer = pc.match_substring_regex(ids, "^[0-9]{1,18}$")
    keys = np.array(pc.if_else(is_integer, ids, "0").cast(pa.int64()), np.uint64)
    is_text = pc.invert(is_integer)
    keys[np.flatnonzero(is_text)] = [zlib.crc32(text.encode()) for text in ids.filter(is_text).to_pylist()]
    mixed = (keys * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)  # ids often share a step
    return (mixed % np.uint64(buckets)).astype(np.int64)


def _send(buckets: int, is_reversed: bool, address: int, chunk: list[Rows]) -> Messages:
    def to_buckets(name: str, table: pa.Table) -> Messages:
        for bucket, rows in grouped(_bucket_of(table["id"].combine_chunks(), buckets)):
            yield Message(messages.DRIVER - 1 - bucket, name, address, table.take(rows))

    kept, vertices, ends = [], [], []
    for rows in chunk:
        if "id" in rows.columns:
            ids = rows.columns["id"].cast(TEXT).fill_null("")
            names = rows.columns.get("name", ids).cast(TEXT).fill_null("")
            names = _unreversed(names) if is_reversed else names
            rows = replace(rows, columns={"id": ids, "name": names})
            rows = rows.rejecting(
                pc.or_(pc.equal(ids, ""), pc.equal(names, "")), "an id or a name is missing"
            )
            files = pa.DictionaryArray.from_arrays(np.zeros(len(rows), np.int32), [rows.file])
            vertices.append(pa.table(rows.columns | {"file": files}))
            rows = replace(rows, columns={})
        elif "source" in rows.columns:
            ends += [rows.columns[end].cast(TEXT) for end in _ENDS]
        # A slice would be pickled with all that it is cut from.
        columns = {role: pa.concat_arrays([cells]) for role, cells in rows.columns.items()}
        kept.append(replace(rows, columns=columns, lines=None))
    yield Message(address, "rows", address, kept)
    if vertices:
        yield from to_buckets("vertices", pa.concat_tables(vertices))
    if ends:
        yield from to_buckets("ids", pa.table({"id": pc.unique(pa.chunked_array(ends)).drop_null()}))


def _unreversed(names: pa.Array) -> pa.Array:
    labels = pc.split_pattern(names, ".")
    edges = labels.offsets.to_numpy()
    mirrored = np.repeat(edges[:-1] + edges[1:] - 1, np.diff(edges)) - np.arange(edges[-1])
    return pc.binary_join(pa.ListArray.from_arrays(edges, labels.values.take(mirrored)), pa.scalar(".", TEXT))


def _look_up(bucket: Inbox) -> Messages:
    parts = list(bucket.all("vertices").values())
    if not parts:
        return
    vertices = (
        pa.concat_tables(parts).unify_dictionaries().sort_by([("id", "ascending"), ("name", "ascending")])
    )
    ids, names, files = (vertices[column].combine_chunks() for column in ("id", "name", "file"))
    firsts = pc.index_in(ids, ids).to_numpy()
    is_first = firsts == np.arange(len(ids))
    clashes = pc.not_equal(names, names.take(firsts)).to_numpy(zero_copy_only=False)
    listed = [Rows("", skipped=Counter(repeated_vertex=int(np.count_nonzero(~is_first & ~clashes))))]
    for file, rows in grouped(files.indices.to_numpy()):
        path, bad = files.dictionary[file].as_py(), rows[clashes[rows]]
        shown = Rows(path, {"id": ids, "name": names}).as_read(bad)
        unreadable = [(row, "the id is listed with another name too") for row in shown]
        listed.append(Rows(path, {"page": names.take(rows[is_first[rows]])}, unreadable=unreadable))
    yield Message(bucket.address, "rows", bucket.address, listed)

    if asked := bucket.all("ids"):
        places = pc.index_in(pa.concat_tables(asked.values())["id"], ids)
        start = 0
        for chunk, table in asked.items():
            own = places[start : (start := start + len(table))].combine_chunks()
            yield Message(chunk, "names", bucket.address, table.append_column("name", names.take(own)))


def _read(batches: Batches) -> Iterator[Rows]:
    nothing = pa.table({"id": pa.array([], TEXT), "name": pa.array([], TEXT)})
    for inbox in inboxes(batches):
        chunk: list[Rows] = inbox.one("rows")
        known = pa.concat_tables([nothing, *inbox.all("names").values()])
        names = known["name"].combine_chunks()
        ends = [rows.columns[end].cast(TEXT) for rows in chunk if "source" in rows.columns for end in _ENDS]
        places, start = pc.index_in(pa.chunked_array(ends, TEXT), known["id"].combine_chunks()), 0
        for rows in chunk:
            if "source" in rows.columns:
                found = {
                    end: names.take(places[start + at * len(rows) :][: len(rows)].combine_chunks())
                    for at, end in enumerate(_ENDS)
                }
                start += 2 * len(rows)
                is_unknown = pc.or_(*map(pc.is_null, found.values()))
                rows = rows.rejecting(is_unknown, "an id is not among the vertices")
                named = {end: cells.filter(pc.invert(is_unknown)) for end, cells in found.items()}
                rows = replace(rows, columns=rows.columns | named)
            yield rows
