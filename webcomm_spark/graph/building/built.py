"""A graph that has been built and is cached on the executors: its tables, from the messages of the last two passes."""

from dataclasses import dataclass

from webcomm_spark.core.facts import Facts
from webcomm_spark.graph.building import unpacking
from webcomm_spark.graph.building.ranges import Numbering
from webcomm_spark.graph.building.row_hashes import graph_digest
from webcomm_spark.graph.csr_blocks import PAGE_WORK, Border, CsrTable
from webcomm_spark.graph.names.urls import NameKind
from webcomm_spark.graph.schemas import optional_columns_of
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import Inbox
from webcomm_spark.storage.tables.table import Table

Pass = tuple[MessageTable, Inbox]
"""The cached messages of a pass, and its reports to the driver."""


@dataclass
class Built:
    tables: dict[str, Table]
    """`pages`, `links` and some of `schemas.OTHER_TABLES`. They share their caches."""
    packed: CsrTable
    facts: Facts
    linking_pages: int
    """How many pages have a link out."""
    content_bytes: int
    """The size of the names and the optional columns in memory."""


def assemble(numbered: Pass, packed: Pass, numbering: Numbering, kind: NameKind, facts: Facts) -> Built:
    """From what `send_pages` and `pack_range` have sent. The graph's sizes and digest are added to the facts."""
    (pages, page_reports), (links, link_reports) = numbered, packed
    borders = [Border(*border) for of_range in link_reports.all("borders").values() for border in of_range]
    hosts = numbering.sites if kind == "url" else 0 if kind in ("integer", "text") else numbering.pages
    sizes = {
        "pages": numbering.pages,
        "links": sum(border.work for border in borders) - PAGE_WORK * numbering.pages,
        "hosts": hosts,
        "fetched": sum(link_reports.all("fetched pages").values()),
    }
    facts.counts = sizes | {name: count for name, count in facts.counts.items() if name not in sizes}
    facts.details["content_digest"] = graph_digest(
        page_reports.all("page hashes").values(),
        numbering.firsts[:-1].tolist(),
        link_reports.all("link hashes").values(),
    )
    columns = optional_columns_of(facts.details)
    by_range = pages.named("pages").union(links.named("resolved", "out", "in")).exchange(numbering.ranges)
    return Built(
        tables={
            "pages": unpacking.pages(by_range, numbering, kind, columns),
            "links": unpacking.links(links.named("block", "context"), columns),
        },
        packed=CsrTable(unpacking.blocks(links.named("block")), borders),
        facts=facts,
        linking_pages=sum(link_reports.all("linking pages").values()),
        content_bytes=sum(sum(reports.all("bytes").values()) for reports in (page_reports, link_reports)),
    )
