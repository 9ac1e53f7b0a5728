"""Groups of pages that are used for the same things: centroid clustering by the cosine of P(z|p).

The clustering takes one page at a time, so it runs on a bounded number of pages, the most visited.
Then every page joins the most similar of the centroids, in parallel.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.arrays import Floats, Ints, Vectors
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.listings import Listing
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

MAX_CLUSTERED_PAGES, MAX_PASSES = 5000, 50
_BATCH_ROWS = 1024
_SCHEMA = "group long, id long, name string, host string, visits long, similarity double"


def page_groups(members: DataFrame, threshold: float, facts: Facts, scratch: Scratch) -> DataFrame:
    """A row for each page that is in a group. Groups are numbered from the most visited."""
    pages = members.groupBy("id", "name", "host", "visits").agg(
        F.collect_list(F.struct("community", "posterior")).alias("factors")
    )
    factors, page_count = facts.counts["communities"], facts.counts["pages"]
    # Ids are in order of folder, so breaking ties by id would leave whole sections out.
    busiest = (
        pages.orderBy(F.desc("visits"), F.xxhash64("id"))
        .select("visits", "factors")
        .take(MAX_CLUSTERED_PAGES)
    )
    vectors = _vectors(
        pa.array([[factor.asDict() for factor in page["factors"]] for page in busiest]), factors
    )
    groups, has_settled = cluster(vectors, threshold)
    centroids = np.zeros((groups.max() + 1, factors))
    np.add.at(centroids, groups, vectors)
    by_visits = np.argsort(-np.bincount(groups, [page["visits"] for page in busiest]), kind="stable")
    table = scratch.cache(
        Table(pages).map(partial(_join_nearest, centroids[by_visits], threshold), _SCHEMA).frame
    )
    ((grouped, group_count),) = table.agg(F.count("*"), F.count_distinct("group")).collect()
    facts.counts |= {"groups": group_count, "ungrouped_pages": page_count - grouped}
    if not has_settled:
        facts.warn_of_cap(f"Pages still moved between groups after {MAX_PASSES} passes, which is the cap.")
    if page_count > MAX_CLUSTERED_PAGES:
        facts.warn_of_cap(
            f"The groups were formed from the {MAX_CLUSTERED_PAGES:,} most visited pages, which is the cap. The "
            f"others joined the most similar group, except for {page_count - grouped:,} that none was similar to.",
        )
    explanation = "Pages in one group are used for the same things. `similarity` is to the group's centroid."
    columns = ["group", "name", "visits", "similarity"]
    facts.add_listing(Listing("_groups", "Groups of pages", columns, ["-visits", "name"], explanation))
    return table


def cluster(vectors: Vectors, threshold: float) -> tuple[Ints, bool]:
    """Each vector's group, and whether a pass came in which none moved.

    In turn, each leaves its group and joins that of the most similar centroid above the threshold, or starts one.
    """
    groups, sums = np.full(len(vectors), -1), np.zeros((0, vectors.shape[1]))
    sizes: list[int] = []
    for _ in range(MAX_PASSES):
        before = groups.copy()
        for row, vector in enumerate(vectors):
            if (old := groups[row]) >= 0:
                sizes[old] -= 1
                sums[old] = sums[old] - vector if sizes[old] else 0
            cosines = _cosines(vector[None], sums)[0]
            if cosines.max(initial=0) > threshold:
                new = cosines.argmax()
            elif old >= 0 and not sizes[old]:
                new = old
            else:
                new, sums = len(sizes), np.vstack([sums, np.zeros_like(vector)])
                sizes.append(0)
            groups[row] = new
            sizes[new] += 1
            sums[new] += vector
        if has_settled := np.array_equal(groups, before):
            break
    return np.unique(groups, return_inverse=True)[1], has_settled


def _cosines(vectors: Vectors, centroids: Vectors) -> Floats:
    """Rounded, since the last bits of a matrix product depend on how its rows are batched."""
    norms = np.outer(np.linalg.norm(vectors, axis=1), np.linalg.norm(centroids, axis=1))
    return np.asarray(np.round(vectors @ centroids.T / np.where(norms, norms, 1), 12))


def _vectors(lists: pa.Array, factors: int) -> Vectors:
    vectors = np.zeros((len(lists), factors))
    communities, posteriors = map(np.asarray, lists.flatten().flatten())
    vectors[np.asarray(pc.list_parent_indices(lists)), communities] = posteriors
    return vectors


def _join_nearest(centroids: Vectors, threshold: float, batches: Batches) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for start in range(0, len(batch), _BATCH_ROWS):
            pages = batch.slice(start, _BATCH_ROWS)
            cosines = _cosines(_vectors(pages["factors"], centroids.shape[1]), centroids)
            page_columns = {name: pages[name] for name in ("id", "name", "host", "visits")}
            joined = {"group": cosines.argmax(axis=1), **page_columns, "similarity": cosines.max(axis=1)}
            yield pa.record_batch(joined).filter(cosines.max(axis=1) > threshold)
