"""Dense bipartite graphs and their hierarchy (Reddy and Kitsuregawa, 2001).

Each fan gathers the fans that cite the same pages, and their links are pruned until every fan has enough
centers and every center enough fans. At the next level the communities are the fans, each with all the links
of its own. A group is named by the page that it was gathered from; in GROUP_MEMBERS its level is part of the name.
"""

from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from typing import Annotated

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from webcomm_spark.communities.groups import frames
from webcomm_spark.communities.groups.chance import drop_chance_communities
from webcomm_spark.communities.groups.frames import GROUPS, read, to_groups, to_pages, to_self
from webcomm_spark.communities.groups.link_lookup import (
    CHILDREN,
    CUT_GROUPS,
    CUT_LISTS,
    LISTS,
    PARENTS,
    WANTED,
    Lists,
    answer,
    ask,
    best_fans,
    distinct_ends,
    send_both_ways,
    warn_of_cuts,
)
from webcomm_spark.communities.groups.merging import drop_repeats
from webcomm_spark.communities.job import CommunityJob, Measured, Method, group_sizes, numbered
from webcomm_spark.communities.methods.cores import Centers, Fans, MaxInDegree
from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.facts import Counts
from webcomm_spark.core.hashing import shuffle_keys
from webcomm_spark.core.options import Option
from webcomm_spark.core.progress import step
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total, Totals, add_up
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.trawling import filters
from webcomm_spark.trawling.graph_inputs import graph_inputs
from webcomm_spark.trawling.options import LINKS, OPPOSITE, Side, TrawlOptions
from webcomm_spark.trawling.pruning import MAX_PASSES

PARTS = Channel("parts", group=ID, part=ID)
"""The communities of the level below that each one is made of."""

MOST_LEVELS = 8
_SHARD_WORK = 2_000_000  # a shard fetches many times its own links
_GATHERED = Channel("gathered", group=ID, id=ID)
_CITED = Channel("cited", group=ID, id=ID)
_WHOLES = Channel("wholes", group=ID, id=ID, score=GROUPS.schema.field("score").type)
_FAN_PAGES = Channel("fan pages", group=ID, id=ID, score=GROUPS.schema.field("score").type)
_DROPPED_LINKS = Total[int]("dropped")


@dataclass(frozen=True)
class Dense(Method):
    """Like `cores`, but it tolerates missing links and builds a hierarchy."""

    fans: Fans = TrawlOptions.fans
    centers: Centers = TrawlOptions.centers
    max_in_degree: MaxInDegree = TrawlOptions.max_in_degree
    cocitations: Annotated[int, Option("links that a fan must share to be gathered", at_least=1)] = 2
    expansions: Annotated[int, Option("times to gather fans", at_least=1)] = 1
    relaxation: Annotated[
        float, Option("tighten a community that has over so many times --centers", at_least=1)
    ] = 10
    levels: Annotated[int, Option("levels of the hierarchy", at_least=1, at_most=MOST_LEVELS)] = 2

    advice = "Try smaller --fans or --centers, --links all, or a larger --max-in-degree."

    def find(self, job: CommunityJob) -> Measured:
        filtering = TrawlOptions(
            min_fan_hosts=0,
            site=job.trawling_site,
            max_in_degree=self.max_in_degree,
            no_filters=job.links == "all",
        )
        inputs = [*graph_inputs(job.graph, filtering), job.links_input(), job.degrees_input()]
        find = partial(_filter_and_find, filtering, self, job.graph.link_count)
        output = job.run_and_measure(find, inputs, _SHARD_WORK)
        warn_of_cuts(job.facts)
        about = group_sizes(output).selectExpr("`group`", f"int(`group` % {MOST_LEVELS} + 1) AS level")
        parts = numbered(output, output.rows(PARTS, "group long, part long").frame, "part")
        parts = parts.groupBy("group").agg(F.expr("array_sort(collect_list(part)) AS parts"))
        about = about.join(parts, "group", "left").withColumn("parts", F.expr("coalesce(parts, array())"))
        return Measured(output, about)


