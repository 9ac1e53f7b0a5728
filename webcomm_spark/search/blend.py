"""Topic-sensitive PageRank at query time (Haveliwala, 2002): Σ P(topic | query)·PageRank of that topic.

The chances are naive Bayes with equal priors, from the words of each topic's own pages. A word's chance in a
topic is 0.9 of its share there and 0.1 of its share in all topics, so that one missing word rules out none.
"""

from collections.abc import Iterator
from functools import partial
from typing import Annotated

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option, checked
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.side_files import listed_pages
from webcomm_spark.rank.pagerank.jumps import MOST_TOPICS, TOPIC_COLUMNS
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.integrity import check_result
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.stored_tables import StoredTable
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.text.words import joined, readable, terms_of, words_of

_OWN_SHARE = 0.9
_ALL_WORDS = -1


@checked
def blend(
    graph: WebGraph,
    *,
    ranks: Annotated[
        str | DataFrame, Option("a result of `pagerank` that has topics", metavar="RESULT", is_input=True)
    ],
    teleport: Annotated[
        str | DataFrame,
        Option("the list of names and topics that it was made from", metavar="FILE", is_input=True),
    ],
    query: Annotated[str, Option("the query, with any words from its context", metavar="TEXT")],
) -> Result:
    """Rank all pages for a query, from the PageRanks of topics.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        `id`, `name`, `host`, `pagerank`. Its facts have `topic_chances`.

    Raises
    ------
    InputError
        If an option or an input is not valid.

    Examples
    --------
    >>> ranks = pagerank(graph, teleport="topics.tsv").frame
    >>> chances = blend(graph, ranks=ranks, teleport="topics.tsv", query="shogi").facts["topic_chances"]
    >>> max(chances, key=chances.get)
    'japan'
    """
    facts = Facts("blend", counts={"pages": graph.page_count, "links": graph.link_count})
    (terms,) = terms_of([query])
    if not terms:
        raise InputError(f"--query {query!r} has no word.")
    scores = _topic_ranks(graph, ranks)
    with facts.timed("solve"), Scratch() as scratch:
        sizes = dict[str, int](scores.groupBy("topic").count().limit(MOST_TOPICS + 1).collect())
        if set(sizes.values()) != {graph.page_count}:
            raise InputError(
                "--ranks does not have every page of this graph for each topic. Rank this graph."
            )
        topics = sorted(sizes)
        listed = listed_pages(
            graph, teleport, "--teleport", facts, scratch, label=TOPIC_COLUMNS, weighted=True
        )
        counts = _word_counts(graph, listed, topics, terms)
    if not counts[:, :_ALL_WORDS].any():
        facts.warn("no word of the query is on the pages of any topic, so all topics count the same")
    chances = dict(zip(topics, topic_chances(counts).tolist(), strict=True))
    facts.details["topic_chances"] = chances
    chance = F.create_map(*(F.lit(value) for pair in chances.items() for value in pair))[F.col("topic")]
    blended = scores.groupBy("id", "name", "host").agg(F.sum(chance * F.col("pagerank")).alias("pagerank"))
    return Result(Table(blended), facts)


def topic_chances(counts: Vectors) -> Vectors:
    """P(topic | query), from each topic's count of each query word and, last, its count of all words."""
    words, lengths = counts[:, :_ALL_WORDS], counts[:, _ALL_WORDS:]
    words = words[:, words.any(axis=0)]
    shares = (
        _OWN_SHARE * words / np.maximum(lengths, 1) + (1 - _OWN_SHARE) * words.sum(axis=0) / lengths.sum()
    )
    logs = np.log(shares).sum(axis=1)
    chances: Vectors = np.exp(logs - np.logaddexp.reduce(logs))
    return chances


def _topic_ranks(graph: WebGraph, ranks: str | DataFrame) -> DataFrame:
    ranks_manifest = None
    if isinstance(ranks, str):
        folder = Location(graph.spark, ranks)
        ranks_manifest = manifest.read(folder)
        if ranks_manifest:
            check_result(folder, ranks_manifest)
        ranks = StoredTable(folder).frame() if ranks_manifest and "topics" in ranks_manifest else graph.pages
    if not {"id", "name", "host", "topic", "pagerank"} <= set(ranks.columns):
        raise InputError("--ranks is not a result of `webcomm pagerank` with a --teleport that has topics.")
    graph._require_own_result(ranks, ranks_manifest, "--ranks")
    return ranks


def _word_counts(graph: WebGraph, listed: DataFrame, topics: list[str], terms: list[str]) -> Vectors:
    members = listed.where(F.col("label").isin(topics)).select("id", "label").distinct()
    pages = graph._pages("id", "name", *graph.facts.details.get("page_content", ())).join(members, "id")
    batch_counts = Table(pages).map(partial(_count, topics, terms), "topic long, term long, count long").frame
    counts = np.zeros((len(topics), len(terms) + 1))
    for topic, term, count in batch_counts.groupBy("topic", "term").sum("count").collect():
        counts[topic, term] = count
    if not counts[:, _ALL_WORDS].all():
        lacking = topics[counts[:, _ALL_WORDS].argmin()]
        raise InputError(
            f"--teleport has no page of the topic {lacking!r}. Give the list that --ranks was made from."
        )
    return counts


def _count(topics: list[str], terms: list[str], batches: Batches) -> Iterator[pa.RecordBatch]:
    places = {topic: place for place, topic in enumerate(topics)}
    for batch in batches:
        content = [column for column in ("title", "text") if column in batch.schema.names]
        table = pa.table(batch).append_column("readable", readable(batch["name"]))
        words = words_of(joined(table, ["readable", *content]))
        topic = np.array([places[label] for label in batch["label"].to_pylist()])[words.rows]
        counts = np.zeros((len(topics), len(terms) + 1), np.int64)
        np.add.at(counts, (topic, words.places_in(pa.array(terms, TEXT))), 1)
        counts[:, _ALL_WORDS] = counts.sum(axis=1)
        rows, columns = np.nonzero(counts)
        yield pa.record_batch({"topic": rows, "term": columns, "count": counts[rows, columns]})
