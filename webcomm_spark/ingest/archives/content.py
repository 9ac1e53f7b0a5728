"""What a response says, apart from its URL. Links stay as written, since a revisit may give them another base."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.ingest.archives.directives import refresh_target

MAX_LINKS = 100_000
MAX_PHRASE_BYTES = 1000
"""A longer title, anchor or heading is cut to this size."""

START, END, POSITION, LABEL, HEADINGS, NAVIGATION = _MARKS = range(6)
"""The columns of a page's marks: where a link's anchor starts and ends in the text, its place among the page's
hyperlinks, the phrase that stands in for its anchor, the phrase of its headings (-1: there is none), and 1 if it is
part of the navigation."""

_NOFOLLOW_REL = re.compile(r"(?<![^\s,])(nofollow|ugc|sponsored)(?![^\s,])", re.IGNORECASE)


class UnreadableError(Exception):
    """A record that gives no page. The message is the reason."""


@dataclass
class Content:
    title: str | None = None
    text: bytes | None = None
    """UTF-8, with one space after each word."""
    charset: str = "utf-8"
    """What the document was written in, by its name in the Encoding Standard."""
    base: str | None = None
    redirect_by_header: str | None = None
    """The URL in the Location or the Refresh field. Empty for a refresh that only reloads the page."""
    refresh_by_meta: str | None = None
    canonical_by_header: str | None = None
    canonical_by_element: str | None = None
    hrefs: list[str] = field(default_factory=list)
    marks: NDArray[np.int32] = field(default_factory=lambda: np.empty((0, len(_MARKS)), np.int32))
    """A row for each href."""
    phrases: list[str] = field(default_factory=list)
    nofollow_indices: list[int] = field(default_factory=list)
    """The hrefs whose `rel` says not to follow them."""
    is_nofollow_by_meta: bool = False
    is_nofollow_by_header: bool = False

    def add_phrase(self, text: str) -> int:
        self.phrases.append(text)
        return len(self.phrases) - 1

    def add_refresh(self, value: str) -> None:
        """Take the refresh of a `<meta>` element. Only the first valid one counts."""
        if self.refresh_by_meta is None:
            self.refresh_by_meta = refresh_target(value)

    def set_canonical(self, hrefs: Sequence[str]) -> None:
        """From the head's `<link rel=canonical>` elements. Only the first counts."""
        self.canonical_by_element = hrefs[0].strip() if hrefs else None

    def take_header_of(self, other: "Content") -> None:
        self.redirect_by_header, self.canonical_by_header = (
            other.redirect_by_header,
            other.canonical_by_header,
        )
        self.is_nofollow_by_header = other.is_nofollow_by_header

    def set_links(self, hrefs: list[str], rels: Sequence[str | None]) -> None:
        """The hyperlinks and their `rel` attributes. The caller fills in all their marks but the position."""
        self.hrefs = hrefs
        self.marks = np.full((len(hrefs), len(_MARKS)), -1, np.int32)
        self.marks[:, START:POSITION], self.marks[:, POSITION] = 0, np.arange(len(hrefs))
        if nofollow := {rel for rel in set(rels) if rel and _NOFOLLOW_REL.search(rel)}:
            self.nofollow_indices = [place for place, rel in enumerate(rels) if rel in nofollow]


def phrase(text: str) -> str:
    return " ".join(text.split()).encode(errors="replace")[:MAX_PHRASE_BYTES].decode(errors="ignore")


def check_link_count(count: int) -> None:
    if count > MAX_LINKS:
        raise UnreadableError(f"the page has more than {MAX_LINKS:,} links")
