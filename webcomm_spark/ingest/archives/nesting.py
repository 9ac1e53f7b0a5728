"""Rejecting a page that nests so deeply that parsing, which is quadratic in the depth, would stall."""

from functools import cache

import numpy as np

from webcomm_spark.core.arrays import Flags, Ints
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.strings import Bytes
from webcomm_spark.ingest.archives.content import UnreadableError

MAX_OPEN_TAGS = 20_000

_NEVER_NESTED = (
    b"<a><area><br><dd><dt><hr><img><input><li><link><meta><option><p><param><source><td><th><tr><wbr>"
)
_BUCKETS = 8191  # tags are counted by a hash of their name
_OPEN, _SLASH, _DASH, _LETTER_A, _LETTER_Z, _ZERO, _NINE = b"</-az09"


def check_nesting(html: bytes) -> None:
    data = np.frombuffer(html, np.uint8)
    if np.count_nonzero(data == _OPEN) <= MAX_OPEN_TAGS:
        return
    if _unclosed_tags(data)[_can_nest()].clip(0).sum() > MAX_OPEN_TAGS:
        raise UnreadableError(f"the page leaves more than {MAX_OPEN_TAGS:,} tags open")


@cache
def _can_nest() -> Flags:
    """A mask of the buckets that hold none of the tags that never nest."""
    return np.asarray(_unclosed_tags(np.frombuffer(_NEVER_NESTED, np.uint8)) == 0)


@kernel
def _unclosed_tags(html: Bytes) -> Ints:
    """For each bucket of names, the start tags minus the end tags."""
    balances = np.zeros(_BUCKETS, np.int64)
    for start in range(len(html) - 2):
        if html[start] != _OPEN:
            continue
        is_end_tag = html[start + 1] == _SLASH
        first = at = start + 2 if is_end_tag else start + 1
        bucket = 0
        while at < len(html):
            lower_case = html[at] | 32
            is_letter = _LETTER_A <= lower_case <= _LETTER_Z
            if not (is_letter or (at > first and (_ZERO <= html[at] <= _NINE or html[at] == _DASH))):
                break
            bucket, at = (131 * bucket + lower_case) % _BUCKETS, at + 1
        if at > first:
            balances[bucket] += -1 if is_end_tag else 1
    return balances
