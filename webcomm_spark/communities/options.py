"""The methods of `find_communities`, and its options as one value for them.

A new method is a module with a function `find`, its name and its row here, and its options in `communities.py`.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from pyspark.sql import DataFrame

CommunityMethod = Literal[
    "cores",
    "leiden",
    "dense",
    "spectral",
    "eigen",
    "flow",
    "chart",
    "cooccurrence",
    "connectivity",
    "lattice",
]
SpectralWalk = Literal["regularised", "one-step-authority", "one-step-hub", "two-step"]
FlowVariant = Literal["approximate", "exact", "hits"]
LinkScope = Literal["external", "all"]


class Method(NamedTuple):
    module: str
    """It is imported on use, since some take half a second to import SciPy."""
    advice: str = ""
    """What to try if it finds nothing."""
    links: LinkScope = "external"
    """The default of `--links`."""
    shard_work: int | None = 6_000_000
    """The links and pages for one shard, or None if the module has a `runner_for` of its own."""
    labels_by_folder: bool = False
    """For communities that are often sections of one site, or too large for one page's title to describe."""


METHODS: dict[CommunityMethod, Method] = {
    "cores": Method(
        "cores", "The graph has no cores. Try other filters in `webcomm trawl`, or --method leiden."
    ),
    "leiden": Method("leiden.leiden", links="all", shard_work=None, labels_by_folder=True),
    "dense": Method(
        "dense",
        "Try smaller --fans or --centers, --links all, or a larger --max-in-degree.",
        shard_work=2_000_000,  # a shard fetches many times its own links
    ),
    "spectral": Method("spectral", links="all"),
    "eigen": Method("eigen", "All links stay within a host: try --links all."),
    "flow": Method("flow"),
    "chart": Method(
        "chart",
        "No two seeds derive each other. Give more seeds or a larger --top, or on one site --links all.",
    ),
    "cooccurrence": Method("cooccurrence"),
    "connectivity": Method(
        "connectivity.connectivity",
        "It needs links between different pages, in a component within --max-links. Try --links all.",
        links="all",
        shard_work=2_000_000,  # a page is in many communities
        labels_by_folder=True,
    ),
    "lattice": Method(
        "lattice.lattice",
        "The graph has no cores. Try smaller --fans or --centers, --links all, or a larger --max-in-degree.",
    ),
}


@dataclass(frozen=True)
class CommunityOptions:
    method: CommunityMethod
    links: LinkScope | None
    resolution: float
    weighted: bool
    cores: str | DataFrame | None
    fans: int
    centers: int
    max_in_degree: int
    cocitations: int
    expansions: int | None
    relaxation: float
    levels: int
    k: int | None
    walk: SpectralWalk
    damping: float | None
    beta: float
    top: int
    seeds: str | DataFrame | None
    flow: FlowVariant
    capacity: int | None
    max_pages: int
    pairwise: bool
    max_links: int
    min_density: float
    max_concepts: int
    seed: int
    tolerance: float | None
    shards: int | None
    max_rounds: int

    @property
    def links_followed(self) -> LinkScope:
        return self.links or METHODS[self.method].links
