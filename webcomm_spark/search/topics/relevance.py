"""How well the text of a base set's pages and links fits a query."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy import sparse

from webcomm_spark.core.arrays import Flags, Floats
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.text.words import Words, joined, words_of

_COMMON_WORDS = 200_000
_WORDS_OF_A_ROOT = 1000
_SHORT_COVER = 16


@dataclass
class Rarities:
    """Inverse document frequencies: ln(n/d) for a word that d of the n pages with text have.

    The table has a fixed size. A word too rare to be in it counts as the rarest that is.
    """

    terms: pa.Array
    values: Floats

    @classmethod
    def of(cls, texts: DataFrame) -> Self:
        """From a table of a page's texts in each row."""
        counts = Table(texts).map(partial(_page_counts, texts.columns), "term string, pages long").frame
        totals = counts.groupBy("term").agg(F.sum("pages").alias("pages"))
        every, *common = totals.orderBy(F.desc("pages"), "term").take(1 + _COMMON_WORDS)
        pages = np.array([row["pages"] for row in common] or [1])
        return cls(pa.array([row["term"] for row in common], TEXT), np.log(max(every["pages"], 1) / pages))

    @property
    def is_capped(self) -> bool:
        return len(self.terms) == _COMMON_WORDS

    def __getitem__(self, terms: pa.Array) -> Floats:
        return np.asarray(self.values[np.asarray(pc.index_in(terms, self.terms).fill_null(-1))])


def _page_counts(columns: Sequence[str], batches: Batches) -> Iterator[pa.RecordBatch]:
    """Count the pages with each word. The empty word stands for any, so it is the commonest and sorts first."""
    for batch in batches:
        words = words_of(joined(batch, columns))
        terms, counts = _counts(words, len(batch))
        yield pa.record_batch(
            {
                "term": pa.concat_arrays([terms.cast(pa.string()), pa.array([""])]),
                "pages": np.r_[np.bincount(counts.indices, minlength=len(terms)), len(np.unique(words.rows))],
            }
        )


def _counts(words: Words, pages: int) -> tuple[pa.Array, sparse.csr_array]:
    """The distinct words, and how often each page has each."""
    coded = words.terms.dictionary_encode()
    entries = (np.ones(len(coded)), (words.rows, np.asarray(coded.indices)))
    return coded.dictionary, sparse.csr_array(entries, shape=(pages, len(coded.dictionary)))


def vector_space(texts: pa.Array, query: Sequence[str] | Flags, rarities: Rarities) -> Floats:
    """The cosine between each page and the query, with words weighted by count × rarity.

    The query is some words, or marks the root pages, whose first thousand words each are then taken for it.
    """
    words = words_of(texts)
    terms, counts = _counts(words, len(texts))
    rarity = rarities[terms]
    if isinstance(query, np.ndarray):
        is_early = np.arange(len(words.rows)) - np.searchsorted(words.rows, words.rows) < _WORDS_OF_A_ROOT
        wanted = rarity * np.bincount(words.places_in(terms), is_early & query[words.rows], len(terms))
        length = np.linalg.norm(wanted)
    else:
        wanted = rarity * np.asarray(pc.is_in(terms, pa.array(query, TEXT)))
        length = np.linalg.norm(rarities[pa.array(query, TEXT)])
    lengths = length * np.sqrt(counts.power(2) @ rarity**2)
    return np.asarray(
        np.divide(counts @ (rarity * wanted), lengths, out=np.zeros(len(texts)), where=lengths > 0)
    )


def cover_density(texts: pa.Array, query: Sequence[str]) -> Floats:
    """In (c − 1, c] for a page that has c of the query's words, and higher the more often they stand together.

    A cover is a shortest stretch with all c words. It scores 1, or 16/length if it is longer than 16 words.
    """
    words = words_of(texts)
    terms = words.places_in(pa.array(query, TEXT))
    hits = np.flatnonzero(terms >= 0)
    levels, sums = np.zeros(len(texts), np.int64), np.zeros(len(texts))
    for page_hits in filter(len, np.split(hits, np.flatnonzero(np.diff(words.rows[hits])) + 1)):
        page = words.rows[page_hits[0]]
        levels[page] = level = len(set(terms[page_hits]))
        latest, last_start = dict[int, int](), -1
        for place, term in zip(page_hits.tolist(), terms[page_hits].tolist(), strict=True):
            latest[term] = place
            if len(latest) == level and (start := min(latest.values())) > last_start:
                sums[page] += min(1, _SHORT_COVER / (place - start + 1))
                last_start = start
    best = np.ones(len(query) + 1)
    for level in np.unique(levels[levels > 0]):
        best[level] = sums[levels == level].max()
    return np.asarray(np.maximum(levels - 1, 0) + sums / best[levels])


def anchor_weights(windows: pa.Array, query: Sequence[str]) -> Floats:
    """ARC's weight of a link: 1, and 1 more for each time that a word of the query is in or around its anchor."""
    words = words_of(windows)
    match_rows = words.rows[words.places_in(pa.array(query, TEXT)) >= 0]
    return np.asarray(1 + np.bincount(match_rows, minlength=len(windows)), np.float64)
