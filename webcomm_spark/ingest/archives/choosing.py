"""Which of a URL's captures counts. Nothing here needs Spark."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from webcomm_spark.graph.building.accounts import ABSENT_ORIGINAL
from webcomm_spark.ingest.archives.content import Content
from webcomm_spark.ingest.archives.packing import unpacked

_SKIPPED_AS = {
    "not_html": "not_html",
    "error": "http_status",
    "failure": "http_status",
    "self_redirect": "self_redirect",
}


class Candidate(NamedTuple):
    """A capture after the shuffle by URL. Its content stays packed unless it is chosen."""

    url: str | None
    kind: str
    file: str
    content: bytes
    original: bytes | None
    date: str = ""
    status: str | None = None
    media_type: str | None = None

    @property
    def has_links(self) -> bool:
        """Whether it is a page or a redirect."""
        return self.kind not in _SKIPPED_AS

    def unpacked(self) -> Content:
        recorded: Content = unpacked(self.content)
        if self.original is None:
            return recorded
        content: Content = unpacked(self.original)
        if recorded is not None:  # the revisit has an HTTP header of its own
            content.take_header_of(recorded)
        return content


def select_capture(newest_first: Iterable[Candidate], skipped: Counter[str]) -> Candidate | None:
    """The newest capture, unless it is truncated and an older page is whole. The others go into `skipped`.

    A failure or a redirect to the same URL is chosen only if there is no other capture. A chosen capture that has
    no links is counted as skipped too.
    """
    chosen, failure, has_been_gone, pending_not_modified = None, None, False, 0
    for capture in newest_first:
        if capture.kind == "revisit":
            skipped[ABSENT_ORIGINAL] += 1
        elif capture.kind in ("failure", "self_redirect"):
            skipped[_SKIPPED_AS[capture.kind]] += 1
            failure = failure or capture
        elif capture.kind == "not_modified":
            pending_not_modified += 1
        else:
            skipped["not_modified"] += pending_not_modified
            pending_not_modified = 0
            if chosen is None and capture.kind != "outdated":
                chosen = capture
            elif chosen and (chosen.kind, capture.kind) == ("truncated", "page") and not has_been_gone:
                skipped["truncated_capture"] += 1
                chosen = capture
            else:
                skipped["older_capture"] += 1
                # A page from before an error or a redirect cannot stand in for a truncated page from after it.
                has_been_gone |= capture.kind in ("error", "redirect")
    skipped[ABSENT_ORIGINAL] += pending_not_modified
    if chosen and chosen.kind in _SKIPPED_AS:
        skipped[_SKIPPED_AS[chosen.kind]] += 1
    return chosen or failure
