"""Mirrors: fans whose links have Jaccard similarity of at least 0.95 with those of a fan of smaller name.

Write each link set with its rarest centers first. Two similar sets then share one of the first
⌊size / 20⌋ + 1 centers of each, so only fans that meet at such a center are compared, and in full.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.arrays import Flags, Ints, offsets_of, ranges, run_starts
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.hashing import popcount
from webcomm_spark.engine.channels import ID, IDS, Channel, columns
from webcomm_spark.engine.sets import Sets
from webcomm_spark.engine.superstep import TableContext
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.trawling.bipartite import BitMasks

MIN_LINKS = 11

NAMES = Channel("names", id=ID, name=pa.large_string())
"""Only for the pages that have at least MIN_LINKS links."""
LINK_SETS = Channel("link sets", fan=ID, name=pa.large_string(), centers=IDS, prefix=IDS)
MIRRORS = Channel("mirrors", fan=ID)


def send_link_sets(context: TableContext, fan: Ints, center: Ints, in_degree: Ints) -> Messages:
    """Send each large link set of this shard's fans to the shards of its rarest centers."""
    large = context.partitioner.degrees(fan) >= MIN_LINKS
    fan_ids, fan_index = np.unique(fan[large], return_inverse=True)
    center_ids, center_index = np.unique(center[large], return_inverse=True)
    popularity = np.zeros(len(center_ids), np.int64)
    popularity[center_index] = in_degree[large]
    rarest = np.argsort(popularity, kind="stable")

    names = context.receive(NAMES).sort_by("id")
    names = names["name"].take(np.searchsorted(names["id"].to_numpy(), fan_ids))
    by_name = pc.sort_indices(names).to_numpy().astype(np.int64)
    fan_ids, names = fan_ids[by_name], names.take(by_name)
    sets = Sets.of_pairs(np.argsort(by_name)[fan_index], np.argsort(rarest)[center_index], len(fan_ids))

    # The first of many equal sets represents them all, so a million copies cost no more than one.
    repeats = sets.repeats()
    yield context.to_self(MIRRORS, MIRRORS.table(fan=fan_ids[repeats]))
    originals = np.flatnonzero(~repeats)
    sets = sets.take(originals)
    lengths = sets.sizes // 20 + 1
    prefixes = Sets(offsets_of(lengths), center_ids[rarest[sets.items[ranges(sets.offsets[:-1], lengths)]]])
    table = LINK_SETS.table(
        fan=fan_ids[originals],
        name=names.take(originals),
        centers=sets.relabel(rarest).sorted().relabel(center_ids).to_arrow(),
        prefix=prefixes.to_arrow(),
    )
    wanted = Sets.of_pairs(
        context.partitioner.shard_of(prefixes.items), prefixes.owners, context.partitioner.shards
    )
    for target in np.flatnonzero(wanted.sizes).tolist():
        rows = wanted[target]
        yield LINK_SETS.to(target, table.take(rows[run_starts(rows)]))


def compare_link_sets(context: TableContext) -> Messages:
    """Find the mirrors among the sets that meet at this shard's centers."""
    table = context.receive(LINK_SETS).sort_by("name")
    sets, prefixes = Sets.from_arrow(table["centers"]), Sets.from_arrow(table["prefix"])
    here = context.partitioner.shard_of(prefixes.items) == context.index
    owner, center = prefixes.owners[here], prefixes.items[here]
    size = sets.sizes[owner]
    remaining = size - (np.flatnonzero(here) - prefixes.offsets[owner])

    # A bucket is the sets of one size that have one center at one position, in order of name.
    order = np.lexsort((remaining, size, center))
    buckets = run_starts(center[order], size[order], remaining[order])
    bucket_centers = center[order][buckets]
    is_mirror = _similar_to_earlier(
        sets.offsets,
        sets.items,
        (owner, remaining, *(np.searchsorted(bucket_centers, center, side) for side in ("left", "right"))),
        (np.append(buckets, len(order)), owner[order], remaining[order]),
    )
    (fans,) = columns(table, "fan")
    return context.to_pages(MIRRORS, MIRRORS.table(fan=fans[is_mirror]), "fan")


@kernel
def _similar_to_earlier(
    offsets: Ints, items: Ints, probes: tuple[Ints, ...], buckets: tuple[Ints, Ints, Ints]
) -> Flags:
    owners, remaining, first_bucket, end_bucket = probes
    bucket_offsets, members, member_remaining = buckets
    is_similar = np.zeros(len(offsets) - 1, np.bool_)
    compared_with = np.zeros(len(is_similar), np.int64)
    sketches = _sketches(offsets, items)
    for probe in range(len(owners)):
        this = owners[probe]
        size = offsets[this + 1] - offsets[this]
        for bucket in range(first_bucket[probe], end_bucket[probe]):
            start = bucket_offsets[bucket]
            both = size + offsets[members[start] + 1] - offsets[members[start]]
            # shared / (both − shared) ≥ 19/20, in whole numbers.
            needed = (19 * both + 38) // 39
            # If this is the first center that two sets share, all the others come after it.
            if min(remaining[probe], member_remaining[start]) < needed:
                continue
            for position in range(start, bucket_offsets[bucket + 1]):
                other = members[position]
                if other >= this or is_similar[this]:
                    break
                close = popcount(sketches[this] ^ sketches[other]) <= both - 2 * needed
                if close and compared_with[other] != this:
                    compared_with[other] = this
                    is_similar[this] = _shared(offsets, items, this, other) >= needed
    return is_similar


@kernel
def _sketches(offsets: Ints, items: Ints) -> BitMasks:
    """Each item flips one bit of its set's word, so two words differ in no more places than their sets."""
    sketches = np.zeros(len(offsets) - 1, np.uint64)
    for index in range(len(sketches)):
        for position in range(offsets[index], offsets[index + 1]):
            bit = (np.uint64(items[position]) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(58)
            sketches[index] ^= np.uint64(1) << bit
    return sketches


@kernel
def _shared(offsets: Ints, items: Ints, this: int, other: int) -> int:
    left, right, count = offsets[this], offsets[other], 0
    while left < offsets[this + 1] and right < offsets[other + 1]:
        difference = items[left] - items[right]
        count += difference == 0
        left += difference <= 0
        right += difference >= 0
    return count
