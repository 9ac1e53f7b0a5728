"""The pages most like given ones, judged by links alone.

Two pages are alike if the same pages link to both, or if they link to the same pages. Each method gathers a small
neighbourhood around the given page, and scores the other pages in it.
"""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal, Protocol

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core import progress
from webcomm_spark.core.arrays import Floats
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.method_options import make_method, takes_options_of
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.engine.planning import Shards
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.side_files import listed_pages
from webcomm_spark.search.options import smaller_site_advice
from webcomm_spark.search.outcomes import MOST_LISTED, warn_of, warn_of_sampled_links
from webcomm_spark.search.related.cocitation import (
    Cocitation,
    ExtendedCocitation,
    LatentLinkage,
)
from webcomm_spark.search.related.companion import Companion
from webcomm_spark.search.subgraphs.growth import Expansion
from webcomm_spark.search.subgraphs.neighbourhood import Neighbourhood
from webcomm_spark.search.subgraphs.neighbourhoods import solve_neighbourhoods
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch


class Similarity(Protocol):
    """A method: a dataclass whose fields are its options. Their defaults are those of its authors."""

    def reach(self) -> Expansion: ...

    def scores(self, near: Neighbourhood) -> Floats: ...


METHODS: Mapping[str, type[Similarity]] = {
    "extended": ExtendedCocitation,
    "cocitation": Cocitation,
    "lli": LatentLinkage,
    "companion": Companion,
}
_MethodName = Literal[*METHODS]  # type: ignore[valid-type]
_SCHEMA = "id long, name string, host string, score double, query string"


def _check(options: dict[str, Any]) -> None:
    if (options["name"] is None) == (options["names"] is None):
        raise InputError("Say which pages to start from with either --name URL or --names FILE.")
    if options["name"] is not None and any("\ud800" <= letter <= "\udfff" for letter in options["name"]):
        raise InputError("--name is not UTF-8 text. Set a UTF-8 locale, or put it in a file for --names.")


@checked
@requires(_check)
@takes_options_of(METHODS, error_if_unused=["site"])
def related(
    graph: WebGraph,
    *,
    name: Annotated[str | None, Option("the page to start from", metavar="URL")] = None,
    names: Annotated[
        str | DataFrame | None, Option("a page on each line", metavar="FILE", is_input=True)
    ] = None,
    method: Annotated[
        _MethodName, Option("extended or plain co-citation, latent linkage, or Companion")
    ] = "extended",
    top: Annotated[int, Option("how many pages to give for each", at_least=1)] = 10,
    shards: Shards = None,
    **options: Any,
) -> Result:
    """Find the pages most like each given one. docs/search.md describes each method.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        `query`, which is the given page, and `id`, `name`, `host`, `score`.

    Raises
    ------
    InputError
        If an option or an input is not valid.

    References
    ----------
    Dean and Henzinger, "Finding related pages in the World Wide Web" (1999).

    Examples
    --------
    >>> sorted(row.host for row in related(graph, name="go.example", method="cocitation").frame.collect())
    ['chess.example', 'shogi.example']
    """
    facts = Facts("related", details={"complete": True})
    similarity = make_method(METHODS[method], options)
    reach = similarity.reach()
    with Scratch() as scratch, facts.timed("solve"):
        if names is None:
            listed = listed_pages(
                graph, graph.spark.range(1).select(F.lit(name).alias("name")), "--name", facts, scratch
            )
        else:
            listed = listed_pages(graph, names, "--names", facts, scratch)
        seeds = listed.where("id IS NOT NULL").selectExpr("id AS key", "id", "name").distinct()
        warn_of_sampled_links(graph, seeds, reach, facts)
        progress.step("related", "following links")
        rows, _ = solve_neighbourhoods(
            graph, seeds, reach, partial(best_rows, similarity, top), _SCHEMA, scratch, shards
        )
        table = scratch.cache(rows)
        answered = table.select("key", F.lit(True).alias("is_answered")).distinct()
        outcomes = seeds.join(answered, "key", "left")
        ((count, answers),) = outcomes.agg(F.count("*"), F.count("is_answered")).collect()
        facts.counts |= {"queries": count, "answered": answers}
        lonely = (
            outcomes.where("is_answered IS NULL").orderBy("key").take(MOST_LISTED) if answers < count else []
        )
        advice = smaller_site_advice(graph, options["site"]) if hasattr(similarity, "site") else ""
        warn_of(
            facts,
            [row["name"] for row in lonely],
            f"no page shares the links that this method looks at.{advice}",
        )
        return Result(scratch.table(table).select("query", "id", "name", "host", "score"), facts)


def best_rows(similarity: Similarity, top: int, near: Neighbourhood) -> pa.Table:
    """Of pages that tie, those with more links in the neighbourhood go first."""
    scores = np.where(near.is_seed, 0, similarity.scores(near))
    degrees = np.bincount(np.r_[near.sources, near.targets], minlength=len(near))
    best = np.lexsort((-degrees, -scores))[: min(top, np.count_nonzero(scores))]
    (query,) = near.pages["name"].filter(near.is_seed)
    return near.rows(best, score=scores[best], query=pa.repeat(query, len(best)))
