"""What counts as a core, and the tables that the supersteps of trawling pass on."""

from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from webcomm_spark.engine.channels import ID, IDS, Channel

Side = Literal["fan", "center"]
OPPOSITE: dict[Side, Side] = {"fan": "center", "center": "fan"}


@dataclass(frozen=True)
class TrawlOptions:
    """The options of `trawl`, which describes them."""

    fans: int = 3
    centers: int = 3
    min_fan_hosts: int = 6
    max_in_degree: int = 50
    site: Literal["domain", "host"] = "domain"
    no_filters: bool = False
    max_cores: int = 20_000

    def min_degree(self, side: Side) -> int:
        """The fewest links that a fan or a center of a core has."""
        return self.centers if side == "fan" else self.fans


LINKS = Channel("links", fan=ID, center=ID, site=ID)
"""The links still in play. `site` is the fan's."""

COUNTED = Channel("counted", fan=ID, center=ID, site=ID, degree=ID, generates=pa.bool_())
"""The links, with the degree of the end that sent them, and whether a generation pass can settle that end."""

CORES = Channel("cores", fans=IDS, centers=IDS)
"""Bicliques as they are found, each at the shard of its first fan. Both lists ascend."""
