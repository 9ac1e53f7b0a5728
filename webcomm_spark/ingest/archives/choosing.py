"""Which of a URL's captures counts. Nothing here needs Spark."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from webcomm_spark.graph.building.accounts import ABSENT_ORIGINAL
from webcomm_spark.ingest.archives.content import Content
from webcomm_spark.ingest.archives.packing import unpacked

_SKIPPED_AS = {"not_html": "not_html", "error": "http_status"}


class Candidate(NamedTuple):
    """A capture after the shuffle by URL. Its content stays packed unless it is chosen."""

    url: str | None
    kind: str
    file: str
    content: bytes
    original: bytes | None

    def unpacked(self) -> Content:
        recorded: Content = unpacked(self.content)
        if self.original is None:
            return recorded
        content: Content = unpacked(self.original)
        if recorded is not None:  # the revisit has an HTTP header of its own
            content.is_nofollow_by_header = recorded.is_nofollow_by_header
            content.redirect_by_header = recorded.redirect_by_header
        return content


def select_capture(newest_first: Iterable[Candidate], skipped: Counter[str]) -> Candidate | None:
    """The newest capture, unless it is truncated and an older page is whole. The others go into `skipped`.

    None if the chosen capture is neither a page nor a redirect.
    """
    chosen, has_been_gone, pending_not_modified = None, False, 0
    for capture in newest_first:
        if capture.kind == "revisit":
            skipped[ABSENT_ORIGINAL] += 1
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
        return None
    return chosen
