"""A row for each community, and for each part: its figures, its label and its keywords."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.communities.describe.keywords import KEYWORDS, find_keywords, send_sample, units_of
from webcomm_spark.communities.groups.measuring import PART_SIZES, SIZES
from webcomm_spark.core.arrays import Floats, Ints
from webcomm_spark.engine.arrow_tables import (
    aggregated,
    group_starts,
    join_unique,
    joined_texts,
    shards_of,
    top_k_per_group,
    with_columns,
)
from webcomm_spark.engine.channels import ID, Channel, columns, in_chunks
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.text.terms import WHOLE

_REAL, _WORDS = pa.float64(), pa.list_(pa.string())
_SITES_IN_LABEL, _LONGEST_NAME, _LONGEST_TITLE = 3, 80, 160

_SITES = Channel("sites", community=ID, site=TEXT, weight=ID, degrees=ID)
_VOLUMES = Channel("volumes", community=ID, in_degree=ID, out_degree=ID)
_TITLES = Channel("titles", community=ID, is_not_fan=pa.bool_(), score=_REAL, title=TEXT)

SUMMARY = Channel(
    "summary",
    community=ID,
    label=pa.string(),
    size=ID,
    links=ID,
    density=_REAL,
    conductance=_REAL,
    strength=_REAL,
    keywords=_WORDS,
)
PARTS = Channel("described parts", community=ID, part=pa.int32(), label=pa.string(), size=ID, keywords=_WORDS)


class SummaryOptions(NamedTuple):
    links: int
    """The number of links in the graph."""
    labels_by_folder: bool
    """Whether a label is paths and keywords, rather than hosts and a title."""
    with_folders: bool
    stop_words: list[str]


def send_members(
    non_singletons: int, labels_by_folder: bool, partitioner: Partitioner, batches: Batches
) -> Messages:
    """Send what the summaries need of named members. Only the first `non_singletons` communities get keywords."""
    for members in map(pa.Table.from_batches, in_chunks(batches, lambda batch: 4 * len(batch))):
        yield from _send_sites(partitioner, members)
        is_sampled = (members["sample_weight"].to_numpy() > 0) & (
            members["community"].to_numpy() < non_singletons
        )
        yield from send_sample(partitioner, _with_titles(members.filter(is_sampled)))
        if "title" in members.column_names and not labels_by_folder:
            titled = _with_titles(members)
            titled = titled.filter(pc.not_equal(titled["title"], ""))
            titled = with_columns(
                titled, is_not_fan=pc.not_equal(titled["role"], "fan"), title=_cut(titled["title"])
            )
            yield from _to_communities(
                partitioner, _TITLES, _best_titles(titled.select(_TITLES.schema.names))
            )


def _with_titles(members: pa.Table) -> pa.Table:
    if "title" not in members.column_names:
        return with_columns(members, title=pa.nulls(len(members), TEXT))
    return with_columns(members, title=pc.utf8_trim(_cut(members["title"], _LONGEST_TITLE), " "))


def _cut(texts: pa.ChunkedArray, length: int = _LONGEST_NAME) -> pa.ChunkedArray:
    return pc.utf8_slice_codeunits(texts.cast(TEXT), 0, length)


def _best_titles(titles: pa.Table) -> pa.Table:
    return top_k_per_group(titles, ["community"], ["-is_not_fan", "-score", "-title"], 1)


def _send_sites(partitioner: Partitioner, members: pa.Table) -> Messages:
    is_first, is_fan = members["is_first"].to_numpy(), np.asarray(pc.equal(members["role"], "fan"))
    pages = pa.table(
        {
            "community": members["community"],
            "host": members["host"],
            "name": pc.if_else(pc.is_null(members["host"]), members["name"], None),
            # A fan's host says little of the topic, so it is shown only if there are too few others.
            # Integers add up alike in any order.
            "weight": (members["score"].to_numpy() * 1e9).astype(np.int64) * ~is_fan,
            **{name: members[name].to_numpy() * is_first for name in ("in_degree", "out_degree")},
        }
    )
    hosts = aggregated(pages, ["community", "host", "name"], weight="sum", in_degree="sum", out_degree="sum")
    yield from _to_communities(partitioner, _VOLUMES, _volumes(hosts))
    site = _cut(pc.coalesce(pc.replace_substring_regex(hosts["host"], r"^www\.", ""), hosts["name"]))
    sites = with_columns(hosts, site=site, degrees=pc.add(hosts["in_degree"], hosts["out_degree"]))
    yield from _SITES.scatter(sites, shards_of(site, partitioner.shards))


def _volumes(rows: pa.Table) -> pa.Table:
    return aggregated(rows, ["community"], in_degree="sum", out_degree="sum")


def _to_communities(partitioner: Partitioner, channel: Channel, rows: pa.Table) -> Messages:
    return channel.scatter(rows, shards_of(rows["community"], partitioner.shards))


def summarise(options: SummaryOptions, runner: Runner) -> None:
    """Turn what `send_members` sent, SIZES and PART_SIZES into SUMMARY and PARTS."""
    find_keywords(runner, options.stop_words, options.with_folders)
    runner.run(_gather, _SITES, SIZES, PART_SIZES)
    runner.run(partial(_summarise, options), _SITES, _VOLUMES, _TITLES, SIZES, PART_SIZES, KEYWORDS)


def _gather(context: TableContext) -> Messages:
    sites = aggregated(context.receive(_SITES), ["community", "site"], weight="sum", degrees="sum")
    yield from _to_communities(context.partitioner, _SITES, _leading_sites(sites))
    for channel in (SIZES, PART_SIZES):
        yield from _to_communities(context.partitioner, channel, context.receive(channel))


def _leading_sites(sites: pa.Table) -> pa.Table:
    return top_k_per_group(sites, ["community"], ["-weight", "-degrees", "site"], _SITES_IN_LABEL)


def _summarise(options: SummaryOptions, context: TableContext) -> Messages:
    terms, sites = context.receive(KEYWORDS), _leading_sites(context.receive(_SITES)).combine_chunks()
    if not len(sites):
        return
    starts = group_starts(sites, ["community"])
    lists = pa.LargeListArray.from_arrays(np.r_[starts, len(sites)], sites["site"].chunk(0))
    rows = pa.table({"community": sites["community"].take(starts), "sites": _listed(lists, " · ")})
    for known in (context.receive(SIZES), _volumes(context.receive(_VOLUMES))):
        rows = join_unique(rows, known, "community")
    rows = _with_terms(rows, WHOLE, terms)
    if options.labels_by_folder:
        labels = _labels(rows, rows["sites"])
    else:
        titles = join_unique(rows, _best_titles(context.receive(_TITLES)), "community", left=True)["title"]
        labels = joined_texts(rows["sites"], pc.utf8_rtrim(titles, " "), ": ")
    rows = with_columns(rows, label=labels, **_figures(rows, options.links))
    yield context.to_self(SUMMARY, rows.select(SUMMARY.schema.names).cast(SUMMARY.schema))

    parts = context.receive(PART_SIZES)
    parts = _with_terms(parts, parts["part"].to_numpy(), terms)
    parts = with_columns(parts, label=_labels(parts, pa.nulls(len(parts), TEXT)).fill_null(""))
    yield context.to_self(PARTS, parts.select(PARTS.schema.names).cast(PARTS.schema))


def _with_terms(rows: pa.Table, parts: Ints | int, terms: pa.Table) -> pa.Table:
    rows = with_columns(rows, unit=units_of(rows["community"].to_numpy(), parts))
    rows = join_unique(rows, terms, "unit", left=True)
    return with_columns(rows, keywords=rows["keywords"].fill_null(pa.scalar([], _WORDS)))


def _listed(lists: pa.Array | pa.ChunkedArray, separator: str) -> pa.Array | pa.ChunkedArray:
    return pc.binary_join(lists.cast(pa.large_list(TEXT)), pa.scalar(separator, TEXT))


def _labels(rows: pa.Table, fallback: pa.Array | pa.ChunkedArray) -> pa.ChunkedArray:
    folders, words = (
        pc.if_else(pc.equal(text, ""), None, text)
        for text in (_listed(rows["folders"], " · "), _listed(rows["keywords"], ", "))
    )
    return joined_texts(pc.coalesce(folders, fallback), words, ": ")


def _figures(rows: pa.Table, all_links: int) -> dict[str, Floats]:
    size, links, links_in, links_out = columns(rows, "size", "links", "in_degree", "out_degree")
    volume, expected = links_in + links_out, links_in.astype(float) * links_out / max(all_links, 1)
    smaller_side = np.minimum(volume, 2 * all_links - volume)
    with np.errstate(divide="ignore", invalid="ignore"):
        likelihood_ratio = np.where(links > 0, links * np.log(links / expected), 0) - links + expected
        return {
            "density": np.where(size > 1, np.minimum(links / size / (size - 1), 1), 0),
            "conductance": np.where(smaller_side != 0, (volume - 2 * links) / smaller_side, 0),
            # The log-likelihood ratio of a Poisson count, with the sign of its excess over `expected`. It grows with
            # a community's size, so without the divisor large, loose ones would come before small, tight ones.
            "strength": np.sign(links - expected) * likelihood_ratio / np.sqrt(size),
        }