def _filter_and_find(filtering: TrawlOptions, options: Dense, links: int, runner: Runner) -> Counts:
    filters.apply_filters(runner, filtering, links)
    return find_dense(options, runner) | drop_chance_communities(runner)


def find_dense(options: Dense, runner: Runner) -> Counts:
    """Turn LINKS, at the shards of their centers, into GROUP_MEMBERS and PARTS, and count what the caps cut."""
    cuts: list[Totals] = []
    for level in range(1, options.levels + 1):
        step("communities", f"finding dense bipartite graphs at level {level}")
        _eliminate(options, runner)
        runner.run(_start, LINKS)
        for _ in range(options.expansions):
            cuts.append(runner.run(partial(answer, CHILDREN, again=True), WANTED, CHILDREN))
            runner.run(_cite, _GATHERED, LISTS)
            cuts.append(runner.run(partial(answer, PARENTS, again=True), WANTED, PARENTS))
            cuts.append(runner.run(partial(_gather, options), _GATHERED, _CITED, LISTS))
        cuts.append(runner.run(partial(answer, CHILDREN, again=True), WANTED, CHILDREN))
        runner.run(partial(_prune, options), _GATHERED, LISTS, PARENTS)
        drop_repeats(runner)
        runner.run(partial(_publish_centers, level, level < options.levels), GROUPS)
        if level > 1:
            runner.run(partial(_open_parts, level), _WHOLES, _FAN_PAGES)
        runner.run(partial(_publish_fans, level), _WHOLES)
        runner.run(partial(answer, CHILDREN), WANTED, CHILDREN)
        runner.run(_link_communities, _GATHERED, LISTS)
    return {name: add_up(cuts)[name] for name in (CUT_LISTS, CUT_GROUPS)}


def _eliminate(options: Dense, runner: Runner) -> None:
    """Drop what can be in no dense graph. The links end at the shards of their fans."""
    sides: tuple[Side, Side] = ("center", "fan")
    for number, side in enumerate(islice(cycle(sides), MAX_PASSES + 1)):
        least = options.fans if side == "center" else options.centers
        dropped = runner.run(partial(_drop_thin, side, least), LINKS)[_DROPPED_LINKS]
        if number and side == "center" and not dropped:
            return


def _drop_thin(side: Side, least: int, context: TableContext) -> Messages:
    links = context.receive(LINKS)
    is_thin = _degrees(pd.factorize(links[side].to_numpy())[0]) < least
    context.report(_DROPPED_LINKS, is_thin.sum())
    return context.to_pages(LINKS, links.filter(~is_thin), OPPOSITE[side])


def _degrees(ends: Ints) -> Ints:
    return np.bincount(ends)[ends]


def _start(context: TableContext) -> Messages:
    links = read(context, LINKS)
    fans = links["fan"].unique()
    yield from send_both_ways(context.partitioner, links["fan"].to_numpy(), links["center"].to_numpy())
    yield context.to_self(_GATHERED, _GATHERED.table(group=fans, id=fans))
    yield from ask(context, fans)


def _cite(context: TableContext) -> Messages:
    gathered = read(context, _GATHERED)
    yield to_self(context, _GATHERED, gathered)
    cited = pd.concat(
        [gathered[:0], *(distinct_ends(links)[0] for _, links in Lists(context).follow(gathered))]
    )
    yield to_self(context, _CITED, cited)
    yield from ask(context, cited["id"])


def _gather(options: Dense, context: TableContext) -> Messages:
    fan_parts = [read(context, _GATHERED)]
    for _, links in Lists(context).follow(read(context, _CITED)):
        citing, _ = distinct_ends(links)
        fan_parts.append(best_fans(context, citing[citing["count"] >= options.cocitations]))
    gathered = pd.concat(fan_parts).drop_duplicates()
    # Equal sets give equal results, so only one is kept: the one that `drop_repeats` would choose.
    sets = (
        gathered.assign(mark=shuffle_keys(gathered["id"] + 1)).groupby("group", as_index=False)["mark"].sum()
    )
    sets = (
        sets.assign(tie=shuffle_keys(sets["group"])).sort_values("tie").drop_duplicates("mark", keep="last")
    )
    gathered = gathered[gathered["group"].isin(sets["group"])]
    yield to_self(context, _GATHERED, gathered)
    yield from ask(context, gathered["id"])


