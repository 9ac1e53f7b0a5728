"""What their site covers that ours does not (Liu, Ma and Yu, 2001).

A term's frequency tf in a document is its count over that of the document's commonest term. Its unexpectedness is
max(0, 1 − tf in ours / tf in theirs). With each site as one document, a page scores the mean over its distinct
terms. Concepts, which are sets of terms that share sentences, are scored in the same way.
"""

from functools import partial
from typing import Annotated, Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.listings import Listing
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.sites.gaps.closest import closest_pages
from webcomm_spark.sites.gaps.counting import COUNTED, MOST_CONCEPTS, count_terms_and_concepts
from webcomm_spark.sites.gaps.membership import pages_of_both, site_of
from webcomm_spark.spark.workers import parallelism
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.text.stop_words import stop_words_by_language

_FOR_TEXT = (
    "Ingest it from web archives or a folder of HTML files, without --no-text, or add --pages FILE, "
    "a table of url and text."
)
_LISTINGS = (
    Listing(
        ".",
        "Their most unexpected pages",
        ["unexpectedness", "words", "name", "closest", "similarity"],
        ["-unexpectedness", "-words", "id"],
        "At 1, our site has none of a page's terms. Similarity is the cosine of term counts.",
    ),
    Listing(
        "_terms",
        "Their most unexpected terms",
        ["term", "unexpectedness", "theirs", "their_pages", "ours"],
        ["-unexpectedness", "-theirs", "term"],
        "With how often each site uses the term.",
    ),
    Listing(
        "_concepts",
        "Their most unexpected concepts",
        ["concept", "unexpectedness", "theirs", "their_pages", "ours"],
        ["-unexpectedness", "-their_pages", "-theirs", "concept"],
        "A concept is a set of terms that share several sentences of a page. The counts are of those sentences.",
    ),
    Listing(
        "_links",
        "Pages that only they link to",
        ["name", "linking_pages"],
        ["-linking_pages", "id"],
        "These pages lie outside both sites.",
    ),
    Listing(
        "_page_terms",
        "Terms that our closest page lacks or uses less",
        ["name", "term", "unexpectedness", "count"],
        ["id", "-unexpectedness", "-count", "term"],
        is_detail=True,
    ),
)


def _check(options: dict[str, Any]) -> None:
    if site_of(options["ours"], "--ours") == site_of(options["theirs"], "--theirs"):
        raise InputError("--ours and --theirs name the same site. Give two different ones.")


@checked
@requires(_check)
def gaps(
    graph: WebGraph,
    *,
    ours: Annotated[str, Option("our site: a host, a domain, or a folder's URL", metavar="SITE")],
    theirs: Annotated[str, Option("the site to learn from", metavar="SITE")],
    max_pages: Annotated[
        int, Option("look for the closest page among so many of ours, the best linked", at_least=1)
    ] = 20_000,
) -> Result:
    """Find the pages, terms, concepts and links that one site has and another lacks. See docs/sites.md.

    Parameters
    ----------
    graph : WebGraph
        A graph with the text of both sites' pages.

    Returns
    -------
    Result
        For each of their pages with text: `id`, `name`, `host`, `unexpectedness`, `concept_unexpectedness`,
        `words`, `closest`, `similarity`. Its `side_tables` are `terms`, `concepts`, `links` and `page_terms`.

    Raises
    ------
    InputError
        If an option is not valid, or the graph has no text for one of the sites.

    References
    ----------
    Liu, Ma and Yu, "Discovering unexpected information from your competitors' web sites" (2001).

    Examples
    --------
    >>> with_text = read_links(spark, "links.tsv", pages="texts.tsv")
    >>> gaps(with_text, ours="go.example", theirs="chess.example").frame.first().unexpectedness
    0.5
    """
    facts = Facts("gaps", details={"complete": True})
    text = [column for column in ("text", "title") if column in graph.pages.columns]
    if not text:
        raise InputError(f"`gaps` compares the text of pages, and the graph has none.\n{_FOR_TEXT}")
    with Scratch() as scratch, facts.timed("solve"):
        members = pages_of_both(graph, site_of(ours, "--ours"), site_of(theirs, "--theirs"))
        progress.step("gaps", "counting terms and concepts")
        pages = members.select(
            "id", "name", "host", "is_theirs", "in_degree", F.coalesce(*text).alias("text")
        )
        pages = pages.where("text != ''").repartition(2 * parallelism(graph.spark), "id")
        count = partial(count_terms_and_concepts, stop_words_by_language())
        counted = scratch.cache(Table(pages).map(count, COUNTED).frame)
        _record_sizes(counted, members, {"--ours": ours, "--theirs": theirs}, max_pages, facts)

        progress.step("gaps", "comparing the sites")
        tables = {f"{kind}s": _unexpected(counted, kind, scratch) for kind in ("term", "concept")}
        closest = scratch.cache(closest_pages(counted, max_pages, facts.counts["their_pages"]))
        frame = (
            closest.join(_page_means(counted, tables["terms"], "term", "unexpectedness"), "id")
            .join(_page_means(counted, tables["concepts"], "concept", "concept_unexpectedness"), "id", "left")
            .select(
                "id",
                "name",
                "host",
                "unexpectedness",
                "concept_unexpectedness",
                "words",
                "closest",
                "similarity",
            )
        )
        frame = scratch.cache(frame)
        tables["links"] = scratch.cache(_links_we_lack(graph, members))
        tables["page_terms"] = closest.selectExpr("id", "name", "host", "inline(unexpected)")
        for listing in _LISTINGS:
            facts.add_listing(listing)
        scratch.drop(counted)
        return Result(
            Table(frame, caches=list(scratch.caches)),
            facts,
            {name: Table(side) for name, side in tables.items()},
        )


