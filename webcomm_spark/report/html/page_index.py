"""The pages that the report can find by name, with their ranks and communities, as compressed JSON."""

import base64
import gzip
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.report.wording import one_line
from webcomm_spark.runtime.spark.workers import Batches, map_batches

ALL_PAGES_UP_TO, PAGES_OF_A_LARGER_GRAPH = 50_000, 10_000
_LONGEST_NAME, _LONGEST_LABEL = 2000, 160


class IndexedRanking(NamedTuple):
    title: str
    scores: DataFrame
    """`id` and `score`."""


class IndexedCommunities(NamedTuple):
    folder: str
    members: DataFrame
    summary: DataFrame | None


@dataclass
class PageIndex:
    pages: int
    chosen_by: str | None
    """The ranking whose top it holds, if it does not hold all pages."""
    data: str
    """In gzip and then Base64, which is safe in HTML whatever the names are."""


def page_index(
    graph: WebGraph, rankings: Sequence[IndexedRanking], communities: Sequence[IndexedCommunities]
) -> PageIndex:
    pages = graph.pages.selectExpr("id", f"left(name, {_LONGEST_NAME}) AS name", "in_degree", "out_degree")
    chosen_by, id_filter = None, None
    if graph.page_count > ALL_PAGES_UP_TO:
        chosen_by, scores = [*rankings, ("in-degree", pages.selectExpr("id", "in_degree AS score"))][0]
        best = scores.orderBy(F.desc("score"), "id").select("id").take(PAGES_OF_A_LARGER_GRAPH)
        id_filter = f"id IN ({', '.join(str(row.id) for row in best)})"
    rows = sorted(pages.where(id_filter or "true").collect())
    ids = [row.id for row in rows]
    content = {
        "names": [one_line(row.name, _LONGEST_NAME) for row in rows],
        "inDegrees": [row.in_degree for row in rows],
        "outDegrees": [row.out_degree for row in rows],
        "rankings": [_ranking(ranking, ids, id_filter) for ranking in rankings],
        "communities": [_communities(each, ids, id_filter) for each in communities],
    }
    packed = gzip.compress(json.dumps(content, separators=(",", ":")).encode(), 6, mtime=0)
    return PageIndex(len(rows), chosen_by, base64.b64encode(packed).decode())


def _ranking(ranking: IndexedRanking, ids: list[int], id_filter: str | None) -> dict[str, Any]:
    """`order` has the indices of the pages, best first. Their scores and positions compress best in that order."""
    scores = ranking.scores.where("abs(score) < double('inf')")
    rows = scores.where(id_filter or "true").collect()
    keys = np.sort(_sort_keys([row.score for row in rows], [row.id for row in rows]))
    if id_filter is None:
        gaps = np.ones(len(keys), np.int64)
    else:
        counts = map_batches(scores, partial(_count_between_keys, keys), "place long, pages long")
        gaps = np.zeros(len(keys), np.int64)
        for place, pages in counts.groupBy("place").sum("pages").collect():
            gaps[place] = pages
    return {
        "title": one_line(ranking.title, 60),
        "order": np.searchsorted(ids, keys.imag).tolist(),
        "scores": [float(f"{-key:.4g}") for key in keys.real],
        "gaps": gaps.tolist(),
    }


def _sort_keys(scores: Any, ids: Any) -> NDArray[np.complex128]:
    """NumPy orders complex numbers by their real part, and then by their imaginary one."""
    return np.asarray(-np.asarray(scores, float) + 1j * np.asarray(ids, float))


def _count_between_keys(keys: NDArray[np.complex128], batches: Batches) -> Iterator[pa.RecordBatch]:
    """For each key, how many pages come after the key before it, and not after it."""
    counts = np.zeros(len(keys) + 1, np.int64)
    for batch in batches:
        counts += np.bincount(
            np.searchsorted(keys, _sort_keys(batch["score"], batch["id"])), minlength=len(counts)
        )
    yield pa.record_batch({"place": np.arange(len(keys)), "pages": counts[:-1]})


def _communities(found: IndexedCommunities, ids: list[int], id_filter: str | None) -> dict[str, Any]:
    """Of a page's several communities, it has the first."""
    part = "min(part)" if "part" in found.members.columns else "min(int(NULL))"
    firsts = found.members.where(id_filter or "true").groupBy("id").agg(F.min("community"), F.expr(part))
    by_id = {page: (community, part) for page, community, part in firsts.collect()}
    numbers, parts = zip(*(by_id.get(page, (None, None)) for page in ids), strict=True) if ids else ((), ())
    described = {}
    if found.summary is not None and by_id:
        wanted = ", ".join(map(str, {community for community, _ in by_id.values()}))
        summaries = found.summary.where(f"size > 1 AND community IN ({wanted})" if id_filter else "size > 1")
        rows = summaries.select("community", "size", "label").take(ALL_PAGES_UP_TO)
        described = {number: [size, one_line(label, _LONGEST_LABEL)] for number, size, label in sorted(rows)}
    return {"folder": one_line(found.folder, 60), "numbers": numbers, "parts": parts, "summaries": described}
