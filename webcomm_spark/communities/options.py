"""The options of `find_communities`, which describes them, as one value for the methods."""

from dataclasses import dataclass
from typing import Literal

from pyspark.sql import DataFrame

CommunityMethod = Literal["cores", "leiden", "dense", "spectral", "eigen", "flow", "chart"]
SpectralWalk = Literal["regularised", "one-step-authority", "one-step-hub", "two-step"]
FlowVariant = Literal["approximate", "exact", "hits"]
LinkScope = Literal["external", "all"]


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
    seed: int
    tolerance: float | None
    shards: int | None
    max_rounds: int

    @property
    def links_followed(self) -> LinkScope:
        return self.links or ("all" if self.method in ("leiden", "spectral") else "external")
