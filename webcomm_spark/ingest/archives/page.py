"""A captured page, and the links that it makes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
from ada_url import join_url
from numpy.typing import NDArray

from webcomm_spark.graph.names import MAX_NAME_BYTES

MAX_LINKS = 100_000
MAX_PHRASE_BYTES = 1000
"""Of a title, an anchor or a heading, so much is kept."""

START, END, POSITION, LABEL, HEADINGS = range(5)
"""The columns of a page's marks: where a link's anchor starts and ends in the text, its place among the page's
hyperlinks, the phrase that stands in for its anchor, and the phrase of its headings (-1: there is none)."""

_BARRING_REL = re.compile(r"(?<![^\s,])(nofollow|ugc|sponsored)(?![^\s,])", re.IGNORECASE)
_BARRING_ROBOTS = re.compile(r"(^|,)\s*none\s*(,|$)|\bnofollow\b", re.IGNORECASE)
_REFRESH = re.compile(r"""\s*[\d.]+\s*[;,\s]\s*(?:url\s*=\s*)?["']?([^"']+)""", re.IGNORECASE)
_HTTP = ("http://", "https://")


class UnreadableError(Exception):
    """A record that gives no page. The message is the reason."""


@dataclass
class Page:
    url: str
    """As the standard spells it."""
    keep_nofollow: bool
    title: str | None = None
    text: bytes | None = None
    """UTF-8, with one space after each word."""
    redirects: list[str] = field(default_factory=list)
    targets: list[str] = field(default_factory=list)
    marks: NDArray[np.int32] = field(default_factory=lambda: np.empty((0, 5), np.int32))
    """A row for each target."""
    phrases: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    unreadable: list[tuple[str, str]] = field(default_factory=list)
    is_nofollow: bool = False

    def __post_init__(self) -> None:
        self._use_base(self.url)

    def set_base(self, href: str) -> None:
        base = _joined(self.url, href)
        if base and base.startswith(_HTTP):
            self._use_base(base)

    def _use_base(self, base: str) -> None:
        self._base = base.partition("#")[0]
        self._origin = base[: base.index("/", len("https://"))]

    def add_phrase(self, text: str) -> int:
        self.phrases.append(text)
        return len(self.phrases) - 1

    def obey_robots(self, directives: str) -> None:
        self.is_nofollow |= bool(_BARRING_ROBOTS.search(directives))

    def add_redirect(self, href: str) -> None:
        if target := self._resolved(href):
            self.redirects.append(target)

    def add_refresh(self, content: str) -> None:
        if found := _REFRESH.match(content):
            self.add_redirect(found[1])

    def add_links(self, hrefs: Sequence[str], rels: Sequence[str | None]) -> NDArray[np.intp]:
        """Add the targets of all hyperlinks, and return the places of those that count."""
        places: Sequence[int] = range(len(hrefs))
        if not self.keep_nofollow:
            barring = {rel for rel in set(rels) if self.is_nofollow or (rel and _BARRING_REL.search(rel))}
            if barring:
                places = [place for place in places if rels[place] not in barring]
                self.skipped["nofollow"] += len(hrefs) - len(places)
                hrefs = [hrefs[place] for place in places]
        targets = list(map(self._resolved, hrefs))
        self.targets = list(filter(None, targets))
        return np.array(list(compress(places, targets)), np.intp)

    def _resolved(self, href: str) -> str | None:
        # The graph spells each distinct URL once, so the common forms need not be parsed for every link.
        first = href[:1]
        if first == "/" and href[1:2] not in "/\\\t\n\r":
            return self._origin + href
        if href.startswith(_HTTP):
            return href
        if first == "#":
            return self._base
        target = _joined(self._base, href[: 4 * MAX_NAME_BYTES])
        if target is None:
            self.unreadable.append((f"{self.url}\t{href}", "not a valid http(s) URL"))
        elif not target.startswith(_HTTP):
            self.skipped["other_scheme"] += 1
            return None
        return target


def phrase(text: str) -> str:
    return " ".join(text.split()).encode(errors="replace")[:MAX_PHRASE_BYTES].decode(errors="ignore")


def check_link_count(count: int) -> None:
    if count > MAX_LINKS:
        raise UnreadableError(f"the page has more than {MAX_LINKS:,} links")


def _joined(base: str, href: str) -> str | None:
    try:
        return join_url(base, href)
    except ValueError:
        return None
