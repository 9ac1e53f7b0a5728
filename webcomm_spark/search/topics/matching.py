"""The pages that have all the words of a query, ranked by BM25F, for all queries in one pass over the text.

A word's frequency on a page is f = Σ weight·count / (¼ + ¾·length/usual length) over the page's fields, and the
page scores Σ ln(1 + (n − d + ½)/(d + ½))·f/(1.2 + f) over the query's words, each of which d of n pages have.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from webcomm_spark.core.arrays import Floats, Ints, among, grouped
from webcomm_spark.core.hashing import pair_hash
from webcomm_spark.graph.csr_blocks import PAGE_WORK
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.spark.workers import Batches, in_waves, parallelism
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import DRIVER, Inbox, Message, Messages, unique_addresses
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.text.words import readable, words_of

_FIELDS = {"title": (3, 8), "name": (2, 8), "text": (1, 500), "anchor": (1, 4), "headings": (1, 8)}
"""The weight of each field, and its usual length in words."""
_IN_EVERY_URL = ("http", "https", "www")
_SATURATION = 1.2
_UNIT = 1 << 20  # frequencies are fixed-point integers, so their sums do not depend on the order
_PART_WORK = 24_000_000


class Postings(NamedTuple):
    """The frequency of words on pages. A key is word × pages + page, and keys ascend."""

    keys: Ints
    frequencies: Floats

    @classmethod
    def summed(cls, parts: Sequence["Postings"]) -> "Postings":
        keys, frequencies = map(np.concatenate, zip(*parts, strict=True))
        distinct, places = np.unique(keys, return_inverse=True)
        return cls(distinct, np.bincount(places, frequencies, len(distinct)).astype(np.float64))


class Matcher:
    """The queries, and the steps of matching them. None of these needs Spark."""

    def __init__(self, queries: Sequence[Sequence[str]], pages: int) -> None:
        numbers: dict[str, int] = {}
        self._queries = [[numbers.setdefault(term, len(numbers)) for term in terms] for terms in queries]
        self._vocabulary, self._pages = pa.array(list(numbers), TEXT), pages
        self._in_every_url = [numbers[term] for term in _IN_EVERY_URL if term in numbers]

    def postings(self, batch: pa.RecordBatch) -> Postings:
        """The postings of rows that have the `id` of a page and some of its fields."""
        parts, ids = [], batch["id"].to_numpy()
        for field in _FIELDS.keys() & batch.schema.names:
            words = words_of(readable(batch[field]) if field == "name" else batch[field])
            terms = words.places_in(self._vocabulary)
            is_query_word = ~np.isin(terms, [-1, *self._in_every_url] if field == "name" else [-1])
            rows, (weight, usual) = words.rows[is_query_word], _FIELDS[field]
            shares = weight / (0.25 + 0.75 * np.bincount(words.rows)[rows] / usual)
            parts.append(Postings(terms[is_query_word] * self._pages + ids[rows], np.ceil(shares * _UNIT)))
        return Postings.summed(parts)

    def page_counts(self, postings: Postings) -> Ints:
        return np.bincount(postings.keys // self._pages, minlength=len(self._vocabulary))

    def matches(self, postings: Postings, page_counts: Ints, most: int | None) -> Iterator[pa.RecordBatch]:
        """For each query, its best pages among those of `postings`."""
        rarities = np.log1p((self._pages - page_counts + 0.5) / (page_counts + 0.5))
        starts = np.r_[0, np.cumsum(self.page_counts(postings))]
        owners = postings.keys % self._pages
        saturated = postings.frequencies / (_SATURATION * _UNIT + postings.frequencies)
        for key, terms in enumerate(self._queries):
            if not terms:
                continue
            lists = {term: owners[starts[term] : starts[term + 1]] for term in terms}
            pages, *others = sorted(lists.values(), key=len)
            for other in others:
                pages = pages[among(pages, other)]
            scores = np.zeros(len(pages))
            for term, term_pages in lists.items():
                places = (
                    np.searchsorted(term_pages, pages)
                    if len(term_pages) > len(pages)
                    else np.arange(len(term_pages))
                )
                scores += rarities[term] * saturated[starts[term] + places]
            if most and len(pages) > most:
                good = scores >= np.partition(scores, -most)[-most]
                pages, scores = pages[good], scores[good]
            # Ids are in order of host, so breaking ties by id would crowd the answer into a few sites.
            draws = pair_hash(pages, 0)
            best = np.lexsort((draws, -scores))[:most]
            if len(best):
                columns = {"id": pages[best], "score": scores[best], "draw": draws[best]}
                yield pa.record_batch({"key": np.full(len(best), key, np.int64)} | columns)

    def assign_to_tasks(self, postings: Postings, parts: int) -> Iterator[tuple[int, Postings]]:
        for part, rows in grouped(postings.keys % self._pages % parts):
            yield part, Postings(postings.keys[rows], postings.frequencies[rows])


def matching_pages(
    graph: WebGraph,
    fields: Sequence[DataFrame],
    queries: Sequence[Sequence[str]],
    most: int | None,
    scratch: Scratch,
) -> DataFrame:
    """`key`, the number of a query, `id`, and with `most` the `rank`. Each of `fields` has `id` and some text."""
    matcher = Matcher(queries, graph.page_count)
    parts = in_waves(graph.link_count + PAGE_WORK * graph.page_count, _PART_WORK, parallelism(graph.spark))
    first, *others = (
        MessageTable.of(Table(table), partial(_send_postings, matcher, parts, str(number)))
        for number, table in enumerate(fields)
    )
    with Scratch() as temporary:
        merged = first.union(*others).exchange(parts).map_inboxes(partial(_merge, matcher, len(fields)))
        index, reports = merged.cache_with_reports(temporary)
        rank = partial(_rank, matcher, np.sum(reports.take("counts"), axis=0), most)
        rows = index.named("postings").to_rows(rank, "key long, id long, score double, draw long").frame
        if most:
            place = F.row_number().over(Window.partitionBy("key").orderBy(F.desc("score"), "draw", "id"))
            rows = rows.withColumn("rank", place).where(F.col("rank") <= most)
        return scratch.cache(rows.drop("score", "draw"))


def _send_postings(matcher: Matcher, parts: int, table: str, batches: Batches) -> Messages:
    for sender, batch in zip(unique_addresses(), batches, strict=False):
        for part, postings in matcher.assign_to_tasks(matcher.postings(batch), parts):
            yield Message(part, table, sender, postings)


def _merge(matcher: Matcher, tables: int, part: Inbox) -> Messages:
    postings = Postings.summed([sent for table in range(tables) for sent in part.all(str(table)).values()])
    yield Message(part.address, "postings", part.address, postings)
    yield Message(DRIVER, "counts", part.address, matcher.page_counts(postings))


def _rank(matcher: Matcher, page_counts: Ints, most: int | None, part: Inbox) -> Iterator[pa.RecordBatch]:
    return matcher.matches(part.one("postings"), page_counts, most)
