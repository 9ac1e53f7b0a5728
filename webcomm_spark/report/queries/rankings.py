"""The best pages and hosts by a score, and where one page stands. Equal scores go in order of id."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from webcomm_spark.report.database.sql import (
    identifier,
    is_number,
    literal,
    on_site,
    order_by,
    top_of_each_group,
)
from webcomm_spark.report.queries.page_filter import PageFilter
from webcomm_spark.report.queries.pages import Page
from webcomm_spark.report.shapes import MOST_TOPICS
from webcomm_spark.report.stored import StoredResult
from webcomm_spark.storage.files.integrity import MAIN_TABLE

_BEST_FIRST = ("-score", "id")


class Host(NamedTuple):
    name: str
    pages: int
    score: float
    """The sum of its pages' scores."""


@dataclass
class Ranking:
    """The top of one score column, for one topic if the result has topics."""

    column: str
    topic: str | None
    pages: list[tuple[Page, float]] = field(default_factory=list)
    hosts: list[Host] = field(default_factory=list)


class Standing(NamedTuple):
    page: Page
    score: float
    position: int
    tied: int
    """How many other pages have the same score."""
    pages: int


@dataclass
class Scores:
    """One score column of a result. A graph's `in_degree` counts as one."""

    result: StoredResult
    column: str
    topics: Sequence[str] = ()
    """Only the rows of these topics or queries. Without any, all rows count."""
    at_least: tuple[str, float] | None = None
    """Only the rows in which this column reaches this value."""

    def rows(self, *columns: str) -> str:
        """SQL for a table of `id`, `score`, `topic` and these further columns."""
        selected = ["id", f"{identifier(self.column)} AS score", *map(identifier, columns)]
        needed, conditions = ["id", self.column, *columns], ["true"]
        if self.topics:
            topic_column = str(self.result.shape.topic)
            selected.append(f"{topic_column} AS topic")
            needed.append(topic_column)
            conditions.append(f"{topic_column} IN ({', '.join(map(literal, self.topics))})")
        else:
            selected.append("CAST(NULL AS STRING) AS topic")
        if self.at_least:
            column, least = self.at_least
            needed.append(column)
            conditions.append(f"{is_number(column)} AND {column} >= {_double(least)}")
        table = self.result.projection(needed, "pages" if self.result.is_graph else MAIN_TABLE)
        return f"(SELECT {', '.join(selected)} FROM {table} WHERE {' AND '.join(conditions)})"

    def best(self, rows: str, count: int) -> str:
        """A query for the best of these rows in each topic. Rows that have no score are left out."""
        scored = f"(SELECT * FROM {rows} WHERE {is_number('score')})"
        if len(self.topics) > 1:
            return top_of_each_group(scored, ["topic"], _BEST_FIRST, count)
        return f"SELECT * FROM {scored} {order_by(_BEST_FIRST)} LIMIT {count}"


def topics_of(result: StoredResult, chosen: str | None = None, name: str | None = None) -> list[str]:
    """The first topics or queries, and one more than are shown. It is empty for a result that has none.

    `chosen` keeps only that topic, and `name` only the topics that rank that page.
    """
    if not (column := result.shape.topic):
        return []
    wanted = {key: value for key, value in {column: chosen, "name": name}.items() if value is not None}
    conditions = [f"{column} IS NOT NULL", *(f"{key} = {literal(value)}" for key, value in wanted.items())]
    rows = result.database.rows(f"""
        SELECT DISTINCT {column} FROM {result.projection([column, *wanted])} WHERE {" AND ".join(conditions)}
        ORDER BY 1 LIMIT {MOST_TOPICS + 1}""")
    return [topic for (topic,) in rows]


