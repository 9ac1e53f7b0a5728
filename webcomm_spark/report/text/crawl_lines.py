"""What the crawl knew, and what an audit has found, as lines for a terminal."""

from collections.abc import Iterator, Mapping

from webcomm_spark.report.queries.audit import faults_of
from webcomm_spark.report.queries.holdings import holdings_of
from webcomm_spark.report.stored import StoredResult
from webcomm_spark.report.wording import aliases_in_words, counted, one_line
from webcomm_spark.storage.files.manifest import Manifest

_SHARES = 4


def crawl_lines(graph: StoredResult) -> Iterator[str]:
    counts = graph.manifest["counts"]
    if "fetched" in counts:
        yield f"  {counts['fetched']:,} fetched, {counts['pages'] - counts['fetched']:,} only linked to"
    if "aliases" in counts:
        yield f"  {aliases_in_words(graph.manifest)}"
    if holdings := holdings_of(graph, _SHARES):
        yield f"  Holdings: {holdings.in_words}"
        for key, shares in holdings.largest.items():
            yield f"    by {key.replace('_', ' ')}: " + ", ".join(
                f"{one_line(share.key or 'unknown', 60)} ({share.captures:,})" for share in shares
            )


def distortion_line(counts: Mapping[str, int], top: int) -> str:
    """From `distortions`."""
    causes = {
        "redirects": "redirecting to another page",
        "canonicals": "there only since canonical copies count apart",
        "boilerplate": "linked mostly from menus and other boilerplate",
    }
    merged = ",".join(cause for cause in counts if cause != "boilerplate")
    flags = filter(None, [merged and f"--merge {merged}", "boilerplate" in counts and "--drop-boilerplate"])
    effects = ", ".join(f"{count} {causes[cause]}" for cause, count in counts.items())
    return f"  Of the top {top}: {effects}. To change that, add {' '.join(map(str, flags))}"


def audit_remark(audit: Manifest) -> str:
    counts = audit["counts"]
    pages = f"{counted(counts['audited_pages'], 'page')} on {counted(counts['hosts'], 'host')}"
    return f"{pages}, the deepest {counted(audit['deepest'], 'link')} from home"


def issue_lines(audit: StoredResult, count: int) -> Iterator[str]:
    """Each kind of fault, with its first pages."""
    faults = faults_of(audit, count)
    for fault in (fault for fault in faults if fault.rows):
        yield f"  {fault.issue}: {fault.in_words}"
        for page in fault.pages:
            remarks = filter(None, [page.detail, page.links and f"from {counted(page.links, 'page')}"])
            remark = ", ".join(map(str, remarks))
            yield f"    {one_line(page.name)}{f'  ({one_line(remark)})' if remark else ''}"
    if absent := [fault.issue for fault in faults if not fault.rows]:
        yield f"  None found: {', '.join(absent)}"
