"""Topic search: the best pages on a query, which often do not contain the query's words.

The pages whose text matches the query are its root set. Each of the `METHODS` goes on from there along the links.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.method_options import make_method, takes_options_of
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.core.unused_options import either, used_only, when, without
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.search.outcomes import keys_in, warn_of
from webcomm_spark.search.topics.hilltop import Hilltop
from webcomm_spark.search.topics.hits_search import HitsSearch
from webcomm_spark.search.topics.query_lists import UNNAMED, query_table, read_queries, read_roots
from webcomm_spark.search.topics.search_method import MOST_ROOTS, SearchJob, SearchMethod
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.text.words import terms_of

METHODS: Mapping[str, type[SearchMethod]] = {"hits": HitsSearch, "hilltop": Hilltop}
_MethodName = Literal[*METHODS]  # type: ignore[valid-type]
_REFUSED_BY_HILLTOP = (
    "variant", "anchors", "relevance", "relevance_as", "small_in_large_out", "drop_noise",
    "parents", "expansions", "site", "cluster", "eigenvectors",
)  # fmt: skip


def _check(options: dict[str, Any]) -> None:
    query, queries, roots = (options[name] is not None for name in ("query", "queries", "roots"))
    if not (query or queries or roots) or (queries and (query or roots)):
        raise InputError("Say what to search for with one of --query TEXT, --queries FILE and --roots FILE.")
    if query and not options["query"].strip():
        raise InputError("--query is empty. Give the words to search for.")
    if query and any("\ud800" <= letter <= "\udfff" for letter in options["query"]):
        raise InputError("--query is not UTF-8 text. Set a UTF-8 locale, or put it in a file for --queries.")
    make_method(METHODS[options["method"]], options)  # a method checks its options when it is made


@checked
@requires(_check)
@takes_options_of(METHODS, error_if_unused=_REFUSED_BY_HILLTOP)
@used_only(
    root_size=[either(when("method", "hilltop"), without("roots"))],
    max_pages=[either(when("method", "hits"), when("roots"))],
)
def topic_search(
    graph: WebGraph,
    *,
    query: Annotated[str | None, Option("the words to search for", metavar="TEXT")] = None,
    queries: Annotated[
        str | DataFrame | None, Option("a query on each line", metavar="FILE", is_input=True)
    ] = None,
    roots: Annotated[
        str | DataFrame | None,
        Option("your own root sets: a table of query and name", metavar="FILE", is_input=True),
    ] = None,
    method: Annotated[_MethodName, Option("score base sets, or ask expert pages")] = "hits",
    root_size: Annotated[
        int, Option("pages in a root set, or Hilltop's experts", at_least=1, at_most=MOST_ROOTS)
    ] = 200,
    max_pages: Annotated[int, Option("largest size of a base set", at_least=1)] = 20_000,
    **options: Any,
) -> Result:
    """Find the authorities and hubs on each query. docs/search.md describes the refinements.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        `query`, `id`, `name`, `host`, `authority`, `hub`. Among its `side_tables`, `cluster` adds `clusters` and
        `cluster_summary`, and `eigenvectors` adds `communities` and `eigenvalues`.

    Raises
    ------
    InputError
        If an option or an input is not valid.

    References
    ----------
    Kleinberg, "Authoritative sources in a hyperlinked environment" (1999).

    Examples
    --------
    >>> topic_search(graph, query="go").frame.orderBy("authority", ascending=False).first().host
    'chess.example'
    """
    facts = Facts("search", details={"complete": True})
    chosen = make_method(METHODS[method], options)
    chosen.check(graph)
    with Scratch() as scratch, facts.timed("solve"):
        job = SearchJob(graph, root_size, max_pages, facts, scratch)
        if roots is not None:
            texts, seeds = read_roots(
                graph, roots, query and query.strip(), chosen.max_roots(job), facts, scratch
            )
            if texts == [UNNAMED] and chosen.needs_words:
                raise InputError(
                    "This method needs the words of the query. Add --query, or a column `query`."
                )
            terms = terms_of(texts)
        else:
            texts = [str(query).strip()] if queries is None else read_queries(graph.spark, queries, facts)
            terms = terms_of(texts)
            progress.step("search", "matching the text")
            seeds = chosen.matches(job, terms)
        matched = keys_in(seeds)
        if not matched and roots is None:
            _check_names_have_words(graph)

        table = scratch.cache(chosen.answers(job, seeds, terms), eager=False)
        failed_by_query = dict[int, bool](table.groupBy("key").agg(F.max(F.isnan("authority"))).collect())
        unsettled = {key for key, failed in failed_by_query.items() if failed}
        facts.counts |= {"queries": len(texts), "answered": len(failed_by_query) - len(unsettled)}
        for keys, problem in (
            (
                set(range(len(texts))) - matched,
                "no page matches." if roots is None else "no root is in the graph.",
            ),
            (matched - failed_by_query.keys(), f"there is {chosen.no_answer_reason(graph)}"),
            (unsettled, "the scores did not converge. Try another --variant."),
        ):
            warn_of(facts, [texts[key] for key in sorted(keys)], problem)
        named = table.join(query_table(graph.spark, texts), "key")
        answers = named.where(F.col("id").isNotNull() & ~F.isnan("authority"))
        frame = answers.select("query", "id", "name", "host", "authority", "hub")
        side_tables = {name: Table(side) for name, side in chosen.side_tables(job, named).items()}
        return Result(scratch.table(frame, table), facts, side_tables)


def _check_names_have_words(graph: WebGraph) -> None:
    has_text = graph.has_hosts or graph.facts["page_content"] or graph.facts["link_content"]
    if not has_text and graph._pages("name").where(~F.col("name").rlike("^-?[0-9]+$")).isEmpty():
        raise InputError(
            "The graph has no text to search: its names are numbers.\n"
            "Ingest it again with --vertices FILE for the names or --pages FILE for titles, or pass --roots."
        )
