"""The top of a stored result, read with Spark, for the report and for the summary that a command prints."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

from pyspark.sql import DataFrame, Row

from webcomm_spark.communities.result import SUMMARY_FOLDER
from webcomm_spark.report.groups import Group, Page, Summary, distinct_groups, members_query, summaries_query
from webcomm_spark.report.shapes import MOST_TOPICS, Shape
from webcomm_spark.runtime.storage.manifest import Manifest
from webcomm_spark.runtime.storage.parquet import read_table
from webcomm_spark.runtime.storage.paths import Location


class Host(NamedTuple):
    name: str
    pages: int
    score: float
    """The sum of its pages' scores."""
    best: float


@dataclass
class Ranking:
    """The top of one score column, for one topic if the result has topics."""

    column: str
    topic: str | None
    pages: list[tuple[Page, float]] = field(default_factory=list)
    hosts: list[Host] = field(default_factory=list)


def summary_table(result: Location) -> DataFrame | None:
    return read_table(result / SUMMARY_FOLDER) if (result / SUMMARY_FOLDER).exists() else None


def listed_summaries(result: Location, found: Manifest, count: int) -> list[Summary] | None:
    if (summary := summary_table(result)) is None:
        return None
    return [
        row.asDict() for row in result.spark.sql(summaries_query(found, count), summary=summary).collect()
    ]


def first_groups(
    members: DataFrame, shape: Shape, count: int, summaries: list[Summary] | None = None
) -> list[Group]:
    rows = members.sparkSession.sql(members_query(shape, count, summaries), members=members).collect()
    return distinct_groups(rows, shape, count, summaries)


def top_rankings(table: DataFrame, shape: Shape, count: int, with_hosts: bool) -> list[Ranking]:
    """Two queries serve all columns, and the first `MOST_TOPICS` topics."""
    if topic := shape.topic:
        table = table.join(table.select(topic).distinct().orderBy(topic).limit(MOST_TOPICS), topic)
    table = table.selectExpr(
        f"string({topic or 'NULL'}) AS topic",
        *("id", "name", "host"),
        *(f"nanvl(`{column}`, NULL) AS score{place}" for place, column in enumerate(shape.scores)),
    )
    found: dict[tuple[int, str | None], Ranking] = {}

    def ranking_of(row: Row) -> Ranking:
        return found.setdefault((row.place, row.topic), Ranking(shape.scores[row.place], row.topic))

    for row in _best_first(_top_hosts(table, shape, count)) if with_hosts else []:
        ranking_of(row).hosts.append(Host(row.host, row.pages, row.score, row.best))
    for row in _best_first(reduce(DataFrame.union, _top_pages(table, shape, count, list(found.values())))):
        ranking_of(row).pages.append((Page(row.id, row.name, row.host), row.score))
    return [found[key] for key in sorted(found)]


def _top_hosts(table: DataFrame, shape: Shape, count: int) -> DataFrame:
    sums = ", ".join(f"{place}, sum(score{place}), max(score{place})" for place in range(len(shape.scores)))
    query = f"""
        SELECT topic, host, min(id) AS id, count(*) AS pages,
               stack({len(shape.scores)}, {sums}) AS (place, score, best)
        FROM {{scores}} GROUP BY topic, host"""
    return _first_of_each(table.sparkSession.sql(query, scores=table).where("score IS NOT NULL"), count)


def _top_pages(table: DataFrame, shape: Shape, count: int, known: list[Ranking]) -> Iterator[DataFrame]:
    for place, column in enumerate(shape.scores):
        # Each of `count` hosts has a page as good as the worst of their best, so no page below that is needed.
        hosts = [ranking.hosts for ranking in known if ranking.column == column]
        is_bounded = hosts and all(len(each) == count for each in hosts)
        floor = min(host.best for each in hosts for host in each) if is_bounded else float("-inf")
        pages = table.where(table[f"score{place}"] >= floor).selectExpr(
            f"{place} AS place", "topic", "id", "name", "host", f"score{place} AS score"
        )
        if shape.topic:
            yield _first_of_each(pages, count)
        else:  # a heap in each task, where a window would sort
            yield pages.orderBy(["score", "id"], ascending=[False, True]).limit(count)


def _first_of_each(rows: DataFrame, count: int) -> DataFrame:
    position = "row_number() OVER (PARTITION BY place, topic ORDER BY score DESC, id) AS position"
    return rows.selectExpr("*", position).where(f"position <= {count}")


def _best_first(rows: DataFrame) -> list[Row]:
    return sorted(rows.collect(), key=lambda row: (-row.score, row.id))
