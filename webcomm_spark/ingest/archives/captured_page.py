"""A page: some content at a URL, with its links resolved as a browser would."""

import re
from collections import Counter
from functools import lru_cache
from itertools import compress

from ada_url import join_url

from webcomm_spark.graph.names.urls import MAX_NAME_BYTES
from webcomm_spark.ingest.archives.charsets import with_encoded_query
from webcomm_spark.ingest.archives.content import Content

_HTTP = ("http://", "https://")
_RELATIVE_PATH = re.compile(r"[\w.][^:]{0,200}")
"""A short href with a path and no scheme. Its target depends only on the folder of the base."""


class CapturedPage:
    def __init__(self, url: str, content: Content, keep_nofollow: bool) -> None:
        """`url` is normalised already."""
        self.url, self.title, self.text, self.phrases = url, content.title, content.text, content.phrases
        self.skipped = Counter[str]()
        self.unreadable: list[tuple[str, str]] = []
        self._charset = content.charset
        base = content.base is not None and joined(url, with_encoded_query(content.base, self._charset))
        self._base = (base if base and base.startswith(_HTTP) else url).partition("#")[0]
        self._origin = self._base[: self._base.index("/", len("https://"))]
        self._folder = self._base.partition("?")[0].rpartition("/")[0] + "/"

        redirect = content.refresh_by_meta
        if content.redirect_by_header is not None:  # a browser obeys it before it sees a <base>
            by_header = content.redirect_by_header
            redirect = by_header and (joined(url, by_header) or by_header)
        self.redirects = list(filter(None, [redirect and self._resolved(redirect)]))
        self.canonical = None
        if content.canonical_by_header:
            self.canonical = joined(url, content.canonical_by_header)
        elif content.canonical_by_element:
            self.canonical = joined(
                self._base, with_encoded_query(content.canonical_by_element, self._charset)
            )

        hrefs, marks = content.hrefs, content.marks
        if not keep_nofollow and (barred := _nofollow_indices(content)):
            self.skipped["nofollow"] = len(barred)
            is_followed = [index not in barred for index in range(len(hrefs))]
            hrefs, marks = list(compress(hrefs, is_followed)), marks[is_followed]
        targets = [self._resolved(href) for href in hrefs]
        self.targets = list(filter(None, targets))
        self.marks = marks if all(targets) else marks[list(map(bool, targets))]
        """A row for each target."""

    def _resolved(self, href: str) -> str | None:
        if not href.isascii():
            href = with_encoded_query(href, self._charset)
        # The graph normalises each distinct URL later, so the common forms need not be parsed for every link.
        first = href[:1]
        if first == "/" and href[1:2] not in "/\\\t\n\r":
            return self._origin + href
        if href.startswith(_HTTP):
            return href
        if first == "#":
            return self._base
        if _RELATIVE_PATH.fullmatch(href):
            target = _joined_to_folder(self._folder, href)
        else:
            target = joined(self._base, href[: 4 * MAX_NAME_BYTES])
        if target is None:
            self.unreadable.append((f"{self.url}\t{href}", "not a valid http(s) URL"))
        elif not target.startswith(_HTTP):
            self.skipped["other_scheme"] += 1
            return None
        return target


def _nofollow_indices(content: Content) -> set[int]:
    if content.is_nofollow_by_meta or content.is_nofollow_by_header:
        return set(range(len(content.hrefs)))
    return set(content.nofollow_indices)


@lru_cache(maxsize=1 << 12)
def _joined_to_folder(folder: str, path: str) -> str | None:
    """Pages come in the order of their URLs, and the pages of one folder share many links."""
    return joined(folder, path)


def joined(base: str, href: str) -> str | None:
    try:
        return join_url(base, href)
    except ValueError:
        return None
