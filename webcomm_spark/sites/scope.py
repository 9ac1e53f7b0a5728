"""The geographical scope of a page: the places that link to it evenly, from all their parts.

This is the method of Ding, Gravano and Shivakumar (2000). Places form a tree. A target's Power in a place is the
share of that place's pages that link to it. Its Spread says how evenly those links come from the place's children.
From the root down, the first places with enough Spread are its scope. All targets are scored at once, by joins and
sums.
"""

from typing import Annotated, Literal

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core import progress
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.listings import Listing
from webcomm_spark.core.options import Option, checked
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.rank.link_tables import chosen_links
from webcomm_spark.sites.places import PARENT, SELF_AND_ANCESTORS, by_country_domain, from_table
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch

SpreadMeasure = Literal["cosine", "entropy", "error"]


def _sum(term: str) -> str:
    """SQL for a sum over `linking`: the children with a link to the target, each with p pages of which q link."""
    return f"aggregate(linking, 0D, (total, child) -> total + {term})"


# A place also has `links` = Σq, `power` = Σq/Σp, and `squares` = Σp² over all of its `children`.
_R = "child.q / child.p"
_SPREADS: dict[SpreadMeasure, str] = {
    "cosine": f"{_sum('child.p * child.q')} / sqrt(squares * {_sum('child.q * child.q')})",
    # The entropy of r/Σr is ln Σr − Σ r·ln r / Σr.
    "entropy": f"(ln({_sum(_R)}) - {_sum(f'{_R} * ln({_R})')} / {_sum(_R)}) / ln(children)",
    # 1 / (1 + Σ|p·power − q| / Σq). A child without links adds p·power, and all the p·power sum to Σq. So the
    # fraction starts at 1, and is adjusted for the children that have links.
    "error": f"1 / (2 + {_sum('abs(child.p * power - child.q) - child.p * power')} / links)",
}
_LEAST_SPREAD: dict[SpreadMeasure, float] = {"cosine": 0.8, "entropy": 0.5, "error": 0.6}
_LEADING_PAGES = 3
_PLACE_NAME = "if(place = '', 'world', substring(place, 2)) AS place"
_LISTINGS = (
    Listing(
        "_places",
        "Places, with the leading pages whose scope they are",
        ["place", "pages", "targets", "leading"],
        ["depth", "-targets", "place"],
        "The pages are located in the place. The targets have it as their scope: all its parts link to them evenly.",
    ),
    Listing(".", "Scope", ["name", "place", "power", "spread"], ["id", "-power", "place"], is_detail=True),
)


@checked
def scope(
    graph: WebGraph,
    *,
    places: Annotated[
        str | DataFrame | None,
        Option(
            "a table of page or host, and place, such as Europe/France (default: country domains)",
            metavar="FILE",
            is_input=True,
        ),
    ] = None,
    spread: Annotated[
        SpreadMeasure, Option("how to measure the evenness of links across a place")
    ] = "entropy",
    min_spread: Annotated[
        float | None,
        Option(
            "least Spread of a scope (default: entropy 0.5, cosine 0.8, error 0.6)", at_least=0, at_most=1
        ),
    ] = None,
    min_power: Annotated[
        float, Option("least share of a scope's pages that link to the target", at_least=0, at_most=1)
    ] = 0,
    top: Annotated[int | None, Option("keep only so many places for a target, by Power", at_least=1)] = None,
) -> Result:
    """Find where each page's audience is. docs/sites.md has the definitions.

    Parameters
    ----------
    graph : WebGraph
        The graph. In a graph of hosts, the targets are whole sites.

    Returns
    -------
    Result
        A row for each place in a target's scope: `id`, `name`, `host`, `place`, `power`, `spread`. The root
        place is `world`. Its `side_tables` has `places`.

    Raises
    ------
    InputError
        If an option or an input is not valid, or no page has a place.

    References
    ----------
    Ding, Gravano and Shivakumar, "Computing geographical scopes of web resources" (2000).

    Examples
    --------
    >>> places = spark.createDataFrame([("ann.example", "Oslo"), ("bob.example", "Rome")], ["name", "place"])
    >>> scope(graph, places=places).frame.select("place", "power").first()
    Row(place='world', power=1.0)
    """
    facts, least = Facts("scope"), _LEAST_SPREAD[spread] if min_spread is None else min_spread
    with Scratch() as scratch, facts.timed("solve"):
        progress.step("scope", "placing the pages")
        located = (
            by_country_domain(graph, scratch) if places is None else from_table(graph, places, facts, scratch)
        )
        tree = scratch.cache(_tree(located))
        progress.step("scope", "summing the links from each place")
        scored = _scored(_links_by_place(graph, located, scratch), tree, spread)
        candidates = scratch.cache(scored.where(F.col("spread") >= least))
        scopes = _outermost(candidates).where(F.col("power") >= min_power)
        if top:
            scopes = _top_per_key(scopes, "id", "power DESC, place", top)
        named = scratch.cache(graph._pages("id", "name", "host").join(scopes, "id"))
        summary = scratch.cache(_summary(tree, named))
        _record_counts(tree, named, facts)
        _warn_if_lopsided(tree, spread, least, facts)
        for listing in _LISTINGS:
            facts.add_listing(listing)
        frame = named.selectExpr("id", "name", "host", _PLACE_NAME, "power", "spread")
        return Result(scratch.table(frame, named), facts, {"places": scratch.table(summary)})