def _record_sizes(
    counted: DataFrame, members: DataFrame, sites: dict[str, str], max_pages: int, facts: Facts
) -> None:
    """Refuse a site without text, and warn of the caps."""
    ((*sizes, capped),) = counted.selectExpr(
        "count_if(NOT is_theirs)", "count_if(is_theirs)", "count_if(is_capped)"
    ).collect()
    for (flag, site), size in zip(sites.items(), sizes, strict=True):
        if size:
            continue
        if members.where(F.col("is_theirs") == (flag == "--theirs")).isEmpty():
            raise InputError(
                f"The graph has no page of {flag} {site}. `webcomm show GRAPH` lists some of its names."
            )
        raise InputError(f"No page of {flag} {site} has any words in the graph.\n{_FOR_TEXT}")
    facts.counts |= {"our_pages": sizes[0], "their_pages": sizes[1]}
    if capped:
        facts.warn_of_cap(
            f"{capped:,} page(s) have over {MOST_CONCEPTS:,} concepts, and only their commonest count."
        )
    if sizes[0] > max_pages:
        facts.warn_of_cap(
            f"`closest` is the closest among the {max_pages:,} best linked of our {sizes[0]:,} pages. "
            "A larger --max-pages compares them all."
        )


def _unexpected(counted: DataFrame, kind: str, scratch: Scratch) -> DataFrame:
    """Each of their terms or concepts, with its `unexpectedness` and its counts on the two sites."""
    sums = (
        "sum(if(is_theirs, count, 0)) AS theirs",
        "sum(if(is_theirs, 0, count)) AS ours",
        "count_if(is_theirs) AS their_pages",
    )
    items = counted.selectExpr("is_theirs", f"inline({kind}s)")
    totals = scratch.cache(items.groupBy(kind).agg(*map(F.expr, sums)))
    ((their_most, our_most),) = totals.selectExpr("max(theirs)", "max(ours)").collect()
    ratio = (F.col("ours") / (our_most or 1)) / (F.col("theirs") / (their_most or 1))
    unexpectedness = F.greatest(F.round(1 - ratio, 12), F.lit(0.0))
    return totals.where("theirs > 0").select(
        kind, unexpectedness.alias("unexpectedness"), "theirs", "their_pages", "ours"
    )


def _page_means(counted: DataFrame, scores: DataFrame, kind: str, column: str) -> DataFrame:
    items = counted.where("is_theirs").selectExpr("id", f"inline({kind}s)").join(scores, kind)
    # A sum of decimals is exact, so it does not depend on how the rows are partitioned.
    total = F.sum(F.col("unexpectedness").cast("decimal(13, 12)")).cast("double")
    return items.groupBy("id").agg((total / F.count("*")).alias(column))


def _links_we_lack(graph: WebGraph, members: DataFrame) -> DataFrame:
    sources = members.selectExpr("id AS src", "is_theirs")
    targets = graph._links().join(sources, "src").groupBy(F.col("dst").alias("id"))
    theirs_alone = targets.agg(
        F.count("*").alias("linking_pages"), F.min("is_theirs").alias("is_theirs_alone")
    )
    outside = theirs_alone.where("is_theirs_alone").join(members.select("id"), "id", "left_anti")
    return graph._pages().join(outside, "id").select("id", "name", "host", "linking_pages")