def top_rankings(columns: Sequence[Scores], count: int, with_hosts: bool = False) -> list[Ranking]:
    """A ranking for each of these columns of one result, and for each topic that has scores in it."""

    def best_pages(scores: Scores) -> str:
        return f"SELECT topic, score, id, name, host FROM ({scores.best(scores.rows('name', 'host'), count)})"

    def best_hosts(scores: Scores) -> str:
        hosts = f"""(
            SELECT topic, host, min(id) AS id, count(*) AS pages,
                   sum(CASE WHEN {is_number("score")} THEN score END) AS score
            FROM {scores.rows("host")} GROUP BY topic, host)"""
        return f"SELECT topic, score, id, host, pages FROM ({scores.best(hosts, count)})"

    rankings: dict[tuple[int, str | None], Ranking] = {}
    for number, topic, score, *page in _for_all(columns, best_pages):
        ranking = rankings.setdefault((number, topic), Ranking(columns[number].column, topic))
        ranking.pages.append((Page(*page), score))
    if with_hosts:
        for number, topic, score, _, host, pages in _for_all(columns, best_hosts):
            rankings[number, topic].hosts.append(Host(host, pages, score))
    return list(rankings.values())


def _for_all(columns: Sequence[Scores], query_of: Callable[[Scores], str]) -> list[tuple[Any, ...]]:
    """Ask the query of each column at once. Each row begins with its column's index, then `topic`, `score`, `id`."""
    parts = (
        f"SELECT {number} AS number, * FROM ({query_of(scores)})" for number, scores in enumerate(columns)
    )
    rows = columns[0].result.database.rows(" UNION ALL ".join(parts))
    return sorted(rows, key=lambda row: (row[0], row[1] or "", -row[2], row[3]))


def site_totals(scores: Scores, site: str) -> tuple[int, float]:
    """The number of a site's pages, and the sum of their scores."""
    query = f"SELECT count(*), sum(score) FROM {scores.rows('host')} WHERE {on_site(site)}"
    ((pages, total),) = scores.result.database.rows(query)
    return pages, total or 0


def top_pages_of_site(scores: Scores, site: str, count: int) -> list[tuple[int, float, str]]:
    """The position in the whole ranking, the score and the name of a site's best pages."""
    best = scores.best(f"(SELECT * FROM {scores.rows('name', 'host')} WHERE {on_site(site)})", count)
    return scores.result.database.rows(f"""
        WITH best AS MATERIALIZED ({best}),
        positions AS (
            SELECT id, row_number() OVER ({order_by(_BEST_FIRST)}) AS position
            FROM {scores.rows()} WHERE {is_number("score")} AND score >= (SELECT min(score) FROM best))
        SELECT position, score, name FROM best JOIN positions USING (id) ORDER BY position""")


def filtered_pages(scores: Scores, wanted: PageFilter, count: int) -> list[tuple[float, str]]:
    """The score and the name of the best pages that are wanted."""
    rows = f"(SELECT * FROM {scores.rows('name', 'host')} WHERE {is_number('score')})"
    return scores.result.database.rows(
        wanted.query(scores.result, rows, ["score", "name"], _BEST_FIRST, count)
    )


def standing_of(scores: Scores, name: str) -> Standing | None:
    """None if the page has no score."""
    database = scores.result.database
    matches = database.rows(f"""
        SELECT id, host, score FROM {scores.rows("name", "host")}
        WHERE name = {literal(name)} AND {is_number("score")}""")
    if not matches:
        return None
    page_id, host, score = matches[0]
    is_ahead = f"score > {_double(score)} OR score = {_double(score)} AND id < {page_id}"
    ((ahead, tied, pages),) = database.rows(f"""
        SELECT count(*) FILTER (WHERE {is_number("score")} AND ({is_ahead})),
               count(*) FILTER (WHERE score = {_double(score)}) - 1, count(*)
        FROM {scores.rows()}""")
    return Standing(Page(page_id, name, host), score, ahead + 1, tied, pages)


def _double(value: float) -> str:
    """Both databases would read a bare 0.1 as a decimal."""
    return f"CAST({literal(value)} AS DOUBLE)"