def _up_the_tree(counts: DataFrame, column: str, *keys: str) -> DataFrame:
    """Add each leaf's `count` to all the places above it."""
    rows = counts.selectExpr(*keys, f"explode({SELF_AND_ANCESTORS}) AS place", "count")
    return rows.groupBy(*keys, "place").agg(F.sum("count").alias(column))


def _tree(located: DataFrame) -> DataFrame:
    """Each `place` with its `pages`. Unless it is a leaf, it has the number of `children` and their `squares` too."""
    places = _up_the_tree(located.groupBy("place").count(), "pages")
    below = places.where("place != ''").selectExpr(f"{PARENT} AS place", "pages")
    sums = below.groupBy("place").agg(
        F.count("*").alias("children"), F.sum(F.pow("pages", 2)).alias("squares")
    )
    return places.join(sums, "place", "left")


def _links_by_place(graph: WebGraph, located: DataFrame, scratch: Scratch) -> DataFrame:
    """How many pages of each `place` have `links` to the target `id`. A host's own links show no audience."""
    links = chosen_links(graph, weighted=False, external=True).join(located.toDF("src", "place"), "src")
    return scratch.cache(
        _up_the_tree(links.groupBy(F.col("dst").alias("id"), "place").count(), "links", "id")
    )


def _scored(links: DataFrame, tree: DataFrame, measure: SpreadMeasure) -> DataFrame:
    """`id`, `place`, `power` and `spread`. A leaf has Spread 1, and a place with one child is replaced by that."""
    rows = links.join(tree, "place").withColumn("power", F.expr("links / pages"))
    below = rows.where("place != ''").selectExpr(
        "id", f"{PARENT} AS place", "struct(double(pages) AS p, double(links) AS q) AS child"
    )
    linking = below.groupBy("id", "place").agg(F.sort_array(F.collect_list("child")).alias("linking"))
    inner = rows.where("children > 1").join(linking, ["id", "place"])
    columns = ("id", "place", "power")
    return inner.selectExpr(*columns, f"round({_SPREADS[measure]}, 12) AS spread").union(
        rows.where("children IS NULL").selectExpr(*columns, "1D AS spread")
    )


def _outermost(candidates: DataFrame) -> DataFrame:
    above = candidates.selectExpr(
        "id", "place", f"explode(array_remove({SELF_AND_ANCESTORS}, place)) AS ancestor"
    )
    covered = above.join(candidates.selectExpr("id", "place AS ancestor"), ["id", "ancestor"], "left_semi")
    return candidates.join(covered, ["id", "place"], "left_anti")


def _top_per_key(rows: DataFrame, key: str, order: str, count: int) -> DataFrame:
    position = F.expr(f"row_number() OVER (PARTITION BY {key} ORDER BY {order})")
    return rows.withColumn("position", position).where(F.col("position") <= count)


def _summary(tree: DataFrame, scopes: DataFrame) -> DataFrame:
    names = F.expr(
        "transform(sort_array(collect_list(struct(position, name))), page -> page.name) AS `leading`"
    )
    leading = _top_per_key(scopes, "place", "power DESC, id", _LEADING_PAGES).groupBy("place").agg(names)
    rows = tree.join(scopes.groupBy("place").count(), "place", "left").join(leading, "place", "left")
    return rows.withColumn("depth", F.size(F.split("place", "/")) - 1).selectExpr(
        _PLACE_NAME, "depth", "pages", "coalesce(count, 0) AS targets", "`leading`"
    )


def _record_counts(tree: DataFrame, scopes: DataFrame, facts: Facts) -> None:
    ((pages, places),) = tree.selectExpr("max(pages)", "count_if(children IS NULL)").collect()
    ((targets,),) = scopes.selectExpr("count(DISTINCT id)").collect()
    facts.counts |= {"located_pages": pages, "places": places, "targets": targets}
    if not targets:
        facts.warn("no page has a scope.\nNo located page links to another host, or --min-power is too high.")


def _warn_if_lopsided(tree: DataFrame, measure: SpreadMeasure, least: float, facts: Facts) -> None:
    """Warn of a place so large that links from it alone pass for an even spread over its parent."""
    if not least or measure == "entropy":  # links from one child have the entropy 0
        return
    below = tree.where("place != ''").selectExpr(
        "place AS part", f"{PARENT} AS place", "array(struct(double(pages) AS p, 1D AS q)) AS linking"
    )
    rows = below.join(tree.where("children > 1"), "place").selectExpr("*", "1 AS links", "1 / pages AS power")
    lopsided = rows.where(f"round({_SPREADS[measure]}, 12) >= {least}").orderBy(F.desc("pages"), "part")
    for part, whole in lopsided.selectExpr("substring(part, 2)", _PLACE_NAME).take(1):
        facts.warn(
            f"so many pages of {whole[:200]!r} are in {part[:200]!r} that links from there alone count as evenly "
            "spread.\nTry --spread entropy, which gives small places an equal say, or a higher --min-spread."
        )
