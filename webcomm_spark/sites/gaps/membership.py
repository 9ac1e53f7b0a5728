"""Which pages belong to the site that a user names."""

import re
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from webcomm_spark.graph.names import standard_url
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.sites.places import HOST_NAME

_ESCAPED_TILDE = "%7[eE]"


class SiteAddress(NamedTuple):
    """A host with its subdomains, or one folder of a host. The scheme and the port make no difference."""

    host: str
    folder: str

    @classmethod
    def of(cls, given: str, flag: str) -> Self:
        url = standard_url(given.strip())
        if not isinstance(url, str):
            raise InputError(f"{flag} must be a host, a domain or a URL, such as example.org, not {given!r}.")
        parts = urlsplit(url)
        if parts.query:
            raise InputError(f"{flag} names a site by its host and folder, so leave out ?{parts.query}.")
        host = str(parts.hostname)
        return cls(f"[{host}]" if ":" in host else host, re.sub(_ESCAPED_TILDE, "~", parts.path).rstrip("/"))

    def holds_page(self) -> Column:
        host = F.expr(HOST_NAME)
        if not self.folder:
            return (host == self.host) | host.endswith(f".{self.host}")
        path = F.regexp_replace(
            F.regexp_extract("name", "^(?:[a-z]+://)?[^/]*([^?]*)", 1), _ESCAPED_TILDE, "~"
        )
        return host.isin(self.host, f"www.{self.host}") & F.concat(path, F.lit("/")).startswith(
            f"{self.folder}/"
        )


def pages_of_both(graph: WebGraph, ours: SiteAddress, theirs: SiteAddress) -> DataFrame:
    """The graph's pages on either site, with `is_theirs`. Where one site lies within the other, the inner one wins."""
    if not graph.has_hosts:
        raise InputError("The graph's names are not URLs, so it has no sites.\nIngest links between URLs.")
    is_ours, is_theirs = ours.holds_page(), theirs.holds_page()
    ours_is_inner = (len(ours.folder), len(ours.host)) > (len(theirs.folder), len(theirs.host))
    return graph.pages.where(is_ours | is_theirs).withColumn(
        "is_theirs", ~is_ours if ours_is_inner else is_theirs
    )
