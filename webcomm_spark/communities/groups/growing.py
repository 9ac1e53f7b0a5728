"""Growing groups of fans and centers by HITS on their neighbourhoods (Kumar and others, 1999).

The hubs of a neighbourhood are the fans and the pages that link to two of the centers. Its authorities are
the centers and all that the fans link to. There are very many small neighbourhoods, so those of a shard take
their power steps together, as the blocks of one matrix.
"""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from webcomm_spark.communities.groups.frames import GROUPS, is_among, read, to_self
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
)
from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.facts import Counts
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.storage.tables.messages import Messages

_HUBS = Channel("hubs", group=ID, id=ID)

STEPS = 10
_SHARE_OF_MEDIAN = 0.5


def grow(runner: Runner) -> Counts:
    """Add to each of GROUPS the pages that score nearly as high as its members. This consumes PARENTS and CHILDREN."""
    runner.run(_ask_for_parents, GROUPS)
    cut_lists = runner.run(partial(answer, PARENTS), WANTED, PARENTS)[CUT_LISTS]
    cut_groups = runner.run(_choose_hubs, GROUPS, LISTS)[CUT_GROUPS]
    cut_lists += runner.run(partial(answer, CHILDREN), WANTED, CHILDREN)[CUT_LISTS]
    runner.run(_score, GROUPS, _HUBS, LISTS)
    return {"cut_lists": cut_lists, "cut_groups": cut_groups}


def _ask_for_parents(context: TableContext) -> Messages:
    rows = read(context, GROUPS).drop_duplicates(["group", "is_fan", "id"])
    yield to_self(context, GROUPS, rows)
    yield from ask(context, rows.loc[~rows["is_fan"], "id"])


def _choose_hubs(context: TableContext) -> Messages:
    rows = read(context, GROUPS)
    yield to_self(context, GROUPS, rows)
    hub_parts = [rows.loc[rows["is_fan"], ["group", "id"]]]
    for _, links in Lists(context).follow(rows[~rows["is_fan"]]):
        parents, _ = distinct_ends(links)
        hub_parts.append(best_fans(context, parents[parents["count"] >= 2]))
    hubs = pd.concat(hub_parts).drop_duplicates()
    yield to_self(context, _HUBS, hubs)
    yield from ask(context, hubs["id"])


def _score(context: TableContext) -> Messages:
    rows, hubs = read(context, GROUPS), read(context, _HUBS)
    centers = rows.loc[~rows["is_fan"], ["group", "id"]]
    hubs["is_own"] = is_among(hubs, rows[rows["is_fan"]])
    for hub_chunk, links in Lists(context).follow(hubs):
        chunk_centers = centers[centers["group"].between(*hub_chunk["group"].iloc[[0, -1]])]
        ends, targets = distinct_ends(links)
        sources = links["row"].to_numpy()
        ends["is_own"] = is_among(ends, chunk_centers)
        is_near = ends["is_own"].to_numpy().copy()
        is_near[targets[hub_chunk["is_own"].to_numpy()[sources]]] = True
        hub, authority = _hits(hub_chunk, ends, sources[is_near[targets]], targets[is_near[targets]])
        # A center is unlinked only where a list was cut, or the cores have other links.
        unlinked = chunk_centers[~is_among(chunk_centers, ends)]
        yield to_self(context, GROUPS, unlinked.assign(is_fan=False, score=0.0))
        yield to_self(context, GROUPS, _members(hub_chunk.assign(is_fan=True, score=hub)))
        yield to_self(context, GROUPS, _members(ends.assign(is_fan=False, score=authority)))


def _hits(
    hubs: pd.DataFrame, authorities: pd.DataFrame, sources: Ints, targets: Ints
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Hub and authority scores by power iteration from each group's centers, scaled so that its best score is 1."""
    hub_blocks, blocks = (pd.factorize(side["group"])[0] for side in (hubs, authorities))
    hub, authority = np.zeros(len(hubs)), authorities["is_own"].to_numpy(float)
    for _ in range(STEPS):
        hub = _scaled(np.bincount(sources, authority[targets], len(hubs)), hub_blocks)
        authority = _scaled(np.bincount(targets, hub[sources], len(authorities)), blocks)
    return hub, authority


def _scaled(scores: NDArray[np.number], blocks: Ints) -> NDArray[np.float64]:
    best = np.full(len(blocks), np.finfo(float).tiny)
    np.maximum.at(best, blocks, scores)
    return np.asarray(scores / best[blocks])


def _members(side: pd.DataFrame) -> pd.DataFrame:
    usual = side["group"].map(side[side["is_own"]].groupby("group")["score"].median())
    return side[side["is_own"] | (side["score"] > _SHARE_OF_MEDIAN * usual)]
