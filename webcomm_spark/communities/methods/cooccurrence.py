"""More centers like the seeds, by Murata's co-occurrence method (2000).

The fans are the pages that link to all the centers. The page that most of them link to becomes a center, which
leaves fewer fans, and so on while enough are left. Fans only shrink, so one pass over the links finds all that a set
of seeds needs, and one shard then grows it.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import combinations
from typing import Annotated

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.communities.groups.frames import read, send_group_members
from webcomm_spark.communities.job import CommunityJob, Measured, Method
from webcomm_spark.communities.methods.cores import Fans
from webcomm_spark.communities.methods.seed_sets import SeedSets, require_seeds, seed_sets
from webcomm_spark.core.arrays import Ints, offsets_of
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Counts
from webcomm_spark.core.options import Option
from webcomm_spark.core.progress import step
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.inputs import rows_by_key
from webcomm_spark.engine.sets import Sets
from webcomm_spark.engine.shards import LinkSelection, select_links
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.graph.csr_blocks import read_blocks
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.trawling.options import TrawlOptions

FAN_LINKS = Channel("fan links", group=ID, fan=ID, id=ID, name=pa.large_string())
"""The links of each set's fans, with the names of their targets. Each seed also has a row whose fan is `NO_FAN`."""
NO_FAN = -1

_MOST_SEEDS = 100_000  # every task holds all seeds
_MOST_PAIRWISE_SEEDS = 100  # in one set of seeds
_SETS_WITH_FEW_FANS = Total[int]("sets_with_few_fans")
_EXHAUSTED_SETS = Total[int]("exhausted_sets")


@dataclass(frozen=True)
class SeedGrowth:
    """How a set of seeds is grown. Tasks get this, since the method's seeds may be a DataFrame."""

    fans: int
    pairwise: bool = False

    def run_size(self, seeds: int) -> int:
        """How many of a set's seeds a run starts from."""
        return min(seeds, 2) if self.pairwise else seeds


@dataclass(frozen=True)
class Cooccurrence(Method):
    """What else belongs with some examples."""

    seeds: SeedSets = None
    fans: Fans = TrawlOptions.fans
    pairwise: Annotated[bool, Option("grow from every pair of seeds, for seeds that share few fans")] = False
    max_pages: Annotated[int, Option("most fans of a set", at_least=1, at_most=10_000_000)] = 20_000

    def __post_init__(self) -> None:
        require_seeds("cooccurrence", self.seeds)

    def find(self, job: CommunityJob) -> Measured:
        growth = SeedGrowth(self.fans, self.pairwise)
        seeds = seed_sets(job, self.seeds).selectExpr("key AS `group`", "id", "origin").distinct()
        seeds = job.scratch.cache(seeds, eager=False)
        listed = _collected(seeds, growth)
        links = _fans(job, listed, growth, self.max_pages).select(
            "group", "fan", F.explode("targets").alias("id")
        )
        links = links.unionByName(seeds.selectExpr("`group`", f"bigint({NO_FAN}) AS fan", "id"))
        step("communities", "growing each set of seeds")
        fan_links = rows_by_key(FAN_LINKS, job.graph._with_names(Table(links), ["name"]), "group")
        output = job.run_and_measure(partial(grow_sets, growth), [fan_links, job.links_input()])
        _warn_of_sets_that_did_not_grow(job, growth, listed["group"].value_counts().max())
        return Measured(output, seeds.select("group", "origin").distinct())


