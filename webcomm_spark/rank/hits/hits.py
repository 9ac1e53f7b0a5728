"""HITS: a good authority is a page that good hubs link to, and a good hub links to good authorities.

With the link matrix L, the scores a = Lᵀh and h = La settle on the dominant eigenvectors of LᵀL and LLᵀ. The
variants weigh the links differently or use more eigenvectors. Each has a file with its equation.
"""

from typing import Annotated, Any, Literal

from webcomm_spark.core.facts import Facts
from webcomm_spark.core.method_options import make_method, takes_options_of
from webcomm_spark.core.options import Option, checked
from webcomm_spark.core.unused_options import used_only, when
from webcomm_spark.engine.planning import Shards
from webcomm_spark.engine.scores import ScoreTable, solve
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.engine.solver import MAX_ROUNDS, MaxRounds
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.rank.hits.hits_joins import hits_by_joins
from webcomm_spark.rank.hits.standard import PROBE_DISTANCE, Standard
from webcomm_spark.rank.hits.variants import VARIANTS, Variant
from webcomm_spark.rank.link_tables import chosen_links
from webcomm_spark.rank.options import Tolerance, Weighted
from webcomm_spark.storage.results.result import Result

_ITERATING = [when("variant", *(name for name, variant in VARIANTS.items() if not variant.is_exact))]


@checked
@takes_options_of(VARIANTS, "variant", error_if_unused=("method", "xi", "vectors"))
@used_only(tolerance=_ITERATING, max_rounds=_ITERATING)
def hits(
    graph: WebGraph,
    *,
    variant: Annotated[Variant, Option("how hubs and authorities are defined")] = "standard",
    tolerance: Tolerance = 1e-8,
    links: Annotated[Literal["all", "external"], Option("`external` leaves out links within a host")] = "all",
    weighted: Weighted = False,
    shards: Shards = None,
    max_rounds: MaxRounds = MAX_ROUNDS,
    **options: Any,
) -> Result:
    """Score pages as authorities and hubs. docs/methods.md describes the variants.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        `id`, `name`, `host`, `authority`, `hub`.

    Raises
    ------
    InputError
        If an option is not valid, or no link is left to score.
    NotConvergedError
        If `max_rounds` comes before `tolerance`.

    References
    ----------
    Kleinberg, "Authoritative sources in a hyperlinked environment" (1999), in the query-independent form
    of Langville and Meyer, "Google's PageRank and beyond" (2006).

    Examples
    --------
    >>> hits(graph).frame.orderBy("authority", ascending=False).first().host
    'chess.example'
    """
    facts = Facts("hits")
    solver = make_method(VARIANTS[variant], options | {"pages": graph.page_count, "tolerance": tolerance})
    external = links == "external"
    if isinstance(solver, Standard) and solver.method == "joins":
        table = chosen_links(graph, weighted, external).select(
            "src", "dst", *(["weight"] if weighted else [])
        )
        solution = hits_by_joins(graph, table, solver.xi, tolerance, max_rounds, shards, facts)
    else:
        if solver.has_own_links:
            derived = solver.relink_table(graph, chosen_links(graph, weighted, external))
            view = LinkSelection(weighted=True, stochastic=solver.is_stochastic)
        else:  # in a graph of hosts the sites are domains, and only a self-link stays within a host
            derived, view = (
                None,
                LinkSelection("between_pages" if external and graph.level != "page" else links, weighted),
            )
        solution = solve(
            graph, solver, view, facts,
            shards=shards, max_rounds=max_rounds, links=derived,
        )  # fmt: skip
    _warn_of_ties(solution, tolerance, facts)
    return solution.with_names(graph, facts)


def _warn_of_ties(solution: ScoreTable, tolerance: float, facts: Facts) -> None:
    if solution.details.get(PROBE_DISTANCE, 0) > max(100 * tolerance, 1e-9):
        facts.warn(
            "the top eigenvalue is tied, so these scores depend on the start, which was uniform. "
            "An --xi below 1 makes them unique."
        )
    if solution.details.get("tied_at_cut"):
        facts.warn(
            "the last eigenvalue that counts is tied with the next, so these scores are one answer of many. "
            "Another number of --vectors may make them unique."
        )
