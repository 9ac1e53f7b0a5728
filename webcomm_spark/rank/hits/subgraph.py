"""Hubs and authorities of a graph that one task holds as arrays, by the solvers that score a whole graph."""

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.core.method_options import make_method
from webcomm_spark.engine.in_memory import solve_in_memory
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.rank.hits.variants import VARIANTS, Variant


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
    solver = make_method(
        VARIANTS[variant], {"pages": pages, "tolerance": tolerance, "xi": xi, "finds_ties": False}
    )
    input_links = Links(
        sources.astype(np.int64), targets.astype(np.int64), None if weights is None else weights * 1.0
    )
    links = solver.relink(input_links, np.arange(pages) if hosts is None else hosts)
    scores, summary = solve_in_memory(solver, links, pages, solver.rows_per_page, solver.is_stochastic)
    return scores["authority"] / summary.sums["authority"], scores["hub"] / summary.sums["hub"]
