"""Companion: the authorities among a page's siblings, by host-weighted HITS on its parents and their children.

This is the form without the page's own children, which Toyoda and Kitsuregawa (2001) call Companion−.
"""

from dataclasses import dataclass

import numpy as np

from webcomm_spark.core.arrays import Floats
from webcomm_spark.rank.hits.subgraph import hubs_and_authorities
from webcomm_spark.search.options import ChildLimit, ParentLimit, Site
from webcomm_spark.search.subgraphs.growth import Expansion, Hop
from webcomm_spark.search.subgraphs.neighbourhood import Neighbourhood

_NOISE = 1e-9  # what the solver leaves on pages whose exact score is 0


@dataclass(frozen=True)
class Companion:
    """The best authorities near the given page."""

    parents: ParentLimit = 2000
    children: ChildLimit = 8
    site: Site = "domain"

    def reach(self) -> Expansion:
        """For one seed: its parents, and the links of each that stand around the link to the seed."""
        walk = [Hop(parents=self.parents), Hop(children=self.children)]
        return Expansion([walk], max_pages=1 + self.parents * (1 + self.children), site=self.site)

    def scores(self, near: Neighbourhood) -> Floats:
        return companion_scores(near)


def companion_scores(near: Neighbourhood) -> Floats:
    """The authority of each page of Companion's `reach`, the seed among them. All are 0 if no link joins two sites."""
    authority, _ = hubs_and_authorities(
        len(near),
        near.sources,
        near.targets,
        hosts=near.sites(near.reach.site or "host"),
        variant="host-weighted",
    )
    return np.where(authority > _NOISE, authority, 0)