def _warn_of_sets_that_did_not_grow(job: CommunityJob, growth: SeedGrowth, largest_set: int) -> None:
    facts = job.facts
    if count := facts.counts["sets_with_few_fans"]:
        is_external = job.links == "external" and job.graph.has_hosts
        ways = ["--pairwise"] if largest_set > 2 and not growth.pairwise else []
        if is_external:
            ways.append("--links all")
        facts.warn(
            f"{count:,} set(s) of seeds did not grow: fewer than {growth.fans} page(s) "
            f"{'on other hosts ' if is_external else ''}link to "
            f"{'any two' if growth.pairwise else 'all'} of their seeds.\n"
            f"Try {', '.join([*ways, 'other seeds'])}, or a smaller --fans."
        )
    if count := facts.counts["exhausted_sets"]:
        facts.warn(
            f"{count:,} set(s) of seeds did not grow: no other page has links from {growth.fans} of their fans.\n"
            "Try a smaller --fans."
        )


def _collected(seeds: DataFrame, growth: SeedGrowth) -> pd.DataFrame:
    if (count := seeds.count()) > _MOST_SEEDS:
        raise InputError(
            f"--seeds lists {count:,} pages, and this method takes at most {_MOST_SEEDS:,}. Split it by its sets."
        )
    rows = pd.DataFrame(
        [tuple(row) for row in seeds.select("group", "id").collect()], columns=["group", "id"]
    )
    if growth.pairwise and (largest := rows["group"].value_counts().max()) > _MOST_PAIRWISE_SEEDS:
        raise InputError(
            f"--pairwise runs from every pair of seeds, so a set may have at most {_MOST_PAIRWISE_SEEDS}, and one "
            f"has {largest:,}. Give fewer, or group them by a column `set`."
        )
    return rows


def _fans(job: CommunityJob, seeds: pd.DataFrame, growth: SeedGrowth, most: int) -> DataFrame:
    """`group`, `fan` and its `targets`, for at most so many fans of each set."""
    find_fans = partial(fans_in_blocks, seeds, growth, job.link_selection())
    step("communities", "finding the fans of the seeds")
    fan_table = job.graph._csr.blocks().map(find_fans, "group long, fan long, targets array<long>")
    fans = job.scratch.cache_table(fan_table).frame
    job.facts.counts["sampled_sets"] = sampled = (
        fans.groupBy("group").count().where(f"count > {most}").count()
    )
    if not sampled:
        return fans
    job.facts.warn_of_cap(
        f"{sampled:,} set(s) of seeds have more than {most:,} fans, and were grown from a sample of that size.\n"
        "Raise --max-pages to use them all."
    )
    place = F.expr("row_number() OVER (PARTITION BY `group` ORDER BY xxhash64(fan), fan)")
    return fans.withColumn("place", place).where(f"place <= {most}")


def fans_in_blocks(
    seeds: pd.DataFrame, growth: SeedGrowth, view: LinkSelection, batches: Batches
) -> Iterator[pa.RecordBatch]:
    """The pages that link to as many seeds of a set as a run starts from. A page's link to itself never counts."""
    (seed_rows, ids), (set_columns, groups) = (pd.factorize(seeds[name]) for name in ("id", "group"))
    sets_of_seeds = scipy.sparse.csr_array((np.ones(len(seeds), np.int64), (seed_rows, set_columns)))
    needed = np.array([growth.run_size(size) for size in np.bincount(set_columns)])
    view = LinkSelection("between_pages") if view.links == "all" else view
    for block in read_blocks(batches):
        is_kept, degrees = select_links(block, view)
        lists = Sets(offsets_of(degrees), block.targets[is_kept].astype(np.int64))
        places = ids.get_indexer(lists.items)
        ends = lists.owners[places >= 0], places[places >= 0]
        to_seeds = scipy.sparse.csr_array(
            (np.ones(len(ends[0]), np.int64), ends), shape=(len(lists), len(ids))
        )
        counts = (to_seeds @ sets_of_seeds).tocoo()
        if (is_fan := counts.data >= needed[counts.col]).any():
            fans = counts.row[is_fan].astype(np.int64)
            targets = lists.take(fans).to_arrow().cast(pa.list_(ID))
            yield pa.record_batch(
                {"group": groups[counts.col[is_fan]], "fan": block.first + fans, "targets": targets}
            )


