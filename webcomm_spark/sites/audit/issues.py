"""The rules of an audit: which pages and links are at fault, and the rows that say so."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.arrays import Flags
from webcomm_spark.engine.chains import Chains
from webcomm_spark.engine.shard_pages import are_fetched, are_html_pages
from webcomm_spark.engine.totals import Total
from webcomm_spark.graph.names.hosts import hosts_of
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.optional_columns import are_broken

COLUMNS = ("issue", "name", "host", "source", "detail")
MEANINGS = {
    "broken_link": "links to a page whose status is 400 or more",
    "redirect_loop": "redirects that never end",
    "redirect_chain": "two or more redirects in a row",
    "link_to_redirect": "links that could go straight to where they are redirected",
    "orphan": "pages that no path of links from home reaches",
    "dead_end": "pages with no link out",
    "duplicate": "copies of a canonical page, or twins of a page",
    "not_in_sitemap": "pages that the sitemap lacks",
}
"""The issues, the gravest first."""
COUNTS = {issue: Total[int](issue) for issue in MEANINGS}
IN_SITEMAP = "in the sitemap"

_REDIRECT_STATUSES = (301, 302, 303, 307, 308)


@dataclass
class Evidence:
    """What an audit has found out about each page of a shard."""

    pages: pa.Table
    chains: Chains
    names_in_detail: pa.ChunkedArray
    """The end of its redirects, the next page of its loop, or the page that it is a copy of."""
    is_reached: Flags
    is_redirected_to: Flags
    is_copy: Flags
    is_listed: Flags
    """Whether it is in the sitemap."""
    has_sitemap: Flags
    """Whether any page of its host is."""


def detectable_with(columns: Collection[str]) -> list[str]:
    """The issues that can be found in a graph that has these optional columns."""
    needs_one_of = {
        "broken_link": {"status"},
        "redirect_loop": {"redirect_to"},
        "redirect_chain": {"redirect_to"},
        "link_to_redirect": {"status", "redirect_to"},
    }
    return [
        issue for issue in MEANINGS if issue not in needs_one_of or needs_one_of[issue].intersection(columns)
    ]


def are_redirects(pages: pa.Table) -> Flags:
    """An export may have the status of a redirect without its target."""
    return np.asarray(
        pc.or_(
            pages["redirect_to"].is_valid(),
            pc.is_in(pages["status"], pa.array(_REDIRECT_STATUSES, pa.int32())),
        )
    )


def may_be_twins(pages: pa.Table) -> Flags:
    """A page that redirects, names a canonical page or is broken competes with no other."""
    return np.asarray(~(are_redirects(pages) | are_broken(pages) | np.asarray(pages["canonical"].is_valid())))


def of_pages(evidence: Evidence, is_audited: Flags) -> Iterator[pa.Table]:
    pages, chains = evidence.pages, evidence.chains
    is_html_page, has_canonical = are_html_pages(pages), np.asarray(pages["canonical"].is_valid())

    def rows(issue: str, is_at_fault: Flags, *detail: str | pa.Array) -> pa.Table:
        is_at_fault = is_at_fault & is_audited
        parts = [part if isinstance(part, str) else part.filter(is_at_fault) for part in detail]
        return _table(issue, pages["name"].filter(is_at_fault), None, _joined(*parts) if parts else None)

    others = evidence.names_in_detail
    is_chain_start = (chains.hops > 1) & ~evidence.is_redirected_to
    is_orphan = ~evidence.is_reached & (are_fetched(pages) | evidence.is_listed)
    is_copy = evidence.is_copy & ~are_redirects(pages)
    yield rows("redirect_loop", chains.in_loop, "redirects to ", others)
    yield rows("redirect_chain", is_chain_start, pa.array(chains.hops), " hops, ending at ", others)
    yield rows("orphan", is_orphan & evidence.is_listed, IN_SITEMAP)
    yield rows("orphan", is_orphan & ~evidence.is_listed)
    yield rows("dead_end", is_html_page & (pages["out_degree"].to_numpy() == 0))
    yield rows("duplicate", is_copy & has_canonical, "canonical: ", others)
    yield rows("duplicate", is_copy & ~has_canonical, "twin of ", others)
    yield rows("not_in_sitemap", is_html_page & evidence.has_sitemap & ~(evidence.is_listed | has_canonical))


def faults_as_targets(evidence: Evidence) -> pa.Table:
    """For each page, what `of_links` needs to know if a link to it is at fault."""
    pages = evidence.pages
    final_targets = pc.if_else(evidence.chains.hops > 0, evidence.names_in_detail, None)
    return pages.select(["name", "status"]).append_column("final_target", final_targets)


def of_links(targets: pa.Table, sources: pa.ChunkedArray) -> pa.Table:
    """From the row of `faults_as_targets` and the source's name of each faulty link."""
    status, final_target = targets["status"], targets["final_target"]
    kinds = pa.array(["link_to_redirect", "broken_link"], TEXT).take(are_broken(targets).view(np.uint8))
    code = pc.if_else(pc.greater_equal(status, 300), status, None)  # a page that refreshes has the status 200
    details = pc.coalesce(_joined(code, " to ", final_target), _joined("to ", final_target), _joined(code))
    return _table(kinds, targets["name"], sources, details)


def _joined(*parts: str | pa.Array) -> pa.Array | pa.Scalar:
    """Null where any part is."""
    texts = [pa.scalar(part, TEXT) if isinstance(part, str) else part.cast(TEXT) for part in parts]
    return pc.binary_join_element_wise(*texts, pa.scalar("", TEXT))


def _table(issue: object, names: pa.ChunkedArray, source: object, detail: object) -> pa.Table:
    """Each column is an array, or one value for all rows."""
    columns = (issue, names, hosts_of(names.combine_chunks()), source, detail)
    arrays = [
        cells
        if isinstance(cells, pa.Array | pa.ChunkedArray)
        else pa.repeat(pa.scalar(cells, TEXT), len(names))
        for cells in columns
    ]
    return pa.table(arrays, names=COLUMNS)
