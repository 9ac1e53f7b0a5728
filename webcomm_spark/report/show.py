"""A stored result as text."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

from webcomm_spark.report.contributions import contributions, is_passed_along_links
from webcomm_spark.report.listing import (
    graph_lines,
    groups_lines,
    listings_lines,
    part_lines,
    ranking_lines,
    score_columns,
    topics_of,
)
from webcomm_spark.report.shapes import MOST_TOPICS, is_leiden
from webcomm_spark.report.sql import identifier, literal, on_site
from webcomm_spark.report.stored import Stored, open_database, open_results
from webcomm_spark.report.wording import counted, one_line, percent, score, unit_of
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.listings import listings_of
from webcomm_spark.runtime.options import Option, checked, requires

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from webcomm_spark.runtime.storage.paths import PathLike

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
        for each in results:
            blocks += _tops(each, top, host, topic) if name is None else _page(each, name, top, topic)
            blocks += listings_lines(each, top, {"name": name, "host": host, "query": topic})
        return "\n\n".join("\n".join(lines) for lines in blocks)


def _has_pages(stored: Stored) -> bool:
    return bool(stored.is_graph or stored.shape.scores or stored.shape.group or listings_of(stored.manifest))


def _with_topic(results: list[Stored], topic: str, first: Stored) -> list[Stored]:
    with_topics = [result for result in results if result.shape.topic]
    if not with_topics:
        raise InputError(f"{first.path} has no topics and no queries. Leave --topic out.")
    if having := [result for result in with_topics if topics_of(result, topic)]:
        return having
    known = "".join(f"\n  {one_line(each)}" for each in topics_of(with_topics[0], None)[:MOST_TOPICS])
    raise InputError(
        f"{first.path} has no {with_topics[0].shape.topic} {one_line(topic)}. It has such as:{known}"
    )


def _each_ranking(
    result: Stored,
    lines: Callable[[str, str, str], Iterable[str]],
    topic: str | None,
    name: str | None = None,
) -> list[Iterable[str]]:
    topics = topics_of(result, topic, name) if result.shape.topic else []
    blocks = [lines(*ranking) for ranking in score_columns(result, topics)]
    return blocks + [[f"These are the first {MOST_TOPICS}. --topic shows another."]] * (
        len(topics) > MOST_TOPICS
    )


def _tops(result: Stored, top: int, host: str | None, topic: str | None) -> list[Iterable[str]]:
    if not result.shape.group:
        return _each_ranking(result, partial(ranking_lines, result, top=top, host=host), topic)
    if host is None:
        return [groups_lines(result, top)]
    return [groups_lines(result, top, on_site(host), f" with a page on {one_line(host)}")]


def _page(result: Stored, name: str, top: int, topic: str | None) -> list[Iterable[str]]:
    if result.shape.group:
        lines = groups_lines(result, top, f"name = {literal(name)}", " with this page")
        return [[*lines, *(part_lines(result, name) if is_leiden(result.manifest) else ())]]
    return _each_ranking(result, partial(_standing, result, name=name, top=top), topic, name)


def _standing(result: Stored, title: str, column: str, rows: str, name: str, top: int) -> Iterator[str]:
    value = identifier(column)
    found = result.rows(
        f"SELECT id, host, {value} FROM {rows} WHERE name = {literal(name)} AND {value} IS NOT NULL"
    )
    if not found:
        yield f"{title}: no score"
        return
    number, _, points = found[0]
    own = f"CAST({literal(points)} AS DOUBLE)"
    ((ahead, tied, pages),) = result.rows(f"""
        SELECT count(*) FILTER (WHERE {value} > {own} OR {value} = {own} AND id < {number}),
               count(*) FILTER (WHERE {value} = {own}) - 1, count(*) FROM {rows}""")
    ties = f", tied with {counted(tied, 'other')}" if tied else ""
    yield f"{title}: {score(points)}, position {ahead + 1:,} of {pages:,}{ties}"
    if not is_passed_along_links(result, column):
        return
    if result.graph is None:
        yield f"  The pages that contribute to it cannot be listed: {one_line(result.lost_graph, 1000)}"
        return
    given = contributions(result, result.graph, column, rows, found[0], top)
    neighbours = counted(given.neighbours, unit_of(result.graph.manifest))
    neighbours += " that it links to" if given.is_outward else " linking to it"
    if column in ("pagerank", "trust"):
        yield f"  {percent(given.total)} from {neighbours}, {percent(max(1 - given.total, 0))} from random jumps"
    else:
        yield f"  From {neighbours}"
    yield from (f"    {percent(share):>6}  {one_line(source)}" for source, share in given.pages if share)


def _stored_spelling(stored: Stored, column: str, given: str) -> str:
    """A name or a host as the result has it: exactly as given, or as ingest would spell it."""
    source = stored.graph if not stored.shape.scores and stored.graph else stored  # a page may be in no core
    rows = source.table("pages") if source.is_graph else source.table()
    given = given.encode(errors="replace").decode()

    def is_stored(text: str) -> bool:
        condition = on_site(text) if column == "host" else f"name = {literal(text)}"
        return bool(source.rows(f"SELECT 1 FROM {rows} WHERE {condition} LIMIT 1"))

    for form in dict.fromkeys([given, unicodedata.normalize("NFC", given)]):
        if is_stored(form):
            return form
    if source.rows(f"SELECT 1 FROM (SELECT host FROM {rows} LIMIT 1) WHERE host IS NULL"):
        if column == "host":
            raise InputError(f"The names in {stored.path} are not URLs, so it has no hosts. Use --name.")
    elif spelling := next(filter(is_stored, _spellings(given, column)), None):
        return spelling
    gist = given.lower().rpartition("://")[2].removeprefix("www.").strip("/ ")
    similar = source.rows(f"""
        SELECT DISTINCT {column} FROM {rows} WHERE contains(lower({column}), {literal(gist)})
        ORDER BY length({column}), {column} LIMIT {_SUGGESTIONS}""")
    mend = "Check the spelling, or leave the option out to see the top names."
    if similar:
        mend = "Is it one of these?" + "".join(f"\n  {one_line(text)}" for (text,) in similar)
    raise InputError(
        f"{stored.path} has no {'page' if column == 'name' else 'host'} {one_line(given)}.\n{mend}"
    )


def _spellings(given: str, column: str) -> Iterator[str]:
    """The standard URL, and then its subsites, host and domain, which are the names in a graph of those."""
    # These import Arrow and NumPy, which a name that is spelled exactly need not wait for.
    from webcomm_spark.graph.hosts import registrable_domain
    from webcomm_spark.graph.names import standard_url
    from webcomm_spark.graph.site_names import SCHEME_AND_WWW

    url = standard_url(given)
    if not isinstance(url, str):
        return
    if column == "name":
        yield url
        if "://" not in given:
            bare = re.sub(SCHEME_AND_WWW, "", url)
            yield from (f"{scheme}://{www}{bare}" for www in ("", "www.") for scheme in ("https", "http"))
    parts = urlsplit(url)
    if parts.path != "/":
        from webcomm_spark.graph.subsites import possible_subsites

        yield from possible_subsites(url)
    host = parts.netloc if parts.netloc.endswith("]") else parts.netloc.rsplit(":", 1)[0]
    yield host
    if column == "name":
        yield registrable_domain(host)
