"""The pages that the report can find by name, with their ranks and communities, as compressed JSON.

Tasks import this module, so it must not import DuckDB, which a cluster need not have.
"""

import base64
import gzip
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from webcomm_spark.core.arrays import Ints
from webcomm_spark.report.database.sql import is_among
from webcomm_spark.report.queries.rankings import Scores
from webcomm_spark.report.stored import SUMMARY_TABLE, StoredResult
from webcomm_spark.report.wording import one_line

ALL_PAGES_UP_TO, PAGES_OF_A_LARGER_GRAPH = 50_000, 10_000
_LONGEST_NAME, _LONGEST_LABEL, _LONGEST_TITLE = 2000, 160, 60
_IS_FINITE = "abs(score) < CAST('Infinity' AS DOUBLE)"  # NaN counts as greater than infinity


@dataclass
class PageIndex:
    pages: int
    chosen_by: str | None
    """The ranking whose top it holds, if it does not hold all pages."""
    data: str
    """The index in gzip and then Base64, which is safe in HTML whatever the names are."""


def page_index(
    graph: StoredResult, rankings: Sequence[tuple[str, Scores]], communities: Sequence[StoredResult]
) -> PageIndex:
    """Each ranking comes with its title. Of a large graph, the index holds the top of the first ranking."""
    chosen_by, chosen = None, None
    if graph.manifest["counts"]["pages"] > ALL_PAGES_UP_TO:
        chosen_by, scores = rankings[0] if rankings else ("in-degree", Scores(graph, "in_degree"))
        best = scores.best(scores.rows(), PAGES_OF_A_LARGER_GRAPH)
        chosen = graph.database.cached("indexed_pages", f"SELECT id FROM ({best})")
    pages = _only(chosen, graph.projection(["id", "name", "in_degree", "out_degree"], "pages"))
    rows = sorted(
        graph.database.rows(
            f"SELECT id, substr(name, 1, {_LONGEST_NAME}), in_degree, out_degree FROM {pages}"
        )
    )
    ids, names, in_degrees, out_degrees = zip(*rows, strict=True) if rows else ((), (), (), ())
    content = {
        "names": [one_line(name, _LONGEST_NAME) for name in names],
        "inDegrees": in_degrees,
        "outDegrees": out_degrees,
        "rankings": [_ranking(title, scores, ids, chosen) for title, scores in rankings],
        "communities": [_communities(result, ids, chosen) for result in communities],
    }
    packed = gzip.compress(json.dumps(content, separators=(",", ":")).encode(), 6, mtime=0)
    return PageIndex(len(ids), chosen_by, base64.b64encode(packed).decode())


def _only(chosen: str | None, table: str) -> str:
    """SQL for a table's rows of the chosen pages. The hint keeps Spark from shuffling the table."""
    if chosen is None:
        return table
    return f"(SELECT /*+ BROADCAST(chosen) */ * FROM {table} AS pages JOIN {chosen} AS chosen USING (id))"


def _ranking(title: str, scores: Scores, ids: Sequence[int], chosen: str | None) -> Mapping[str, Any]:
    """`order` has the indices of the pages, best first. `gaps` has the differences between their positions.

    Scores and positions compress best in that order.
    """
    database, finite = scores.result.database, f"SELECT score, id FROM {scores.rows()} WHERE {_IS_FINITE}"
    rows = database.rows(f"SELECT score, id FROM {_only(chosen, f'({finite})')}")
    keys = np.sort(_sort_keys([score for score, _ in rows], [page_id for _, page_id in rows]))
    if chosen is None:
        gaps = [1] * len(keys)
    else:  # one pass finds the positions, where a window function would sort all pages in one task
        gaps = database.histogram(finite, partial(_count_between_keys, keys), len(keys))
    return {
        "title": one_line(title, _LONGEST_TITLE),
        "order": np.searchsorted(ids, keys.imag).tolist(),
        "scores": [float(f"{-key:.4g}") for key in keys.real.tolist()],
        "gaps": gaps,
    }


def _sort_keys(scores: ArrayLike, ids: ArrayLike) -> NDArray[np.complex128]:
    """Keys that sort by descending score and then by id, since NumPy compares real parts before imaginary ones."""
    return np.asarray(-np.asarray(scores, float) + 1j * np.asarray(ids, float))


def _count_between_keys(keys: NDArray[np.complex128], pages: pa.RecordBatch) -> Ints:
    """For each key, how many pages sort after the previous key and no later than this one."""
    bins = np.searchsorted(keys, _sort_keys(pages["score"], pages["id"]))
    return np.bincount(bins, minlength=len(keys) + 1)[:-1]


def _communities(result: StoredResult, ids: Sequence[int], chosen: str | None) -> Mapping[str, Any]:
    """A page that is in several communities is indexed with the first."""
    part = "min(part)" if "part" in result.column_names() else "NULL"
    members = _only(chosen, result.projection(["id", "community", "part"]))
    rows = result.database.rows(f"SELECT id, min(community), {part} FROM {members} GROUP BY id")
    numbers = {page_id: community for page_id, community, _ in rows}
    parts = {page_id: part for page_id, _, part in rows}
    summaries = []
    if result.has_summary and rows:
        is_wanted = "true" if chosen is None else is_among("community", set(numbers.values()))
        summaries = result.database.rows(f"""
            SELECT community, size, label FROM {result.table(SUMMARY_TABLE)} WHERE size > 1 AND {is_wanted}
            ORDER BY community LIMIT {ALL_PAGES_UP_TO}""")
    return {
        "folder": one_line(result.path.name, _LONGEST_TITLE),
        "numbers": list(map(numbers.get, ids)),
        "parts": list(map(parts.get, ids)),
        "summaries": {number: [size, one_line(label, _LONGEST_LABEL)] for number, size, label in summaries},
    }
