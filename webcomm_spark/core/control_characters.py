"""Escaping control characters, since names, titles and anchors come from the open web."""

import re

# Control characters, and the marks that reorder text.
_UNSAFE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def escape_control_characters(text: str) -> str:
    """The text with its control characters escaped, so that it is safe to print to a terminal. Line breaks stay."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
