"""The terms and the concepts of each page, with their counts. Nothing here needs Spark.

A concept is a set of two or three terms that share enough of a page's sentences. They are found as in Apriori:
only a frequent pair can grow into a frequent triple.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from webcomm_spark.core.arrays import Flags, Ints, offsets_of
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.spark.workers import Batches
from webcomm_spark.text.words import words_of

COUNTED = (
    "id long, name string, host string, is_theirs boolean, in_degree long, "
    "terms array<struct<term: string, count: long>>, concepts array<struct<concept: string, count: long>>, "
    "is_capped boolean"
)
MOST_CONCEPTS = 2000

_SENTENCE_END = r"[.!?]+(\s|$)|[。！？]|\n\s*\n"
_SENTENCE_TERMS = 20  # menus and tables have no full stops, so a longer run counts as several sentences
_LEAST_SENTENCES, _LEAST_SHARE = 2, 0.02
_LEAST_STOP_WORDS = 5  # how many distinct stop words it takes to tell a page's language
_PAGES_AT_ONCE = 256


def count_terms_and_concepts(
    stop_words: Mapping[str, Sequence[str]], batches: Batches
) -> Iterator[pa.RecordBatch]:
    """Rows of COUNTED, for the pages whose `text` has a term. `stop_words` go by language."""
    stops = {language: words_of(pa.array(words, TEXT)).terms for language, words in stop_words.items()}
    for batch in batches:
        for start in range(0, len(batch), _PAGES_AT_ONCE):
            if len(counted := _counted(batch.slice(start, _PAGES_AT_ONCE), stops)):
                yield counted


def _are_stop_words(
    vocabulary: pa.Array, terms: Ints, pages: Ints, stop_words: Mapping[str, pa.Array]
) -> Flags:
    """Mark English stop words, and those of each page's language: the Italian "ai" must stay on an English page."""
    languages = ["english", *sorted(stop_words.keys() - {"english"})]
    is_listed = np.column_stack(
        [np.asarray(pc.is_in(vocabulary, stop_words[language_name])) for language_name in languages]
    )
    has_term = sparse.csr_array(
        (np.ones(len(terms)), (pages, terms)), (pages.max() + 1, len(vocabulary))
    ).sign()
    hits = has_term @ is_listed
    language = np.where(hits.max(axis=1) >= _LEAST_STOP_WORDS, hits.argmax(axis=1), 0)
    return np.asarray(is_listed[terms, 0] | is_listed[terms, language[pages]])


def _counted(pages: pa.RecordBatch, stop_words: Mapping[str, pa.Array]) -> pa.RecordBatch:
    sentences = pc.split_pattern_regex(pages["text"], _SENTENCE_END)
    words, page_of_sentence = (
        words_of(sentences.flatten()),
        np.asarray(pc.list_parent_indices(sentences), np.int64),
    )
    if not len(words.rows):
        return pages[:0]
    vocabulary = pc.unique(words.terms).sort()
    terms = words.places_in(vocabulary)
    is_term = np.asarray(pc.match_substring_regex(vocabulary, r"\pL.|.\pL"))[terms]
    is_term &= ~_are_stop_words(vocabulary, terms, page_of_sentence[words.rows], stop_words)
    terms, in_sentence, vocabulary = terms[is_term], words.rows[is_term], vocabulary.cast(pa.string())
    place_in_sentence = np.arange(len(terms)) - np.searchsorted(in_sentence, in_sentence)
    on_page = page_of_sentence[in_sentence]
    kept, starts = np.unique(on_page, return_index=True)
    own_terms, own_concepts, is_capped = [], [], []
    for start, stop in pairwise([*starts, len(terms)]):
        page_terms, numbers, counts = np.unique(terms[start:stop], return_inverse=True, return_counts=True)
        page_concepts, sentence_counts, is_cut = concepts_of(
            np.cumsum(place_in_sentence[start:stop] % _SENTENCE_TERMS == 0) - 1, numbers
        )
        own_terms.append((page_terms[:, None], counts))
        own_concepts.append((np.where(page_concepts < 0, -1, page_terms[page_concepts]), sentence_counts))
        is_capped.append(is_cut)
    rows = pages.drop_columns("text").take(kept)
    if not len(rows):
        return rows
    rows = rows.set_column(4, "in_degree", rows["in_degree"].cast(pa.int64()))
    rows = rows.append_column("terms", _spelled("term", own_terms, vocabulary))
    rows = rows.append_column("concepts", _spelled("concept", own_concepts, vocabulary))
    return rows.append_column("is_capped", pa.array(is_capped))


def concepts_of(sentences: Ints, terms: Ints) -> tuple[Ints, Ints, bool]:
    """From the sentence and the term of each word of a page: its concepts, their counts, and whether some are cut.

    A concept is a row of three ascending terms, of which the last is −1 in a pair.
    """
    least = max(_LEAST_SENTENCES, math.ceil(_LEAST_SHARE * (sentences[-1] + 1)))
    has_term = sparse.csc_array((np.ones(len(terms), np.int64), (sentences, terms))).sign()
    frequent = np.flatnonzero(np.diff(has_term.indptr) >= least)
    has_term = has_term[:, frequent]
    pairs = (has_term.T @ has_term).tocoo()
    are_kept = (pairs.row < pairs.col) & (pairs.data >= least)
    first, second = pairs.row[are_kept], pairs.col[are_kept]
    triples = ((has_term[:, first] * has_term[:, second]).T @ has_term).tocoo()
    do_grow = (second[triples.row] < triples.col) & (triples.data >= least)
    grown = triples.row[do_grow]
    concepts = np.column_stack(
        [
            frequent[np.r_[first, first[grown]]],
            frequent[np.r_[second, second[grown]]],
            np.r_[np.full(len(first), -1), frequent[triples.col[do_grow]]],
        ]
    )
    counts = np.r_[pairs.data[are_kept], triples.data[do_grow]].astype(np.int64)
    commonest = np.lexsort((*concepts.T, -counts))[:MOST_CONCEPTS]
    return concepts[commonest], counts[commonest], len(counts) > MOST_CONCEPTS


def _spelled(kind: str, of_pages: Sequence[tuple[Ints, Ints]], vocabulary: pa.Array) -> pa.ListArray:
    """For each page, a list of its sets of terms as text, each with its count."""
    sets, counts = map(np.concatenate, zip(*of_pages, strict=True))
    columns = [vocabulary.take(pa.array(column, mask=column < 0)) for column in sets.T]
    texts = pc.binary_join_element_wise(*columns, " ", null_handling="skip")
    offsets = offsets_of(np.array([len(page_counts) for _, page_counts in of_pages]))
    return pa.ListArray.from_arrays(offsets, pa.StructArray.from_arrays([texts, counts], [kind, "count"]))
