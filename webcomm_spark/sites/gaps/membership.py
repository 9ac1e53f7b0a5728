"""Which pages belong to the two sites that a user names."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.names.site_names import NamedSite
from webcomm_spark.graph.webgraph import WebGraph


def site_of(name: str, flag: str) -> NamedSite:
    if site := NamedSite.of(name):
        return site
    raise InputError(
        f"{flag} must be a host, a domain or a folder's URL with no `?`, such as example.org, not {name!r}."
    )


def pages_of_both(graph: WebGraph, ours: NamedSite, theirs: NamedSite) -> DataFrame:
    """The graph's pages on either site, with `is_theirs`. Where one site lies within the other, the inner one wins."""
    if not graph.has_hosts:
        raise InputError("The graph's names are not URLs, so it has no sites.\nIngest links between URLs.")
    is_ours, is_theirs = (F.col("name").rlike(site.pattern) for site in (ours, theirs))
    ours_is_inner = (len(ours.folder), len(ours.host)) > (len(theirs.folder), len(theirs.host))
    return graph.pages.where(is_ours | is_theirs).withColumn(
        "is_theirs", ~is_ours if ours_is_inner else is_theirs
    )
