"""Options that searching and finding related pages share."""

from typing import Annotated, Literal

from webcomm_spark.core.options import Option
from webcomm_spark.graph.webgraph import WebGraph

Site = Annotated[
    Literal["domain", "host", "page"],
    Option("what counts as one site; with `page`, a site's own links count too"),
]

ParentLimit = Annotated[int, Option("parents to follow from a page", at_least=1, at_most=5000)]
ChildLimit = Annotated[int, Option("links to follow from a page", at_least=1, at_most=1000)]

SVD_GAP = 0.5
SvdGap = Annotated[
    float, Option("cut the SVD where a singular value first falls by this share", above=0, at_most=1)
]


def smaller_site_advice(graph: WebGraph, site: str) -> str:
    """For a warning that there was no link between sites."""
    if not graph.has_hosts or site == "page":
        return ""
    smaller_sites = "host or page" if site == "domain" else "page"
    return f" If the graph is of one {site}, pass --site {smaller_sites}."
