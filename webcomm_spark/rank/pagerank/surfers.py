"""Surfers that are PageRank's on other links or with other jumps. Each step here changes one thing.

- Relevance r (Richardson and Domingos, 2002): a link is chosen in proportion to r of the page it leads to.
- The general surfer (Diligenti, Gori and Maggini, 2002) moves by d·P + back·B + stay·I, where B is P of the
  reversed links. A move that a page does not offer becomes a jump.
- Voting (Lifantsev, 2000): a page hands its votes v along its links, which keep 1 − d of them and pass on d.
  What is kept is (1−d)·(I − d·Pᵀ)⁻¹Pᵀv, so it is PageRank with the jumps Pᵀv.
"""

from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.facts import Facts
from webcomm_spark.graph.derived_links import DerivedLinks
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.rank.link_tables import as_shares, chosen_links, reversed_links
from webcomm_spark.rank.pagerank.jumps import Jumps, jumps_to
from webcomm_spark.storage.tables.scratch import Scratch


@dataclass(frozen=True)
class Surfer:
    graph: WebGraph
    damping: float
    """The chance of any move but a jump."""
    weighted: bool
    jumps: Jumps | None
    """The teleport vectors, or None for uniform jumps."""
    other_links: DerivedLinks | None = None
    has_chances: bool = False
    """Whether the weights are the chances of each link, and need no scaling."""

    @property
    def links(self) -> DataFrame:
        return self.other_links.links if self.other_links else chosen_links(self.graph, self.weighted)

    @property
    def columns(self) -> list[str]:
        """The name of each column."""
        has_topics = self.jumps and self.jumps.topics
        return (
            [f"topic{index}" for index in range(self.jumps.width)]
            if self.jumps and has_topics
            else ["pagerank"]
        )


def in_reverse(surfer: Surfer) -> Surfer:
    return replace(surfer, other_links=DerivedLinks(reversed_links(surfer.links)))


def steered(surfer: Surfer, relevance: Jumps) -> Surfer:
    targets = relevance.rows.selectExpr("id AS dst", "teleport")
    links = surfer.links.join(targets, "dst").selectExpr("src", "dst", "weight * teleport AS weight")
    return replace(surfer, weighted=True, other_links=DerivedLinks(links))


def general(forward: Surfer, backward: Surfer, back: float, stay: float) -> Surfer:
    moving = forward.damping + back + stay
    links = as_shares(forward.links, forward.damping / moving)
    if back:
        links = links.union(as_shares(backward.links, back / moving))
    if stay:
        links = links.union(forward.graph._pages("id").select("id", "id", F.lit(stay / moving)))
    other_links = DerivedLinks(links, copies=2 if back else 1)
    return replace(forward, damping=moving, weighted=True, other_links=other_links, has_chances=True)


def voting(surfer: Surfer, facts: Facts, scratch: Scratch) -> Surfer:
    shares = as_shares(surfer.links)
    if surfer.jumps is None:
        votes = shares.selectExpr("dst AS id", "string(NULL) AS label", "weight")
    else:
        voters = surfer.jumps.weighted_rows().toDF("src", "label", "votes")
        votes = voters.join(shares, "src", "left").selectExpr(
            "dst AS id", "label", "votes * weight AS weight"
        )
    return replace(
        surfer, jumps=jumps_to(surfer.graph, votes, "no page with a vote has a link", facts, scratch)
    )
