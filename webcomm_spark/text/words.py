"""The words of texts, spelled so that case, accents and the script's forms of a letter make no difference."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.arrays import Ints
from webcomm_spark.graph.names.urls import TEXT

_ASCII_FOLDED = np.array(
    [byte if byte > 127 else ord(chr(byte).lower() if chr(byte).isalnum() else " ") for byte in range(256)],
    np.uint8,
)
# Accents, the vowel points of Hebrew and Arabic, and marks that only steer the layout inside a word.
_OPTIONAL_MARKS = re.compile(
    "[\u0300-\u036f\u0591-\u05bd\u05c1\u05c2\u0640\u064b-\u065f\u0670\xad\u200c\u200d]"
)
# Thai, Lao, Burmese, Khmer, kana, Han and Hangul, in which spaces do not mark words off.
UNSPACED_LETTER = (
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff"
    "\u3005\u3040-\u30ff\u3400-\u9fff\uac00-\ud7a3\U00020000-\U0003134f]"
)
_UNSPACED = re.compile(UNSPACED_LETTER + "+")
_PUNYCODE = re.compile(r"\bxn--([a-z0-9-]+)")


class Words(NamedTuple):
    """The words of several texts, one after another."""

    terms: pa.Array
    rows: Ints
    """The text that each word is from."""

    def places_in(self, vocabulary: pa.Array) -> Ints:
        """Each word's index in the vocabulary, or -1 if it is not there."""
        return np.asarray(pc.index_in(self.terms, vocabulary).fill_null(-1), np.int64)


def words_of(texts: pa.Array) -> Words:
    """A word is a run of letters and digits. Where a script has no spaces, it is each letter and each pair."""
    texts = texts.cast(TEXT).fill_null("")
    is_foreign = pc.invert(pc.string_is_ascii(texts))
    if is_foreign.true_count:
        folded = pa.array(map(_folded, texts.filter(is_foreign).to_pylist()), TEXT)
        spaced = pc.replace_substring_regex(folded, r"[^\pL\pN\pM]+", " ").to_pylist()
        cut = pa.array((_UNSPACED.sub(_letters_and_pairs, text) for text in spaced), TEXT)
        texts = pc.replace_with_mask(texts, is_foreign, cut)
    # A table of bytes and a split at blanks are several times as fast as a split by a pattern.
    _, offsets, data = texts.buffers()
    plain = pa.py_buffer(_ASCII_FOLDED[np.frombuffer(data or b"", np.uint8)])
    lists = pc.ascii_split_whitespace(
        pa.Array.from_buffers(TEXT, len(texts), [None, offsets, plain], offset=texts.offset)
    )
    terms = lists.flatten()
    is_word = np.asarray(pc.binary_length(terms)) > 0
    return Words(terms.filter(is_word), np.asarray(pc.list_parent_indices(lists), np.int64)[is_word])


def terms_of(queries: Sequence[str]) -> list[list[str]]:
    """The distinct words of each query."""
    words, query_terms = words_of(pa.array(queries, TEXT)), [dict[str, None]() for _ in queries]
    for row, term in zip(words.rows.tolist(), words.terms.to_pylist(), strict=True):
        query_terms[row][term] = None
    return list(map(list, query_terms))


def joined(table: pa.Table | pa.RecordBatch, columns: Sequence[str]) -> pa.Array:
    """For each row, the text of these columns as one."""
    parts = [table[column].cast(TEXT).fill_null("") for column in columns]
    texts = pc.binary_join_element_wise(*parts, pa.scalar(" ", TEXT))
    return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts


def readable(names: pa.Array) -> pa.Array:
    """URLs with their percent escapes and their Punycode undone."""
    is_coded = pc.match_substring_regex(names, "%|xn--")
    if not is_coded.true_count:
        return names
    decoded = (_PUNYCODE.sub(_label, unquote(name)) for name in names.filter(is_coded).to_pylist())
    return pc.replace_with_mask(names, is_coded, pa.array(decoded, names.type))


def _label(coded: re.Match[str]) -> str:
    with suppress(UnicodeError):
        return coded[1].encode().decode("punycode").encode().decode()  # this refuses half a surrogate pair
    return coded[0]


def _folded(text: str) -> str:
    bare = _OPTIONAL_MARKS.sub("", unicodedata.normalize("NFKD", text)).casefold()
    return unicodedata.normalize("NFC", bare.replace("ı", "i"))


def _letters_and_pairs(run: re.Match[str]) -> str:
    letters = run[0]
    return (
        "".join(f" {letter} {letters[at : at + 2]} " for at, letter in enumerate(letters[:-1]))
        + f" {letters[-1]} "
    )
