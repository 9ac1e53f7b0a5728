"""Bharat and Henzinger's HITS (1998), in which a host has one vote: a ∝ Σ h / k and h ∝ Σ a / l over links.

For a link, k counts the links from its source's host to its target, and l those from its source to its
target's host.
"""

import numpy as np
from pyspark.sql import DataFrame

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.linalg.operators import LinkProduct, Operator
from webcomm_spark.rank.hits.hits_solver import HostLabels
from webcomm_spark.rank.hits.perron import Perron


class HostWeighted(Perron):
    """One vote for each host."""

    def operator(self) -> Operator:
        return LinkProduct("votes", along_links=True)

    def weights(self, links: Links, weights: Vectors, hosts: HostLabels) -> tuple[Vectors, Vectors]:
        numbers = np.unique(hosts, return_inverse=True)[1]

        def shared(by_host: HostLabels, by_page: HostLabels) -> Vectors:
            pairs = numbers[by_host] * self.pages + by_page
            _, places, counts = np.unique(pairs, return_inverse=True, return_counts=True)
            return weights / counts[places]

        return shared(links.source, links.target), shared(links.target, links.source)

    def weights_table(self, graph: WebGraph, links: DataFrame) -> DataFrame:
        if not graph.has_hosts or graph.level != "page":
            raise InputError(
                "--variant host-weighted needs pages that share hosts, and here each page is a host of its own. "
                "Ingest URLs with --level page, or use --variant standard."
            )
        numbered = graph._pages("id", "host").selectExpr("id", "min(id) OVER (PARTITION BY host) AS host")
        sources, targets = (numbered.toDF(end, f"{end}_host") for end in ("src", "dst"))
        return (
            links.join(targets, "dst")
            .join(sources, "src")
            .selectExpr(
                "src",
                "dst",
                "weight / count(*) OVER (PARTITION BY src, dst_host) AS back",
                "weight / count(*) OVER (PARTITION BY src_host, dst) AS forward",
            )
        )
