"""What the methods of `find_usage` have in common in their results."""

import re
from collections.abc import Sequence

SUMMARY_SCHEMA = "community long, label string, size long, share double"

_ORIGIN = re.compile(r"^https?://[^/]*")
_SCHEME = re.compile(r"^https?://(www\.)?")
_MOST_NAMES, _LONGEST_NAME = 6, 80


def labels_of(communities: Sequence[Sequence[str]]) -> list[str]:
    """A label from the first names of each community. A host that all of those share is left out."""
    firsts = [names[:_MOST_NAMES] for names in communities]
    origins = {match and match[0] for names in firsts for match in map(_ORIGIN.match, names)}
    prefix = _ORIGIN if len(origins) == 1 else _SCHEME
    labels = [", ".join(_shortened(prefix.sub("", name)) for name in names) for names in firsts]
    return [
        f"{label} and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else label
        for label, names in zip(labels, communities, strict=True)
    ]


def _shortened(name: str) -> str:
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
