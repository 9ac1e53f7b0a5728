"""Community directories: sets of folders that are used together in sessions.

A session uses the folder of each page that it visits, and every folder above that. Two folders are joined if
enough sessions use both and neither lies in the other. The maximal cliques are the communities.

Spark does all the counting. The driver sees only the most used folders, whose number is capped, and their pairs.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Annotated

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy import sparse

from webcomm_spark.core import progress
from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option
from webcomm_spark.graph.names.hosts import hosts_of
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.usage.community_labels import SUMMARY_SCHEMA, labels_of
from webcomm_spark.usage.sessions import Sessions

MAX_FOLDERS, MAX_DEPTH = 1000, 16
_BATCH_CELLS = 1 << 22  # sessions times cliques
_MEMBERS_SCHEMA = "community long, role string, id long, name string, host string, score double"

Clique = tuple[int, ...]
"""Folders by their place among the most used, in ascending order."""
Counting = Callable[[sparse.csr_array, Ints], Ints]
"""From a matrix that has a row for each set of folders, and the sessions that used each set, to some counts."""


@dataclass(frozen=True)
class Directories:
    """The folders that visitors use together."""

    min_share: Annotated[
        float, Option("least share of the sessions that must use both of two folders", above=0, at_most=1)
    ] = 0.01
    max_cliques: Annotated[int, Option("most communities to list", at_least=1, at_most=10_000)] = 1000

    def find(self, sessions: Sessions, facts: Facts, scratch: Scratch) -> Result:
        least = max(math.ceil(round(self.min_share * sessions.count, 6)), 1)
        with facts.timed("count"):
            progress.step("usage", f"counting the folders of {sessions.count:,} sessions")
            sets = scratch.cache(_folder_sets(sessions.visits))
            uses = _most_used(sets, least, facts)
            folders = list(uses)
            together = _counted(sets, folders, _pair_counts, len(folders) ** 2, least).reshape(
                len(folders), len(folders)
            )
        with facts.timed("solve"):
            progress.step("usage", "listing cliques")
            cliques, raised = maximal_cliques(_without_nested_pairs(together, folders), self.max_cliques)
            counting = partial(_clique_counts, cliques)
            in_part, whole = _counted(sets, folders, counting, 2 * len(cliques), 1).reshape(2, -1)
        if raised is not None:
            facts.details["min_share_used"] = raised / sessions.count
            facts.warn_of_cap(
                f"There are more than --max-cliques {self.max_cliques:,} communities. Only pairs of folders "
                f"that at least {raised / sessions.count:.2%} of the sessions use were kept, which gives "
                f"{len(cliques):,}.\n"
                "Raise --max-cliques to see more.",
            )
        if not cliques:
            facts.warn(
                f"No two folders are used together in {least:,} of the {sessions.count:,} sessions, unless one lies "
                "in the other. Lower --min-share, or try --method plsa, which needs no folders."
            )
        order = sorted(range(len(cliques)), key=lambda at: (-in_part[at], -whole[at], cliques[at]))
        names = [[folders[folder] for folder in cliques[at]] for at in order]
        summary = [
            (
                community,
                label,
                len(cliques[at]),
                int(in_part[at]) / sessions.count,
                int(whole[at]) / sessions.count,
            )
            for community, (at, label) in enumerate(zip(order, labels_of(names), strict=True))
        ]
        hosts = hosts_of(pa.array(folders, TEXT)).to_pylist()
        members = [
            (
                community,
                "member",
                folder,
                folders[folder],
                hosts[folder] or None,
                uses[folders[folder]] / sessions.count,
            )
            for community, at in enumerate(order)
            for folder in cliques[at]
        ]
        facts.counts |= {"folders": len(folders), "communities": len(summary), "members": len(members)}
        table = sets.sparkSession.createDataFrame
        side_tables = {"summary": table(summary, f"{SUMMARY_SCHEMA}, whole_share double").coalesce(1)}
        return Result(
            Table(table(members, _MEMBERS_SCHEMA).coalesce(1)),
            facts,
            {name: Table(frame) for name, frame in side_tables.items()},
        )


def _folder_sets(visits: DataFrame) -> DataFrame:
    """Each distinct set of `folders`, with the number of `sessions` that used just those."""
    innermost = F.regexp_extract("name", r"^((https?:/)?/[^?]*/|/)", 1)
    by_session = visits.groupBy("session").agg(F.sort_array(F.collect_set(innermost)).alias("innermost"))
    root = "if(startswith(folder, '/'), 1, 3)"  # how many slashes a site's root has
    slashes = f"sequence({root}, least(size(split(folder, '/')) - 1, {root} + {MAX_DEPTH}))"
    above = f"transform({slashes}, count -> concat(substring_index(folder, '/', count), '/'))"
    folders = f"array_distinct(flatten(transform(array_remove(innermost, ''), folder -> {above})))"
    return by_session.groupBy("innermost").count().selectExpr(f"{folders} AS folders", "count AS sessions")


def _most_used(sets: DataFrame, least: int, facts: Facts) -> dict[str, int]:
    """The session count of each folder that has enough, most used first. No other folder can be in a frequent pair."""
    uses = sets.selectExpr("explode(folders) AS folder", "sessions").groupBy("folder").sum("sessions")
    busiest = uses.orderBy(F.desc("sum(sessions)"), "folder").take(MAX_FOLDERS + 1)
    if not busiest:
        raise InputError(
            "The log's pages are neither URLs nor paths, so they lie in no folders.\n"
            "Check the column of the URL (see --columns), or use --method plsa."
        )
    enough = [(folder, sessions) for folder, sessions in busiest if sessions >= least]
    if len(enough) > MAX_FOLDERS:
        facts.warn_of_cap(
            f"Only the {MAX_FOLDERS:,} most used folders were paired, which is the cap. Raise --min-share.",
        )
    if any(folder.count("/") - (1 if folder.startswith("/") else 3) == MAX_DEPTH for folder, _ in enough):
        facts.warn_of_cap(
            f"Folders were counted to a depth of {MAX_DEPTH}, which is the cap, and some reach it."
        )
    return dict(enough[:MAX_FOLDERS])


def _counted(sets: DataFrame, folders: list[str], counting: Counting, size: int, least: int) -> Ints:
    """The `size` counts that `counting` makes, added up over all sessions. Counts below `least` are 0."""
    counts = np.zeros(size, np.int64)
    if size:
        parts = Table(sets).map(partial(_count, folders, counting, size), "place long, count long").frame
        sums = parts.groupBy("place").agg(F.sum("count").alias("count")).where(f"count >= {least}")
        for place, count in sums.collect():
            counts[place] = count
    return counts


def _count(folders: list[str], counting: Counting, size: int, batches: Batches) -> Iterator[pa.RecordBatch]:
    counts, known = np.zeros(size, np.int64), pa.array(folders)
    for batch in batches:
        places = np.asarray(pc.index_in(batch["folders"].flatten(), known).fill_null(-1))
        cells = np.asarray(pc.list_parent_indices(batch["folders"]))[places >= 0], places[places >= 0]
        used = sparse.csr_array((np.ones(len(cells[0]), np.int64), cells), (len(batch), len(folders)))
        counts += counting(used, np.asarray(batch["sessions"]))
    yield pa.record_batch({"place": np.flatnonzero(counts), "count": counts[counts > 0]})


def _pair_counts(used: sparse.csr_array, sessions: Ints) -> Ints:
    """The upper triangle of the matrix of sessions that use both of two folders."""
    together: Ints = (used.T @ used.multiply(sessions[:, None])).toarray()
    return np.triu(together, 1).ravel()


def _clique_counts(cliques: Sequence[Clique], used: sparse.csr_array, sessions: Ints) -> Ints:
    """For each clique the sessions that use two or more of its folders, and then for each those that use all."""
    sizes = np.array(list(map(len, cliques)))
    cells = np.concatenate(cliques), np.repeat(np.arange(len(cliques)), sizes)
    members = sparse.csr_array((np.ones(sizes.sum(), np.int64), cells), (used.shape[1], len(cliques)))
    counts, step = np.zeros((2, len(cliques)), np.int64), max(_BATCH_CELLS // len(cliques), 1)
    for start in range(0, len(sessions), step):
        shared = (used[start : start + step] @ members).tocoo()
        for row, counted in enumerate((shared.data >= 2, shared.data == sizes[shared.col])):
            np.add.at(counts[row], shared.col[counted], sessions[start + shared.row[counted]])
    return counts.ravel()


def _without_nested_pairs(together: Ints, folders: Sequence[str]) -> Ints:
    lies_in = np.array([[one.startswith(other) for other in folders] for one in folders], bool)
    return np.where((lies_in | lies_in.T).reshape(together.shape), 0, together)


def maximal_cliques(weights: Ints, most: int) -> tuple[list[Clique], int | None]:
    """The maximal cliques of two or more nodes and, if there are too many, the least weight of the edges kept.

    The lightest edges then go until the cliques are few enough, since the first ones found would be arbitrary. Only if
    the heaviest edges alone make too many is the list cut.
    """
    import networkx as nx  # here, since it would add to the start of every task

    def cliques_from(least: int) -> list[Clique]:
        graph = nx.Graph(np.argwhere(weights >= least).tolist())
        return [tuple(sorted(clique)) for clique in islice(nx.find_cliques(graph), most + 1)]

    if len(cliques := cliques_from(1)) <= most:
        return cliques, None
    levels = np.unique(weights[weights > 0]).tolist()
    fitting = bisect_left(
        levels, True, hi=len(levels) - 1, key=lambda least: len(cliques_from(least)) <= most
    )
    return cliques_from(levels[fitting])[:most], levels[fitting]
