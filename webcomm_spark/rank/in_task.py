"""Hubs and authorities of a graph that one task holds as arrays, by the solvers that score a whole graph."""

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.engine.in_memory import InMemory
from webcomm_spark.engine.kernels import Vectors
from webcomm_spark.engine.rounds import MAX_ROUNDS
from webcomm_spark.engine.shards import View, assemble
from webcomm_spark.graph.links import Links
from webcomm_spark.graph.relinked import strip_of
from webcomm_spark.rank.variants import VARIANTS, Variant


def hubs_and_authorities(
    pages: int,
    sources: NDArray[np.integer],
    targets: NDArray[np.integer],
    weights: Vectors | None = None,
    hosts: NDArray[np.integer] | None = None,
    variant: Variant = "standard",
    xi: float = 1.0,
    tolerance: float = 1e-8,
) -> tuple[Vectors, Vectors]:
    """Authority and hub, each summing to 1, or all zeros if no link has any weight.

    Links are distinct, in any order. `hosts` has a label for each page, and `xi` is for `standard` alone.
    """
    if not len(sources) or (weights is not None and not weights.any()):
        return np.zeros(pages), np.zeros(pages)
    scoring = VARIANTS[variant](pages, tolerance, xi, finds_ties=False)
    given = Links(
        sources.astype(np.int64), targets.astype(np.int64), None if weights is None else weights * 1.0
    )
    links = scoring.relink(given, np.arange(pages) if hosts is None else hosts)
    rows = scoring.rows_a_page * pages
    cuts, view = np.array([0, rows]), View(weighted=True, stochastic=scoring.is_stochastic)
    shard = assemble(0, strip_of([links], 0, rows, rows, scoring.rows_a_page), cuts, view)
    (columns,), outcome = InMemory([shard], cuts).solve(scoring, MAX_ROUNDS)
    return columns["authority"] / outcome.totals["authority"], columns["hub"] / outcome.totals["hub"]
