"""The terms that can describe a page: the words of its title and anchors, those of its name, and its folders."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.arrays import Ints, run_starts
from webcomm_spark.engine.channels import in_chunks
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.spark.workers import Batches
from webcomm_spark.text.words import UNSPACED_LETTER, readable, words_of

WHOLE = -1
"""The `part` of counts over a whole community."""

_LONGEST_TEXT = 400
_FOLDER_DEPTH = 4
_WORD = rf"^(\pL[\pL\pM]{{1,22}}[\pL\pM\d]|{UNSPACED_LETTER}{{2}})$"
_NOT_DESCRIPTIVE = r"^https?://|(\.[a-z0-9]{2,5})?([?#].*)?$"  # the scheme, a file's ending and the query


class TermKind(IntEnum):
    TEXT = 0
    NAME = 1
    FOLDER = 2


class _Terms(NamedTuple):
    """Page `rows[i]` has the term `vocabulary[codes[i]]`."""

    vocabulary: pa.Array
    codes: Ints
    rows: Ints


def count_terms(stop_words: list[str], with_folders: bool, batches: Batches) -> Iterator[pa.RecordBatch]:
    """For each community and part: how many pages have each term, and what those weigh.

    The rows have `community`, `part`, `name`, `text`, `word_weight` and `folder_weight`. The empty term counts all
    pages, or for the kind TEXT all that have text.
    """
    stops = pa.concat_arrays([words_of(pa.array(stop_words)).terms, pa.array([""], TEXT)])
    for chunk in in_chunks(batches, lambda batch: 8 * len(batch)):
        pages = pa.Table.from_batches(chunk).combine_chunks().to_batches()[0]
        names, texts = pages["name"].cast(TEXT), pages["text"].cast(TEXT).fill_null("")
        everyone, with_text = np.arange(len(pages)), np.flatnonzero(pc.not_equal(texts, ""))
        yield from _counts(TermKind.TEXT, pages, _words(texts, stops, "^$"), with_text)
        bare_names = readable(pc.replace_substring_regex(_cut(names), _NOT_DESCRIPTIVE, ""))
        yield from _counts(TermKind.NAME, pages, _words(bare_names, stops, r"\d+$"), everyone)
        if with_folders:
            yield from _counts(TermKind.FOLDER, pages, _folders(names), everyone)


def _cut(texts: pa.Array) -> pa.Array:
    return pc.utf8_slice_codeunits(texts, 0, _LONGEST_TEXT)


def _words(texts: pa.Array, stops: pa.Array, ending: str) -> _Terms:
    """Each word loses what matches `ending`."""
    words = words_of(_cut(texts))
    spelled = words.terms.dictionary_encode()
    trimmed = pc.replace_substring_regex(spelled.dictionary, ending, "").dictionary_encode()
    vocabulary, codes = trimmed.dictionary, np.asarray(trimmed.indices, np.int64)[spelled.indices]
    is_fit = pc.and_not(pc.match_substring_regex(vocabulary, _WORD), pc.is_in(vocabulary, stops))
    kept = np.asarray(is_fit, bool)[codes]
    return _Terms(vocabulary, codes[kept], words.rows[kept])


def _folders(urls: pa.Array) -> _Terms:
    """Each page's host, and the folders above the page: `a.org`, `a.org/docs/`, `a.org/docs/api/`."""

    def prefixes(texts: pa.Array, pattern: str) -> pa.Array:
        return pc.struct_field(pc.extract_regex(texts, pattern), 0)

    folder = r"(?:[^/?]{1,40}/)"
    deepest = prefixes(urls, rf"^https?://(?:www\.)?(?P<path>[^/]+/{folder}{{0,{_FOLDER_DEPTH}}})")
    deepest = deepest.fill_null("").dictionary_encode()
    patterns = ["[^/]+", *(f"[^/]+/{folder}{{{depth}}}" for depth in range(1, _FOLDER_DEPTH + 1))]
    folders = pa.concat_arrays(
        [prefixes(deepest.dictionary, f"^(?P<path>{folder_pattern})") for folder_pattern in patterns]
    )
    folders = folders.dictionary_encode()
    codes = np.asarray(folders.indices.fill_null(-1), np.int64).reshape(len(patterns), -1)[:, deepest.indices]
    return _Terms(folders.dictionary, codes[codes >= 0], np.nonzero(codes >= 0)[1])


def _counts(kind: TermKind, pages: pa.RecordBatch, terms: _Terms, counted: Ints) -> list[pa.RecordBatch]:
    vocabulary = pa.concat_arrays([terms.vocabulary.cast(pa.string()), pa.array([""])])
    size = len(vocabulary)
    pairs = np.sort(np.r_[terms.rows * size + terms.codes, counted * size + size - 1])
    rows, codes = np.divmod(pairs[run_starts(pairs)], size)
    weight = "folder_weight" if kind == TermKind.FOLDER else "word_weight"
    table = pa.table(
        pages.select(["community", "part", weight]).take(rows).columns, ["community", "part", "weight"]
    )
    table = table.append_column("code", [codes])
    of_parts = _summed(table.append_column("pages", [np.ones(len(rows), np.int64)]))
    of_wholes = _summed(
        of_parts.set_column(1, "part", pa.repeat(pa.scalar(WHOLE, pa.int32()), len(of_parts)))
    )
    both = pa.concat_tables([of_parts.filter(pc.is_valid(of_parts["part"])), of_wholes])
    both = both.set_column(2, "term", vocabulary.take(both["code"]))
    return list(both.add_column(0, "kind", pa.repeat(pa.scalar(kind, pa.int32()), len(both))).to_batches())


def _summed(counts: pa.Table) -> pa.Table:
    keys = ["community", "part", "code"]
    sums = counts.group_by(keys, use_threads=False).aggregate([("weight", "sum"), ("pages", "sum")])
    return sums.select([*keys, "weight_sum", "pages_sum"]).rename_columns([*keys, "weight", "pages"])
