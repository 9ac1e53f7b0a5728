"""One spelling for an accented letter, whether it was written as one character or as a letter and a mark.

That spelling is Unicode's normal form NFC. Keyboards mostly give it, and the file names of macOS do not.
"""

import re
import unicodedata
from functools import cache
from urllib.parse import quote, unquote_to_bytes

import pyarrow as pa
import pyarrow.compute as pc

# The first choice keeps the last digit of an escape such as %2F from being taken for a letter.
_ESCAPED_TEXT = re.compile(r"%[0-7][0-9a-f]|(?P<text>[a-z]?(?:%[89a-f][0-9a-f])+)", re.IGNORECASE | re.ASCII)
_HANGUL_VOWELS_AND_FINALS = range(0x1161, 0x11C3)
_LAST_COMPOSABLE = 0x2FA1D


def composed(names: pa.Array) -> pa.Array:
    """The names in NFC. Arrow's `utf8_normalize` only decomposes, whatever form it is asked for."""
    if not pc.string_is_ascii(names).false_count:
        return names
    may_change = pc.match_substring_regex(names, _unstable_character()).fill_null(False)
    if not may_change.true_count:
        return names
    changed = [unicodedata.normalize("NFC", name) for name in names.filter(may_change).to_pylist()]
    return pc.replace_with_mask(names, may_change, pa.array(changed, names.type))


def composed_url(url: str) -> str:
    """A standard URL with its percent-encoded UTF-8 in NFC. A crawler records a raw accent in that encoding."""
    return _ESCAPED_TEXT.sub(_composed_escapes, url) if "%" in url else url


def _composed_escapes(escapes: re.Match[str]) -> str:
    try:
        text = unquote_to_bytes(escapes["text"] or "").decode()
    except UnicodeDecodeError:
        return escapes[0]
    normal = unicodedata.normalize("NFC", text)
    return escapes[0] if normal == text else quote(normal, safe="")


@cache
def unstable_escapes() -> str:
    """A pattern that matches every URL which `composed_url` would change."""
    return f"(?i:{'|'.join(map(quote, _unstable_characters()))})"


@cache
def _unstable_character() -> str:
    return f"[{_unstable_characters()}]"


@cache
def _unstable_characters() -> str:
    """The characters that NFC may replace, reorder, or join to the one before. Text without them is in NFC."""
    points = set(_HANGUL_VOWELS_AND_FINALS)
    for character in map(chr, range(0x80, _LAST_COMPOSABLE + 1)):
        parts = unicodedata.decomposition(character)
        if unicodedata.combining(character) or (parts and not unicodedata.is_normalized("NFC", character)):
            points.add(ord(character))
        elif parts and not parts.startswith("<"):  # a tag marks a decomposition that NFC ignores
            points.add(int(parts.split()[-1], 16))
    return "".join(map(chr, sorted(points)))
