"""The values in a JSON document, one at a time, so that the document may be larger than memory."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Literal

import pyarrow as pa

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.decoding.encodings import TextEncoding, decoded
from webcomm_spark.ingest.tables.lines import MAX_LINE_BYTES

Container = Literal["array", "object"]

# Numbers stay as they are written, so that no id loses a digit.
DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)

_BETWEEN = {"array": re.compile(r"[\s,\[\]]*+"), "object": re.compile(r"[\s,{}]*+")}
_COLON = re.compile(r"\s*:\s*")
_LEAST_CHARACTERS = 1 << 20


def values_as_lines(
    blocks: Iterable[bytes], encoding: TextEncoding, container: Container, file: str, is_whole: bool
) -> Iterator[Rows]:
    """Batches that have only `lines`, as if the document were JSON Lines."""
    texts = decoded(blocks, encoding, file, "strict" if is_whole else "replace")
    values, size = [], 0
    for value in values_in(texts, container, file, is_whole):
        values.append(value)
        if (size := size + len(value)) >= _LEAST_CHARACTERS:
            yield Rows(file, lines=pa.array(values, pa.string()))
            values, size = [], 0
    yield Rows(file, lines=pa.array(values, pa.string()))


def values_in(blocks: Iterable[str], container: Container, file: str, is_whole: bool = True) -> Iterator[str]:
    """The text of each item of an array, or each member of an object as `{"source": key, "targets": value}`.

    Several documents may follow one another, as when Scrapy appends to its output.
    """
    text, depth = "", 0
    for block in chain(blocks, [None]):
        text += block or ""
        if block is not None and len(text) < _LEAST_CHARACTERS:
            continue
        at = 0
        while between := _BETWEEN[container].match(text, at):
            depth += sum(map(between[0].count, "[{")) - sum(map(between[0].count, "]}"))
            at = between.end()
            if not (value_and_end := _value(text, at, container)):
                break
            yield value_and_end[0]
            at = value_and_end[1]
        text = text[at:]
        if len(text) > MAX_LINE_BYTES:
            break
    if (text and is_whole) or len(text) > MAX_LINE_BYTES:
        raise InputError(
            f"{file} is not valid JSON from {text[:80]!r} on, or that value is nested too deeply or has over "
            f"{MAX_LINE_BYTES >> 20} MiB. Mend it, or write it as JSON Lines."
        )
    if depth and is_whole:
        raise InputError(f"{file} is cut off: its JSON {container} is never closed. Fetch or write it again.")


def _value(text: str, start: int, container: Container) -> tuple[str, int] | None:
    """The text and the end of the JSON value at `start`. None if it is broken, or goes on in the next block."""
    try:
        end = DECODER.raw_decode(text, start)[1]
        if container == "array":
            return text[start:end], end
        if not (colon := _COLON.match(text, end)):
            return None
        stop = DECODER.raw_decode(text, colon.end())[1]
        return f'{{"source": {text[start:end]}, "targets": {text[colon.end() : stop]}}}', stop
    except (ValueError, RecursionError):
        return None
