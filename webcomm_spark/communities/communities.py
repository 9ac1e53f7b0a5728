"""`find_communities`: distinct communities by any of the `METHODS`, in one shape.

A method leaves the members of its communities, measured and numbered. They then get names, labels and keywords in
the same way for all. docs/communities.md has the definitions.
"""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal

from webcomm_spark.communities.community_result import Communities
from webcomm_spark.communities.describe.describe import describe
from webcomm_spark.communities.job import CommunityJob, LinkScope, Method
from webcomm_spark.communities.methods.chart import Chart
from webcomm_spark.communities.methods.connectivity.connectivity import Connectivity
from webcomm_spark.communities.methods.cooccurrence import Cooccurrence
from webcomm_spark.communities.methods.cores import Cores
from webcomm_spark.communities.methods.dense import Dense
from webcomm_spark.communities.methods.eigen import Eigen
from webcomm_spark.communities.methods.flow import Flow
from webcomm_spark.communities.methods.lattice.lattice import Lattice
from webcomm_spark.communities.methods.leiden.leiden import Leiden
from webcomm_spark.communities.methods.spectral.spectral import Spectral
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.method_options import make_method, takes_options_of
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.engine.planning import Shards
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.storage.tables.recovery import with_recovery
from webcomm_spark.storage.tables.scratch import Scratch

METHODS: Mapping[str, type[Method]] = {
    "cores": Cores,
    "leiden": Leiden,
    "dense": Dense,
    "spectral": Spectral,
    "eigen": Eigen,
    "flow": Flow,
    "chart": Chart,
    "cooccurrence": Cooccurrence,
    "connectivity": Connectivity,
    "lattice": Lattice,
}
"""A new method needs a line here, and then `make entry-points`."""

_MethodName = Literal[*METHODS]  # type: ignore[valid-type]
_FOLLOWING_ALL_LINKS = [name for name, method in METHODS.items() if method.default_links == "all"]


def _check(options: dict[str, Any]) -> None:
    make_method(METHODS[options["method"]], options)  # a method checks its options when it is made


@checked
@requires(_check)
@takes_options_of(METHODS, error_if_unused=("cores", "k", "seeds"))
def find_communities(
    graph: WebGraph,
    *,
    method: Annotated[_MethodName, Option("how to find them")] = "cores",
    links: Annotated[
        LinkScope | None,
        Option(
            "`external` leaves out links within a host "
            f"(default: all for {', '.join(_FOLLOWING_ALL_LINKS[:-1])} and {_FOLLOWING_ALL_LINKS[-1]}, "
            "otherwise external)"
        ),
    ] = None,
    shards: Shards = None,
    **options: Any,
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
    chosen = make_method(METHODS[method], options)
    return with_recovery(graph.spark, partial(_find, graph, chosen, links, shards))


def _find(graph: WebGraph, method: Method, links: LinkScope | None, shards: int | None) -> Communities:
    counts = {"pages": graph.page_count, "links": graph.link_count}
    facts = Facts("communities", counts=counts, details={"complete": True})
    with Scratch() as scratch:
        job = CommunityJob(graph, links or method.default_links, links is not None, shards, facts, scratch)
        with facts.timed("solve"):
            measured = method.find(job)
        if not facts.counts["communities"]:
            facts.warn(
                "no community was found: chance explains all the groups of pages that share links.\n"
                "Try --method leiden."
                if facts.counts.get("explained_by_chance")
                else f"no community was found.\n{method.advice}"
            )
        with facts.timed("naming"):
            result = describe(job, measured, method.labels_by_folder)
    method.warn_if_odd(facts)
    return result
