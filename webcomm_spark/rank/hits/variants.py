"""Ways of scoring pages as authorities and hubs. Each runs on a whole graph, and on arrays inside a task."""

from typing import Literal, TypeAlias

from webcomm_spark.rank.hits.degrees import Degrees, UndirectedDegrees
from webcomm_spark.rank.hits.hits_solver import HitsSolver
from webcomm_spark.rank.hits.host_weighted import HostWeighted
from webcomm_spark.rank.hits.multilink import Multilink
from webcomm_spark.rank.hits.randomized import Randomized
from webcomm_spark.rank.hits.salsa import Salsa
from webcomm_spark.rank.hits.standard import Standard
from webcomm_spark.rank.hits.subspace import Subspace

VARIANTS: dict[str, type[HitsSolver]] = {
    "standard": Standard,
    "salsa": Salsa,
    "randomized": Randomized,
    "subspace": Subspace,
    "host-weighted": HostWeighted,
    "multilink": Multilink,
    "degrees": Degrees,
    "undirected-degrees": UndirectedDegrees,
}
Variant: TypeAlias = Literal[*VARIANTS]  # type: ignore[valid-type]
