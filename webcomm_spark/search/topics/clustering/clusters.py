"""The clusters of one query's roots, as tables: which root is in which, and what each cluster is about."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from scipy import sparse

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.listings import Listing
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.rank.hits.subgraph import hubs_and_authorities
from webcomm_spark.search.subgraphs.neighbourhood import Neighbourhood
from webcomm_spark.search.topics.clustering.centroid import MOST_PASSES, cluster_by_centroids
from webcomm_spark.search.topics.clustering.matrix import cluster_by_cuts
from webcomm_spark.search.topics.clustering.similarity import RootSimilarity, page_weights
from webcomm_spark.search.topics.clustering.tree import Cluster
from webcomm_spark.text.words import joined, readable, words_of

ClusterMethod = Literal["centroid", "matrix"]

_METHODS: dict[ClusterMethod, Callable[[RootSimilarity, bool], Cluster]] = {
    "centroid": cluster_by_centroids,
    "matrix": cluster_by_cuts,
}
_KEYWORDS, _LEADING_PAGES = 4, 2


@dataclass
class RootClusters:
    method: ClusterMethod
    overlap: bool = False
    stop_words: Sequence[str] = ()

    schemas: ClassVar[dict[str, str]] = {
        "clusters": "cluster string, id long, name string, host string",
        "cluster_summary": (
            "cluster string, depth long, size long, keywords array<string>, leading array<string>, settled boolean"
        ),
    }
    listings: ClassVar[tuple[Listing, ...]] = (
        Listing(
            "_cluster_summary",
            "Clusters of the roots",
            ["query", "cluster", "size", "keywords", "leading"],
            ["query", "depth", "-size", "cluster"],
            "The pages that match a query, sorted by their links into its senses. Cluster 0.1 is a part of cluster 0.",
        ),
        Listing(
            "_clusters", "Clusters", ["query", "cluster", "name"], ["query", "cluster", "id"], is_detail=True
        ),
    )

    def __call__(self, base: Neighbourhood) -> dict[str, pa.Table]:
        roots = np.flatnonzero(base.is_seed)
        roots = roots[np.argsort(base.pages["rank"].take(roots).to_numpy(), kind="stable")]
        weights = page_weights(*hubs_and_authorities(len(base), base.sources, base.targets))
        tree = _METHODS[self.method](RootSimilarity.of(base.matrix(), weights, roots), self.overlap)
        clusters = dict(tree.descendants())
        # A root is listed only with the deepest clusters that hold it. The clusters above are prefixes of their paths.
        direct_members = [_not_passed_down(cluster) for cluster in clusters.values()]
        members = base.rows(roots[np.concatenate(direct_members)])
        paths = np.repeat(list(clusters), list(map(len, direct_members)))
        return {
            "clusters": members.add_column(0, "cluster", [paths]),
            "cluster_summary": self._summary(base, roots, tree, clusters),
        }

    def _summary(
        self, base: Neighbourhood, roots: Ints, tree: Cluster, clusters: dict[str, Cluster]
    ) -> pa.Table:
        pages, degrees = base.pages.take(roots), np.bincount(base.targets, minlength=len(base))[roots]
        names, (words, has_word) = pages["name"].to_pylist(), self._words(pages)
        everywhere, rows = has_word.sum(axis=0), []
        for path, cluster in clusters.items():
            size, inside = len(cluster.roots), has_word[cluster.roots].sum(axis=0)
            # A keyword is on a greater share of the cluster's roots than of the other roots.
            excess = inside / size - (everywhere - inside) / max(len(roots) - size, 1)
            candidates = np.flatnonzero((excess > 0) & (inside >= min(size, 2)))
            keywords = candidates[np.argsort(-excess[candidates], kind="stable")[:_KEYWORDS]]
            leading = cluster.roots[np.argsort(-degrees[cluster.roots], kind="stable")[:_LEADING_PAGES]]
            rows.append(
                {
                    "cluster": path,
                    "depth": path.count(".") + 1,
                    "size": size,
                    "keywords": [words[number] for number in keywords],
                    "leading": [names[root] for root in leading],
                    "settled": clusters.get(path.rpartition(".")[0], tree).is_settled,
                }
            )
        return pa.Table.from_pylist(rows)

    def _words(self, pages: pa.Table) -> tuple[list[str], sparse.csr_array]:
        """The words of the pages' titles and names, and a matrix that says which page has which."""
        pages = pages.set_column(1, "name", readable(pages["name"].combine_chunks()))
        words = words_of(joined(pages, [name for name in ("title", "name") if name in pages.column_names]))
        distinct = pc.unique(words.terms.filter(pc.match_substring_regex(words.terms, r"\pL{3}"))).sort()
        stop_words = words_of(pa.array(self.stop_words, TEXT)).terms
        distinct = distinct.filter(pc.invert(pc.is_in(distinct, stop_words)))
        places = words.places_in(distinct)
        entries = (words.rows[places >= 0], places[places >= 0])
        counts = sparse.csr_array((np.ones(len(entries[0])), entries), (len(pages), len(distinct)))
        return distinct.to_pylist(), counts.sign()


def warn_if_unsettled(summary: DataFrame, facts: Facts) -> None:
    if count := summary.where("NOT settled").select("query").distinct().count():
        facts.warn_of_cap(
            f"for {count:,} of the queries, roots were still changing cluster after {MOST_PASSES} passes. "
            "`settled` is false for those clusters in _cluster_summary."
        )


def _not_passed_down(cluster: Cluster) -> Ints:
    return np.setdiff1d(cluster.roots, [root for child in cluster.children for root in child.roots])
