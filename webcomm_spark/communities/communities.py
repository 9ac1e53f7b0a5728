"""Distinct communities by any of ten methods, in one shape. docs/communities.md has the definitions."""

from functools import partial
from typing import Annotated, Any

from pyspark.sql import DataFrame

from webcomm_spark.communities.options import (
    CommunityMethod,
    CommunityOptions,
    FlowVariant,
    LinkScope,
    SpectralWalk,
)
from webcomm_spark.communities.result import Communities
from webcomm_spark.engine.planning import Shards
from webcomm_spark.engine.solver import MAX_ROUNDS, MaxRounds
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.options import Option, checked, requires
from webcomm_spark.runtime.spark.recovery import with_recovery
from webcomm_spark.runtime.unused_options import Condition, either, used_only, when, without
from webcomm_spark.trawling.options import TrawlOptions

# These are errors, rather than warnings, with any other method.
_REFUSED_ELSEWHERE = {
    "cores": when("method", "cores", "lattice"),
    "k": when("method", "spectral", "eigen"),
    "seeds": when("method", "flow", "chart", "cooccurrence"),
}
_TRAWLING = [when("method", "cores", "dense", "lattice"), without("cores")]
_UNLESS_LATTICE_WITH_CORES = Condition(
    "runs without --cores, if the method is lattice",
    lambda options: options["method"] != "lattice" or options["cores"] is None,
)
_ITERATING = [when("method", "spectral", "eigen")]


def _check(options: dict[str, Any]) -> None:
    method = options["method"]
    for name, condition in _REFUSED_ELSEWHERE.items():
        if options[name] is not None and not condition.holds(options):
            raise InputError(f"--{name} is for {condition.text}, and the method is {method}.")
    if method == "spectral" and (options["k"] or 0) < 2:
        raise InputError("--method spectral needs the number of clusters: give --k 2 or more.")
    if method in ("flow", "cooccurrence") and options["seeds"] is None:
        raise InputError(f"--method {method} needs --seeds FILE: names of pages, and perhaps a column `set`.")


