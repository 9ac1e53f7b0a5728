"""The names of pages: how a URL is spelled, and whether names are URLs at all."""

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import Literal

import pyarrow as pa
from ada_url import URL

from webcomm_spark.graph.names.accents import composed_url
from webcomm_spark.graph.names.domains import has_known_suffix

Level = Literal["page", "subsite", "host", "domain"]
NameKind = Literal["url", "subsite", "host", "domain", "integer", "text"]
TEXT = pa.large_string()
MAX_NAME_BYTES = 16_384
PLACEHOLDERS = ("NA", "N/A", "#N/A", "<NA>", "NULL", "null", "\\N", "None", "nan", "NaN", "-")
"""What R, spreadsheets, SQL and Python write for a missing value. Among words, each may be a name."""
PLAIN_HOST = r"([a-z0-9_-]+\.)*[a-z][a-z0-9-]*"
"""A pattern for hosts that are spelled the standard way, unless they have `xn--`."""


class Verdict(IntEnum):
    """What became of a name or a link. Where several verdicts apply, the greatest counts."""

    GOOD = 0
    OTHER_SITE = 1
    OTHER_SCHEME = 2
    PLACEHOLDER = 3
    NOT_A_URL = 4
    TOO_LONG = 5
    MISSING = 6
    BAD_WEIGHT = 7
    EXTREME_WEIGHT = 8
    UNKNOWN_ID = 9


LAST_SKIPPED = Verdict.PLACEHOLDER
"""A row with a greater verdict is rejected."""


_SCHEME = re.compile(r"([a-z][a-z0-9+.-]*):", re.IGNORECASE)
_HOST_AND_PORT = re.compile(r"([^:/]*\.[^:/]*|localhost):\d+([/?#]|$)|[^:/]+:\d+/", re.IGNORECASE)
_INTEGER_OR_ADDRESS = re.compile(r"-?\d+$|\w+://|[\w-]+(\.[\w-]+)+([:/]|$)")
_BLANKS = "".join(map(chr, range(33)))


def standard_url(text: str) -> str | Verdict:
    """The URL as the WHATWG standard serialises it, without fragment, user or password."""
    text = re.sub(r"[\t\r\n]", "", text.strip(_BLANKS))
    if text.startswith("//"):
        text = "http:" + text
    elif not text or text[0] in "/\\.?#":
        return Verdict.NOT_A_URL  # a relative reference, with nothing to resolve it against
    scheme = _SCHEME.match(text)
    if not (scheme and scheme[1].lower() in ("http", "https")):
        if scheme and not _HOST_AND_PORT.match(text):
            return Verdict.OTHER_SCHEME
        text = "http://" + text
    try:
        url = URL(text)
    except ValueError:
        return Verdict.NOT_A_URL
    if "@" in text:
        url.username = url.password = ""
    return composed_url(str(url.href).partition("#")[0])


def look_like_urls(sample: Sequence[str]) -> bool:
    """Whether at least half have an http(s) scheme or begin with a host under a known public suffix."""
    return bool(sample) and 2 * sum(map(looks_like_url, sample)) >= len(sample)


def are_numbers_or_addresses(sample: Sequence[str]) -> bool:
    """Whether nearly all are integers, URLs or hosts, among which `NA` can only be a missing value."""
    return sum(bool(_INTEGER_OR_ADDRESS.match(name)) for name in sample) > 0.95 * len(sample)


def looks_like_url(name: str) -> bool:
    name = name.strip().lower()
    if name.startswith(("http://", "https://")):
        return True
    host = re.split(r"[/:?#]", name.removeprefix("//"), maxsplit=1)[0]
    return bool(re.fullmatch(r"[\w.-]+", host)) and has_known_suffix(host)
