"""Which pages belong to the site that a user names."""

from typing import NamedTuple, Self
from urllib.parse import urlsplit

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from webcomm_spark.graph.names import standard_url
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.runtime.errors import InputError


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
        host = str(parts.hostname)
        return cls(f"[{host}]" if ":" in host else host, parts.path.rstrip("/"))

    def holds_page(self) -> Column:
        is_on_host = F.col("host") == self.host
        if not self.folder:
            return is_on_host | F.col("host").endswith(f".{self.host}")
        path = F.concat(F.regexp_extract("name", "^(?:[a-z]+://)?[^/]*([^?]*)", 1), F.lit("/"))
        return is_on_host & path.startswith(f"{self.folder}/")


def pages_of_both(graph: WebGraph, ours: SiteAddress, theirs: SiteAddress) -> DataFrame:
    """The graph's pages on either site, with `is_theirs`. Where one site lies within the other, the inner one wins."""
    if not graph.has_hosts:
        raise InputError("The graph's names are not URLs, so it has no sites.\nIngest links between URLs.")
    is_ours, is_theirs = ours.holds_page(), theirs.holds_page()
    ours_is_inner = len(ours.host + ours.folder) > len(theirs.host + theirs.folder)
    return graph.pages.where(is_ours | is_theirs).withColumn(
        "is_theirs", ~is_ours if ours_is_inner else is_theirs
    )