@checked
@requires(_check)
@used_only(
    **{name: [condition] for name, condition in _REFUSED_ELSEWHERE.items()},
    links=[_UNLESS_LATTICE_WITH_CORES],
    resolution=[when("method", "leiden")],
    weighted=[when("method", "leiden")],
    fans=[when("method", "cores", "dense", "lattice", "cooccurrence"), without("cores")],
    centers=_TRAWLING,
    max_in_degree=_TRAWLING,
    cocitations=[when("method", "dense")],
    expansions=[
        when("method", "dense", "flow"),
        either(when("method", "dense"), when("flow", "approximate", "hits")),
    ],
    relaxation=[when("method", "dense")],
    levels=[when("method", "dense")],
    walk=[when("method", "spectral")],
    damping=[when("method", "spectral"), when("walk", "one-step-authority", "one-step-hub", "two-step")],
    beta=[when("method", "spectral"), when("walk", "two-step")],
    top=[when("method", "eigen", "chart")],
    flow=[when("method", "flow")],
    capacity=[when("method", "flow")],
    max_pages=[when("method", "flow", "cooccurrence")],
    pairwise=[when("method", "cooccurrence")],
    max_links=[when("method", "connectivity")],
    min_density=[when("method", "lattice")],
    max_concepts=[when("method", "lattice")],
    seed=[when("method", "leiden", "spectral", "eigen")],
    tolerance=_ITERATING,
    max_rounds=_ITERATING,
)
def find_communities(
    graph: WebGraph,
    *,
    method: Annotated[CommunityMethod, Option("how to find them")] = "cores",
    links: Annotated[
        LinkScope | None,
        Option(
            "`external` leaves out links within a host "
            "(default: all for leiden, spectral and connectivity, otherwise external)"
        ),
    ] = None,
    resolution: Annotated[float, Option("higher gives more, smaller communities", above=0)] = 1,
    weighted: Annotated[bool, Option("count links by their weights")] = False,
    cores: Annotated[
        str | DataFrame | None,
        Option("a result of `webcomm trawl` (default: trawl now)", metavar="CORES", is_input=True),
    ] = None,
    fans: Annotated[int, Option("fewest fans of a center", at_least=1)] = TrawlOptions.fans,
    centers: Annotated[int, Option("fewest centers of a fan", at_least=1)] = TrawlOptions.centers,
    max_in_degree: Annotated[
        int, Option("drop centers that have more fans; 0 for no limit", at_least=0)
    ] = TrawlOptions.max_in_degree,
    cocitations: Annotated[int, Option("links that a fan must share to be gathered", at_least=1)] = 2,
    expansions: Annotated[
        int | None,
        Option("dense: times to gather fans (default: 1); flow: seeds to add (default: 4)", at_least=1),
    ] = None,
    relaxation: Annotated[
        float, Option("tighten a community that has over so many times --centers", at_least=1)
    ] = 10,
    levels: Annotated[int, Option("levels of the hierarchy", at_least=1, at_most=8)] = 2,
    k: Annotated[
        int | None,
        Option("spectral: number of clusters; eigen: of singular vectors (default: 5)", at_least=1),
    ] = None,
    walk: Annotated[SpectralWalk, Option("the random walk")] = "regularised",
    damping: Annotated[
        float | None,
        Option("chance of following a link (default: one-step 0.85, two-step 0.9)", above=0, below=1),
    ] = None,
    beta: Annotated[
        float, Option("with --walk two-step: 1 walks among authorities, 0 among hubs", at_least=0, at_most=1)
    ] = 1,
    top: Annotated[
        int, Option("eigen: fans and centers at an end; chart: pages that a seed derives", at_least=1)
    ] = 10,
    seeds: Annotated[
        str | DataFrame | None,
        Option(
            "pages to start from; for flow and cooccurrence, a column `set` groups them",
            metavar="FILE",
            is_input=True,
        ),
    ] = None,
    flow: Annotated[FlowVariant, Option("the algorithm; `hits` has capacities from HITS")] = "approximate",
    capacity: Annotated[
        int | None, Option("capacity of a link (default: the number of seeds)", at_least=1, at_most=1e9)
    ] = None,
    max_pages: Annotated[
        int,
        Option(
            "flow: most pages in a neighbourhood; cooccurrence: most fans of a set",
            at_least=1,
            at_most=10_000_000,
        ),
    ] = 20_000,
    pairwise: Annotated[
        bool,
        Option("grow from every pair of seeds, for seeds that share few fans"),
    ] = False,
    max_links: Annotated[
        int,
        Option(
            "most links in a component; of a larger one only the stronger communities are found", at_least=1
        ),
    ] = 5_000_000,
    min_density: Annotated[
        float,
        Option("least share of a community's fan-center pairs that are links", at_least=0.01, at_most=1),
    ] = 0.7,
    max_concepts: Annotated[
        int,
        Option("most cores in a connected part of the lattice; of more, the largest are merged", at_least=1),
    ] = 100_000,
    seed: Annotated[int, Option("seed of the random choices", at_least=0, below=2**19)] = 0,
    tolerance: Annotated[
        float | None,
        Option("bound on the vectors' residual (default: 1e-8; regularised: 1e-3)", above=0, below=1),
    ] = None,
    shards: Shards = None,
    max_rounds: MaxRounds = MAX_ROUNDS,
) -> Communities:
    """Find a graph's communities.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        A row for each member: `community`, `role`, `id`, `name`, `host`, `score`, and for `leiden` `part`.
        Its `summary` has a row for each community: `community`, `label`, `size`, `links`, `density`,
        `conductance`, `strength`, `keywords`. For `lattice`, `side_tables["suggested"]` has the missing links.
        `facts["complete"]` is false if a cap touched the result.

    Raises
    ------
    InputError
        If an option or an input is not valid.
    NotConvergedError
        If `max_rounds` comes before `tolerance`.

    Examples
    --------
    >>> find_communities(graph, links="all").summary.select("size", "links").collect()
    [Row(size=6, links=11)]
    >>> find_communities(graph, method="leiden").frame.count()
    6
    """
    options = CommunityOptions(**{name: value for name, value in locals().items() if name != "graph"})
    from webcomm_spark.communities.methods import find  # --help need not wait for pandas and SciPy

    return with_recovery(graph.spark, partial(find, graph, options))
