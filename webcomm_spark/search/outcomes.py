"""Telling the user which queries of a batch got no answer, or only one from a sample."""

from collections.abc import Sequence

from pyspark.sql import DataFrame

from webcomm_spark.core.facts import Facts
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.search.subgraphs.growth import Expansion

_EXAMPLES = 3
MOST_LISTED = 10_000


def keys_in(table: DataFrame) -> set[int]:
    return {key for (key,) in table.select("key").distinct().collect()}


def warn_of(facts: Facts, queries: Sequence[str], problem: str) -> None:
    """Warn of queries that got no answer. The manifest lists them as `unanswered`."""
    listed = facts.details.setdefault("unanswered", [])
    listed += queries[: MOST_LISTED - len(listed)]
    if queries:
        shown = ", ".join(repr(query[:200]) for query in queries[:_EXAMPLES])
        more = f" and {len(queries) - _EXAMPLES:,} more" if len(queries) > _EXAMPLES else ""
        facts.warn(f"no answer for {shown}{more}: {problem}")


def warn_of_sampled_links(graph: WebGraph, seeds: DataFrame, reach: Expansion, facts: Facts) -> None:
    """Say how many of these pages have more parents or children than the first hop of a walk follows."""
    caps = [("parents", "in_degree", hop.parents) for hop in reach.hops_at(0).values() if hop.parents]
    caps += [("children", "out_degree", hop.children) for hop in reach.hops_at(0).values() if hop.children]
    pages = graph._pages().join(seeds, "id", "left_semi")
    (counts,) = pages.selectExpr(*(f"count_if({degree} > {most})" for _, degree, most in caps)).collect()
    for (side, _, most), count in zip(caps, counts, strict=True):
        if count:
            facts.warn_of_cap(
                f"{count:,} page(s) have over {most:,} {side}, and were judged by that many of them."
            )
