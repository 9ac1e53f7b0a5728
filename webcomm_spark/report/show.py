"""A stored result as text."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Annotated

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.listings import listings_of
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.report.database.opening import open_database
from webcomm_spark.report.queries.groups import Groups
from webcomm_spark.report.queries.listed_rows import listed_rows
from webcomm_spark.report.queries.page_filter import OnlyHost, PageFilter, PerHost, Unfetched
from webcomm_spark.report.queries.pages import matching
from webcomm_spark.report.queries.rankings import Scores, topics_of
from webcomm_spark.report.queries.spelling import stored_spelling
from webcomm_spark.report.shapes import MOST_TOPICS, is_audit, is_leiden, title_of
from webcomm_spark.report.stored import StoredResult, open_results
from webcomm_spark.report.text.crawl_lines import audit_remark, issue_lines
from webcomm_spark.report.text.result_lines import (
    filtered_lines,
    graph_lines,
    groups_lines,
    part_lines,
    ranking_lines,
    standing_lines,
)
from webcomm_spark.report.text.table_text import listing_lines
from webcomm_spark.report.wording import one_line

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from webcomm_spark.storage.files.paths import PathLike

_MOST_ROWS = 1_000_000


def _check(options: dict[str, object]) -> None:
    if options["host"] is not None and options["name"] is not None:
        raise InputError(
            "--host lists the pages of a host and --name explains one page. Give only one of them."
        )
    if options["name"] is not None and (options["unfetched"] or options["per_host"]):
        raise InputError("--name explains one page, so it goes with neither --unfetched nor --per-host.")


@checked
@requires(_check)
def show(
    result: "PathLike",
    *,
    spark: "SparkSession | None" = None,
    top: Annotated[int, Option("how many rows of each list", at_least=1, at_most=_MOST_ROWS)] = 10,
    host: OnlyHost = None,
    name: Annotated[
        str | None, Option("give this page's score and position, and who contributes to it", metavar="URL")
    ] = None,
    topic: Annotated[str | None, Option("only this topic, or this query of a search", metavar="TEXT")] = None,
    unfetched: Unfetched = False,
    per_host: PerHost = None,
) -> str:
    """The top of a stored result, as text for a terminal.

    Parameters
    ----------
    result : path
        A result, or the output of a run.
    spark : SparkSession, optional
        The session that reads it. Without one it must be on this machine.

    Returns
    -------
    str

    Raises
    ------
    InputError
        If an option or an input is not valid.

    Examples
    --------
    >>> show("out/graph").splitlines()[0]
    'Graph: 6 pages on 6 hosts, 11 links'
    """
    with open_database(spark) as database:
        first, *others = open_results(database, result)
        results = [stored for stored in others if _has_pages(stored)] or [first]
        if not _has_pages(first):
            raise InputError(
                f"{first.path} holds the result of `{first.manifest['command']}`, which lists no pages.\n"
                "Use `webcomm export` to see its rows."
            )
        if topic is not None:
            results = _with_topic(results, topic, first)
        blocks: list[Iterable[str]] = []
        if name is not None:
            name = stored_spelling(first, "name", name)
            blocks = [[one_line(name, 1000)]]
        else:
            if host is not None:
                host = stored_spelling(first, "host", host)
            elif first.is_graph:
                blocks = [graph_lines(first)]
        if unfetched or per_host:
            return _joined(_filtered(results, PageFilter(host, unfetched, per_host), top, topic))
        for stored in results:
            blocks += _tops(stored, top, host, topic) if name is None else _page(stored, name, top, topic)
            if is_audit(stored.manifest) and name is None and host is None:
                blocks.append([f"Audit: {audit_remark(stored.manifest)}", *issue_lines(stored, top)])
            wanted = {"name": name, "host": host, "query": topic}
            blocks += (listing_lines(*listed) for listed in listed_rows(stored, top, wanted))
        return _joined(blocks)


def _joined(blocks: Iterable[Iterable[str]]) -> str:
    return "\n\n".join("\n".join(lines) for lines in blocks)


def _filtered(
    results: list[StoredResult], wanted: PageFilter, top: int, topic: str | None
) -> list[Iterable[str]]:
    """The rankings among the results, with only the pages that are wanted."""
    rankings = [result for result in results if result.is_graph or result.shape.scores]
    if not rankings:
        raise InputError(
            f"`show` takes --unfetched and --per-host only for rankings. For {results[0].path}, use `webcomm export`."
        )
    lines = partial(filtered_lines, wanted=wanted, top=top)
    return [block for result in rankings for block in _ranking_blocks(result, lines, topic)]


def _has_pages(stored: StoredResult) -> bool:
    return bool(stored.is_graph or stored.shape.scores or stored.shape.group or listings_of(stored.manifest))


def _with_topic(results: list[StoredResult], topic: str, first: StoredResult) -> list[StoredResult]:
    with_topics = [result for result in results if result.shape.topic]
    if not with_topics:
        raise InputError(f"{first.path} has no topics and no queries. Leave --topic out.")
    if having := [result for result in with_topics if topics_of(result, topic)]:
        return having
    known = "".join(f"\n  {one_line(other)}" for other in topics_of(with_topics[0])[:MOST_TOPICS])
    raise InputError(
        f"{first.path} has no {with_topics[0].shape.topic} {one_line(topic)}. It has such as:{known}"
    )


def _tops(result: StoredResult, top: int, host: str | None, topic: str | None) -> list[Iterable[str]]:
    if not result.shape.group:
        return _ranking_blocks(result, partial(ranking_lines, top=top, host=host), topic)
    if host is None:
        return [groups_lines(Groups(result), top)]
    return [groups_lines(Groups(result, matching("host", host)), top, f" with a page on {one_line(host)}")]


def _page(result: StoredResult, name: str, top: int, topic: str | None) -> list[Iterable[str]]:
    if result.shape.group:
        lines = groups_lines(Groups(result, matching("name", name)), top, " with this page")
        return [[*lines, *(part_lines(result, name) if is_leiden(result.manifest) else ())]]
    return _ranking_blocks(result, partial(standing_lines, name=name, top=top), topic, name)


def _ranking_blocks(
    result: StoredResult,
    lines: Callable[[str, Scores], Iterable[str]],
    chosen_topic: str | None,
    name: str | None = None,
) -> list[Iterable[str]]:
    """The `lines` of each score column and topic, which get its title. A graph is ranked by in-degree."""
    if result.is_graph:
        return [lines("In-degree", Scores(result, "in_degree"))]
    is_named_by_command = result.path.name in ("", result.manifest["command"])
    folder = "" if is_named_by_command else f" ({one_line(result.path.name)})"
    if not result.shape.topic:
        return [
            lines(f"{title_of(column)}{folder}", Scores(result, column)) for column in result.shape.scores
        ]
    topics = topics_of(result, chosen_topic, name)
    blocks = [
        lines(f"{title_of(column)}, {one_line(topic)}{folder}", Scores(result, column, [topic]))
        for column in result.shape.scores
        for topic in topics[:MOST_TOPICS]
    ]
    if len(topics) > MOST_TOPICS:
        blocks.append([f"These are the first {MOST_TOPICS}. --topic shows another."])
    return blocks
