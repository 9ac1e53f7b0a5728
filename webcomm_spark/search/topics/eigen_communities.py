"""The communities at the ends of the eigenvectors of one base set, as `communities --method eigen` finds them.

An eigenvector is stable only if its eigenvalue stands well apart from the next, so each comes with that gap.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pyarrow as pa

from webcomm_spark.core.listings import Listing
from webcomm_spark.engine.arrow_tables import top_k_per_group
from webcomm_spark.engine.in_memory import solve_in_memory
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.linalg.lobpcg import TOLERANCE
from webcomm_spark.linalg.singular_vectors import GAP_EXPLANATION, SingularVectors, eigenvalue_table, ends_of
from webcomm_spark.search.subgraphs.neighbourhood import Neighbourhood

_MEMBERS_OF_A_ROLE = 10
_LEADING_PAGES = 2


@dataclass
class EigenCommunities:
    count: int

    schemas: ClassVar[dict[str, str]] = {
        "communities": "vector long, side string, role string, id long, name string, host string, score double",
        "eigenvalues": "vector long, eigenvalue double, gap double, positive array<string>, negative array<string>",
    }
    listings: ClassVar[tuple[Listing, ...]] = (
        Listing(
            "_eigenvalues",
            "Eigenvectors, with the leading centers at each end",
            ["query", "vector", "eigenvalue", "gap", "positive", "negative"],
            ["query", "vector"],
            GAP_EXPLANATION,
        ),
        Listing(
            "_communities",
            "Eigenvector communities",
            ["query", "vector", "side", "role", "score", "name"],
            ["query", "vector", "-side", "role", "-score", "id"],
            is_detail=True,
        ),
    )

    def __call__(self, base: Neighbourhood) -> dict[str, pa.Table]:
        # One more vector than is wanted gives the last gap.
        solver = SingularVectors(min(self.count + 1, len(base)), TOLERANCE)
        columns, solved = solve_in_memory(solver, Links(base.sources, base.targets, None), len(base))
        values = eigenvalue_table([*solved.details["singular_values"], 0.0])[: self.count]
        vectors = pa.record_batch({"id": np.arange(len(base)), **columns})
        ends = pa.Table.from_batches(ends_of(len(values), _MEMBERS_OF_A_ROLE, [vectors]))
        groups = ends["group"].to_numpy()
        members = base.rows(
            ends["id"].to_numpy(),
            vector=groups // 2 + 1,
            side=np.where(groups % 2, "negative", "positive"),
            role=ends["role"].combine_chunks(),
            score=ends["score"].to_numpy(),
        )
        leading = top_k_per_group(members, ["vector", "side", "role"], ["-score", "id"], _LEADING_PAGES)
        centers = [row for row in leading.to_pylist() if row["role"] == "center"]
        for side in ("positive", "negative"):
            names = [
                [row["name"] for row in centers if (row["vector"], row["side"]) == (vector, side)]
                for vector in values["vector"].to_pylist()
            ]
            values = values.append_column(side, [pa.array(names, pa.list_(pa.string()))])
        return {"communities": members, "eigenvalues": values}
