"""Hilltop (Bharat and Mihaila, 2001): a page is as good as the unaffiliated experts that link to it on the topic.

An expert links to at least five unaffiliated sites. Its key phrases are its title, which qualifies all of its
links, its headings, which qualify those below them, and its anchors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.names.domains import is_address, registrable_domain
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.search.topics.matching import matching_pages
from webcomm_spark.search.topics.search_method import TITLES_ADVICE, SearchJob, SearchMethod
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.text.words import words_of

_LEAST_SITES = 5
_LEAST_EXPERTS = 2
_PHRASE_WORDS = 32
_TITLE, _HEADING, _ANCHOR = 16, 6, 1
_EDGES = pa.list_(pa.struct({"target": pa.int64(), "score": pa.float64()}))


class Link(NamedTuple):
    target: int
    host: str
    anchor: str | None = None
    headings: str | None = None


@dataclass(frozen=True)
class Hilltop(SearchMethod):
    """The pages that unaffiliated expert pages agree on."""

    @property
    def needs_words(self) -> bool:
        return True

    def check(self, graph: WebGraph) -> None:
        if not key_phrases(graph):
            raise InputError(
                f"Hilltop needs titles, headings or anchors, and the graph has none.\n{TITLES_ADVICE}"
            )

    def matches(self, job: SearchJob, terms: Sequence[Sequence[str]]) -> DataFrame:
        return matching_pages(job.graph, key_phrases(job.graph), terms, None, job.scratch)

    def answers(self, job: SearchJob, roots: DataFrame, terms: Sequence[Sequence[str]]) -> DataFrame:
        progress.step("search", "asking the experts")
        return hilltop(job.graph, roots, terms, job.root_size, job.scratch)

    def no_answer_reason(self, graph: WebGraph) -> str:
        return "no page that two unaffiliated experts link to."


def key_phrases(graph: WebGraph) -> list[DataFrame]:
    """The tables of `id` and text in which experts are looked for. There is none if the graph lacks such text."""
    tables = []
    if "title" in graph.pages.columns:
        tables.append(
            graph._pages("id", "title", "out_degree")
            .where(f"out_degree >= {_LEAST_SITES}")
            .select("id", "title")
        )
    if columns := _link_phrases(graph):
        tables.append(graph._links("src", *columns).withColumnRenamed("src", "id"))
    return tables


def hilltop(
    graph: WebGraph, candidates: DataFrame, queries: Sequence[Sequence[str]], experts: int, scratch: Scratch
) -> DataFrame:
    """`key`, `id`, `name`, `host`, and the scores of targets and of experts as `authority` and `hub`."""
    asked = candidates.groupBy("id").agg(F.collect_list("key").alias("keys"))
    hosts = graph._pages().selectExpr("id AS target", "coalesce(host, name) AS host")
    links = graph._links("src", "dst", *_link_phrases(graph)).withColumnsRenamed(
        {"src": "id", "dst": "target"}
    )
    links = links.join(candidates.hint("merge"), "id", "left_semi").join(hosts, "target")
    outlines = links.groupBy("id").agg(
        F.sort_array(F.collect_list(F.struct("target", "host", *_link_phrases(graph)))).alias("links")
    )
    title = "title" if "title" in graph.pages.columns else "string(NULL) AS title"
    pages = graph.pages.where(f"out_degree >= {_LEAST_SITES}").selectExpr(
        "id", "coalesce(host, name) AS host", title
    )
    judged = (
        Table(pages.join(asked.hint("merge"), "id").join(outlines, "id"))
        .map(
            partial(_keep_good_rows, queries, graph.has_hosts),
            "key long, id long, owner string, score double, edges array<struct<target: long, score: double>>",
        )
        .frame
    )
    place = F.row_number().over(Window.partitionBy("key").orderBy(F.desc("score"), "id"))
    best = scratch.cache(judged.withColumn("place", place).where(F.col("place") <= experts))
    votes = (
        best.selectExpr("key", "owner", "inline(edges)")
        .groupBy("key", "target", "owner")
        .agg(F.max("score").alias("vote"))
    )
    targets = votes.groupBy("key", F.col("target").alias("id")).agg(
        F.sum("vote").alias("authority"), F.count("*").alias("owners")
    )
    scores = targets.where(f"owners >= {_LEAST_EXPERTS}").join(
        best.selectExpr("key", "id", "score AS hub"), ["key", "id"], "full"
    )
    totals = {column: F.sum(column).over(Window.partitionBy("key")) for column in ("authority", "hub")}
    shares = scores.select(
        "key",
        "id",
        totals["authority"].isNotNull().alias("has_targets"),
        *(F.coalesce(F.col(column) / total, F.lit(0.0)).alias(column) for column, total in totals.items()),
    )
    return (
        shares.where("has_targets")
        .hint("merge")
        .join(graph._pages(), "id")
        .select("key", "id", "name", "host", *totals)
    )


def _link_phrases(graph: WebGraph) -> list[str]:
    return [column for column in ("anchor", "headings") if column in graph.links.columns]


def owner_of(host: str) -> str:
    """What affiliated hosts share: the label before the public suffix, or an address's first three numbers."""
    return host.rpartition(".")[0] or host if is_address(host) else registrable_domain(host).partition(".")[0]