def grow_sets(growth: SeedGrowth, runner: Runner) -> Counts:
    """Turn FAN_LINKS into GROUP_MEMBERS, and count the sets that did not grow."""
    totals = runner.run(partial(_grow_sets, growth), FAN_LINKS)
    return {name: totals[name] for name in (_SETS_WITH_FEW_FANS, _EXHAUSTED_SETS)}


def _grow_sets(growth: SeedGrowth, context: TableContext) -> Messages:
    grown_sets = []
    for group, links in read(context, FAN_LINKS).groupby("group"):
        members = _members(growth, _Fans(links), context)
        grown_sets.append(members.assign(group=group))
    return send_group_members(context.partitioner, pd.concat(grown_sets))


class _Fans:
    """The links of one set's fans. Their targets are numbered in the order of their names."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.target_ids = rows.drop_duplicates("id").sort_values("name")["id"].to_numpy()
        targets, is_link = pd.Index(self.target_ids).get_indexer(rows["id"]), rows["fan"].to_numpy() != NO_FAN
        self.ids, fans = np.unique(rows["fan"].to_numpy()[is_link], return_inverse=True)
        self.seeds = sorted(targets[~is_link].tolist())
        self.children = Sets.of_pairs(fans, targets[is_link], len(self.ids))
        self._parents = Sets.of_pairs(targets[is_link], fans, len(self.target_ids))

    def enlarge(self, seeds: Sequence[int], fewest_fans: int) -> tuple[list[int], Ints]:
        """The centers that are added to the seeds, in order, and the fans that are left."""
        fans, added = reduce(np.intersect1d, (self._parents[seed] for seed in seeds)), list[int]()
        pages, counts = np.unique(self.children.take(fans).items, return_counts=True)
        counts[np.isin(pages, seeds)] = 0
        while counts.max(initial=0) >= fewest_fans:
            # Adding a page that all the fans link to loses no fan, so all such pages are added together.
            best = (
                np.flatnonzero(counts == len(fans))
                if counts.max() == len(fans)
                else counts.argmax(0, keepdims=True)
            )
            added += pages[best].tolist()
            stays = np.isin(fans, self._parents[added[-1]])
            np.subtract.at(counts, np.searchsorted(pages, self.children.take(fans[~stays]).items), 1)
            fans, counts[best] = fans[stays], 0
        return added, fans


def _members(growth: SeedGrowth, graph: _Fans, context: TableContext) -> pd.DataFrame:
    """The members of one grown set, as `is_fan`, `id` and `score`."""
    starts = combinations(graph.seeds, growth.run_size(len(graph.seeds)))
    runs = [graph.enlarge(seeds, growth.fans) for seeds in starts]
    viable = [(added, fans) for added, fans in runs if len(fans) >= growth.fans]
    scores: dict[int, float]
    if len(runs) == 1:
        added, fans = runs[0]
        scores = {page: 1 - place / (len(added) + 1) for place, page in enumerate(added, 1)}
    else:
        times = Counter(page for added, _ in viable for page in added)
        scores = {page: count / (len(viable) + 1) for page, count in times.items()}
        fans = np.unique(np.concatenate([fans for _, fans in viable or runs]))
    scores |= dict.fromkeys(graph.seeds, 1)
    context.report(_SETS_WITH_FEW_FANS, int(not viable))
    context.report(_EXHAUSTED_SETS, int(bool(viable) and len(scores) == len(graph.seeds)))
    links = graph.children.take(fans)
    linked = np.bincount(links.owners[np.isin(links.items, list(scores))], minlength=len(fans))
    return pd.DataFrame(
        {
            "is_fan": np.repeat([False, True], [len(scores), len(fans)]),
            "id": np.r_[graph.target_ids[list(scores)], graph.ids[fans]],
            "score": np.r_[list(scores.values()), linked / len(scores)],
        }
    )
