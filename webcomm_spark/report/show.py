"""A stored result as text."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.listings import listings_of
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.report.database.opening import open_database
from webcomm_spark.report.queries.groups import Groups
from webcomm_spark.report.queries.listed_rows import listed_rows
from webcomm_spark.report.queries.pages import has_value, lacks_hosts, matching, values_containing
from webcomm_spark.report.queries.rankings import Scores, topics_of
from webcomm_spark.report.shapes import MOST_TOPICS, is_leiden, title_of
from webcomm_spark.report.stored import StoredResult, open_results
from webcomm_spark.report.text.result_lines import (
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

_SUGGESTIONS = 3
_MOST_ROWS = 1_000_000


def _check(options: dict[str, object]) -> None:
    if options["host"] is not None and options["name"] is not None:
        raise InputError(
            "--host lists the pages of a host and --name explains one page. Give only one of them."
        )


@checked
@requires(_check)
def show(
    result: "PathLike",
    *,
    spark: "SparkSession | None" = None,
    top: Annotated[int, Option("how many rows of each list", at_least=1, at_most=_MOST_ROWS)] = 10,
    host: Annotated[
        str | None, Option("list only the pages of this host and its subdomains", metavar="HOST")
    ] = None,
    name: Annotated[
        str | None, Option("give this page's score and position, and who contributes to it", metavar="URL")
    ] = None,
    topic: Annotated[str | None, Option("only this topic, or this query of a search", metavar="TEXT")] = None,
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
            name = _stored_spelling(first, "name", name)
            blocks = [[one_line(name, 1000)]]
        else:
            if host is not None:
                host = _stored_spelling(first, "host", host)
            elif first.is_graph:
                blocks = [graph_lines(first)]
        for stored in results:
            blocks += _tops(stored, top, host, topic) if name is None else _page(stored, name, top, topic)
            wanted = {"name": name, "host": host, "query": topic}
            blocks += (listing_lines(*listed) for listed in listed_rows(stored, top, wanted))
        return "\n\n".join("\n".join(lines) for lines in blocks)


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


def _stored_spelling(stored: StoredResult, column: str, name: str) -> str:
    """A name or a host as the result has it: exactly as given, or as ingest would spell it."""
    source = stored.graph if not stored.shape.scores and stored.graph else stored  # a page may be in no core
    name = name.encode(errors="replace").decode()
    is_stored = partial(has_value, source, column)
    for form in dict.fromkeys([name, unicodedata.normalize("NFC", name)]):
        if is_stored(form):
            return form
    if lacks_hosts(source):
        if column == "host":
            raise InputError(f"The names in {stored.path} are not URLs, so it has no hosts. Use --name.")
    elif spelling := next(filter(is_stored, _spellings(name, column)), None):
        return spelling
    gist = name.lower().rpartition("://")[2].removeprefix("www.").strip("/ ")
    similar = values_containing(source, column, gist, _SUGGESTIONS)
    mend = "Check the spelling, or leave the option out to see the top names."
    if similar:
        mend = "Is it one of these?" + "".join(f"\n  {one_line(text)}" for text in similar)
    raise InputError(
        f"{stored.path} has no {'page' if column == 'name' else 'host'} {one_line(name)}.\n{mend}"
    )


def _spellings(name: str, column: str) -> Iterator[str]:
    """The standard URL, and then its subsites, host and domain, which are the names in a graph of those."""
    # These import Arrow and NumPy, which a name that is spelled exactly need not wait for.
    from webcomm_spark.graph.names.domains import registrable_domain
    from webcomm_spark.graph.names.site_names import SCHEME_AND_WWW
    from webcomm_spark.graph.names.urls import standard_url

    url = standard_url(name)
    if not isinstance(url, str):
        return
    if column == "name":
        yield url
        if "://" not in name:
            bare = re.sub(SCHEME_AND_WWW, "", url)
            yield from (f"{scheme}://{www}{bare}" for www in ("", "www.") for scheme in ("https", "http"))
    parts = urlsplit(url)
    if parts.path != "/":
        from webcomm_spark.graph.names.subsites import possible_subsites

        yield from possible_subsites(url)
    host = parts.netloc if parts.netloc.endswith("]") else parts.netloc.rsplit(":", 1)[0]
    yield host
    if column == "name":
        yield registrable_domain(host)