class Expert:
    """A page's key phrases, and which of them qualify each of its links to other owners."""

    def __init__(self, owner: str, title: str | None, links: Sequence[Link], owners: Sequence[str]) -> None:
        numbers: dict[tuple[int, str, object], int] = {}
        self._qualifiers = {}
        for link, link_owner in zip(links, owners, strict=True):
            outline = link.headings.split("\n") if link.headings else []
            phrases: list[tuple[int, str, object]] = [
                (_TITLE, title or "", None),
                (_ANCHOR, link.anchor or "", link.target),
            ]
            phrases += [(_HEADING, heading, tuple(outline[:depth])) for depth, heading in enumerate(outline)]
            phrase_numbers = [numbers.setdefault(phrase, len(numbers)) for phrase in phrases]
            if link_owner != owner:
                self._qualifiers[link.target] = phrase_numbers
        self._levels = [level for level, _, _ in numbers]
        words = words_of(pa.array([text for _, text, _ in numbers], TEXT))
        terms, ends = (
            words.terms.to_pylist(),
            np.searchsorted(words.rows, np.arange(len(numbers) + 1)).tolist(),
        )
        self._phrases = [terms[start:stop][:_PHRASE_WORDS] for start, stop in pairwise(ends)]

    def judged(self, query: Sequence[str]) -> tuple[float, dict[int, float]]:
        """The expert's score, and that of each link whose phrases have all the words."""
        wanted = set(query)
        matched_words = [wanted.intersection(phrase) for phrase in self._phrases]
        score = 0.0
        for level, phrase, matched in zip(self._levels, self._phrases, matched_words, strict=True):
            if matched and (missing := len(wanted) - len(matched)) <= 2:
                surplus = sum(word not in wanted for word in phrase)
                score += 2.0 ** (32 - 16 * missing) * level * (1 - max(surplus - 2, 0) / len(phrase))
        return score, {
            target: score * sum(len(matched_words[number]) for number in numbers)
            for target, numbers in self._qualifiers.items()
            if score and wanted == set().union(*(matched_words[number] for number in numbers))
        }


def _keep_good_rows(
    queries: Sequence[Sequence[str]], has_hosts: bool, batches: Batches
) -> Iterator[pa.RecordBatch]:
    owner_for = owner_of if has_hosts else str
    schema = pa.schema(
        {"key": pa.int64(), "id": pa.int64(), "owner": pa.string(), "score": pa.float64(), "edges": _EDGES}
    )
    for batch in batches:
        rows: list[dict[str, Any]] = []
        for row in range(len(batch)):
            (page,) = batch.slice(row, 1).to_pylist()
            links = [Link(**link) for link in page["links"]]
            owner, owners = owner_for(page["host"]), [owner_for(link.host) for link in links]
            if len(set(owners) - {owner}) < _LEAST_SITES:
                continue
            expert = Expert(owner, page["title"], links, owners)
            for key in page["keys"]:
                score, edges = expert.judged(queries[key])
                if edges:
                    rows.append(
                        {
                            "key": key,
                            "id": page["id"],
                            "owner": owner,
                            "score": score,
                            "edges": list(edges.items()),
                        }
                    )
        yield pa.RecordBatch.from_pylist(rows, schema)
