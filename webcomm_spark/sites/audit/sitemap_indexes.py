"""An index of sitemaps stands for the files beside it that it names. Nothing is fetched."""

from collections.abc import Iterator
from urllib.parse import unquote, urlsplit

from pyspark.sql import SparkSession

from webcomm_spark.core.errors import InputError
from webcomm_spark.ingest.decoding.compression import intact
from webcomm_spark.ingest.decoding.files import head_of
from webcomm_spark.ingest.inputs.listing import input_files, paths_among
from webcomm_spark.ingest.sitemaps import locations_in, sitemap_root
from webcomm_spark.storage.files.paths import Location


def sitemap_files(spark: SparkSession, path: str) -> list[str]:
    """The files that a path stands for, with each index replaced by the sitemaps that it lists."""
    if not paths_among(path):  # a pipe or a table
        return [path]
    pending, seen, sitemaps = input_files(spark, path), set[str](), []
    url_of_file: dict[str, str] = {}
    while pending:
        file = pending.pop()
        if file.location.uri in seen:
            continue
        seen.add(file.location.uri)
        if sitemap_root(head_of(file).data) != "sitemapindex":
            sitemaps.append(file.location.uri)
            continue
        name = str(file.location)
        for url in locations_in(intact([file.location.read()], name), "sitemapindex", name):
            # /en/posts.xml and /fr/posts.xml must not both pass for posts.xml.
            copies = (
                copy for copy in _files_beside(file.location, url) if url_of_file.get(copy.uri, url) == url
            )
            if (copy := next(copies, None)) is None:
                raise InputError(
                    f"{name} lists the sitemap {url[:200]}, which is not in its folder.\n"
                    "Nothing is fetched, so save it there, in subfolders as in its URL if its name is taken."
                )
            url_of_file[copy.uri] = url
            pending.append(copy.status())
    if not sitemaps:
        raise InputError(f"{path} lists no sitemap.")
    return sorted(sitemaps)


def _files_beside(index: Location, url: str) -> Iterator[Location]:
    """The files in the index's folder or below it whose path is an end of the URL, the longest first."""
    parts = urlsplit(url)
    names = [
        name
        for name in [parts.hostname or "", *unquote(parts.path).split("/")]
        if name not in ("", ".", "..")
    ]
    query = f"?{parts.query}" if parts.query else ""
    for start in range(len(names)):
        path = "/".join(names[start:]) + query
        for spelling in dict.fromkeys([path, path.removesuffix(".gz"), f"{path}.gz"]):
            is_other_file = ".." not in spelling.split("/") and spelling != index.name
            if is_other_file and (file := index.parent / spelling).exists() and not file.is_folder():
                yield file
