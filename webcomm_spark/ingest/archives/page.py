"""A page: some content at a URL, with its links resolved as a browser would."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress

from ada_url import join_url

from webcomm_spark.graph.names import MAX_NAME_BYTES
from webcomm_spark.ingest.archives.charsets import with_encoded_query
from webcomm_spark.ingest.archives.content import Content

_HTTP = ("http://", "https://")


class CapturedPage:
    def __init__(self, url: str, content: Content, keep_nofollow: bool) -> None:
        """`url` is spelled as the standard says."""
        self.url, self.title, self.text, self.phrases = url, content.title, content.text, content.phrases
        self.skipped = Counter[str]()
        self.unreadable: list[tuple[str, str]] = []
        self._charset = content.charset
        base = content.base is not None and joined(url, with_encoded_query(content.base, self._charset))
        self._base = (base if base and base.startswith(_HTTP) else url).partition("#")[0]
        self._origin = self._base[: self._base.index("/", len("https://"))]

        redirect = content.refresh_by_meta
        if (
            by_header := content.redirect_by_header
        ) is not None:  # a browser obeys it before it sees a <base>
            redirect = by_header and (joined(url, by_header) or by_header)
        self.redirects = list(filter(None, [redirect and self._resolved(redirect)]))
        places = range(len(content.hrefs)) if keep_nofollow else self._followed(content)
        targets = [self._resolved(content.hrefs[place]) for place in places]
        self.targets = list(filter(None, targets))
        self.marks = content.marks[list(compress(places, targets))]
        """A row for each target."""

    def _followed(self, content: Content) -> Sequence[int]:
        every = range(len(content.hrefs))
        is_all_barred = content.is_nofollow_by_meta or content.is_nofollow_by_header
        barred = every if is_all_barred else set(content.nofollow_indices)
        if not barred:
            return every
        self.skipped["nofollow"] = len(barred)
        return [place for place in every if place not in barred]

    def _resolved(self, href: str) -> str | None:
        if not href.isascii():
            href = with_encoded_query(href, self._charset)
        # The graph spells each distinct URL once, so the common forms need not be parsed for every link.
        first = href[:1]
        if first == "/" and href[1:2] not in "/\\\t\n\r":
            return self._origin + href
        if href.startswith(_HTTP):
            return href
        if first == "#":
            return self._base
        target = joined(self._base, href[: 4 * MAX_NAME_BYTES])
        if target is None:
            self.unreadable.append((f"{self.url}\t{href}", "not a valid http(s) URL"))
        elif not target.startswith(_HTTP):
            self.skipped["other_scheme"] += 1
            return None
        return target


def joined(base: str, href: str) -> str | None:
    try:
        return join_url(base, href)
    except ValueError:
        return None