def _prune(options: Dense, context: TableContext) -> Messages:
    for fans, links in Lists(context).follow(read(context, _GATHERED)):
        centers, targets = distinct_ends(links)
        sources = links["row"].to_numpy()
        kept = _dense_links(options, pd.factorize(links["group"])[0], sources, targets)
        fans = fans.assign(is_fan=True, count=np.bincount(sources[kept], minlength=len(fans)))
        centers = centers.assign(is_fan=False, count=np.bincount(targets[kept], minlength=len(centers)))
        fans, centers = fans[fans["count"] > 0], centers[centers["count"] > 0]
        for side, other_side in ((fans, centers), (centers, fans)):
            share = side["count"] / side["group"].map(other_side["group"].value_counts())
            yield from to_groups(context.partitioner, GROUPS, side.assign(score=share))


def _dense_links(options: Dense, groups: Ints, sources: Ints, targets: Ints) -> Ints:
    """The links left after pruning. While a group has too many centers, each needs one more fan, if any would stay."""

    def pruned(links: Ints, fans: int) -> Ints:
        while True:
            is_kept = (_degrees(targets[links]) >= fans) & (_degrees(sources[links]) >= options.centers)
            if is_kept.all():
                return links
            links = links[is_kept]

    fans = options.fans
    links, done = pruned(np.arange(len(groups)), fans), [groups[:0]]
    while len(links):
        one_per_center = links[~pd.Series(targets[links]).duplicated().to_numpy()]
        is_wide = np.bincount(groups[one_per_center])[groups[links]] > options.relaxation * options.centers
        fans += 1
        tighter = pruned(links[is_wide], fans)
        done.append(links[~np.isin(groups[links], groups[tighter])])
        links = tighter
    return np.concatenate(done)


def _at_level(groups: pd.Series, level: int) -> pd.Series:
    return groups * MOST_LEVELS + level - 1


def _publish_centers(level: int, has_next: bool, context: TableContext) -> Messages:
    rows = read(context, GROUPS)
    fans, centers = rows[rows["is_fan"]], rows[~rows["is_fan"]]
    yield from frames.send_group_members(
        context.partitioner, centers.assign(group=_at_level(centers["group"], level))
    )
    yield from to_groups(context.partitioner, _WHOLES, fans, "group" if level == 1 else "id")
    if has_next:
        yield to_self(context, _GATHERED, fans)
        yield from ask(context, fans["id"])


def _open_parts(level: int, context: TableContext) -> Messages:
    """Replace each community that acts as a fan by its own fan pages."""
    wholes = read(context, _WHOLES).rename(columns={"id": "part"})
    pages = read(context, _FAN_PAGES).rename(columns={"group": "part"}).drop(columns="score")
    yield from to_groups(context.partitioner, _WHOLES, wholes.merge(pages))
    parts = {"group": _at_level(wholes["group"], level), "part": _at_level(wholes["part"], level - 1)}
    yield to_self(context, PARTS, pd.DataFrame(parts))


def _publish_fans(level: int, context: TableContext) -> Messages:
    fans = read(context, _WHOLES).groupby(["group", "id"], as_index=False)["score"].max()
    yield to_self(context, _FAN_PAGES, fans)
    yield from frames.send_group_members(
        context.partitioner, fans.assign(group=_at_level(fans["group"], level), is_fan=True)
    )


def _link_communities(context: TableContext) -> Messages:
    for _, links in Lists(context).follow(read(context, _GATHERED)):
        cited = distinct_ends(links)[0].rename(columns={"group": "fan", "id": "center"})
        yield from to_pages(context.partitioner, LINKS, cited.assign(site=cited["fan"]), "center")
