"""An index of sitemaps stands for the files beside it that it names. Nothing is fetched."""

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
    while pending:
        file = pending.pop()
        if file.location.uri in seen:
            continue
        seen.add(file.location.uri)
        if sitemap_root(head_of(file).data) != "sitemapindex":
            sitemaps.append(file.location.uri)
            continue
        name = str(file.location)
        urls = locations_in(intact([file.location.read()], name), "sitemapindex", name)
        pending += [_file_beside(file.location, url).status() for url in urls]
    if not sitemaps:
        raise InputError(f"{path} lists no sitemap.")
    return sorted(sitemaps)


def _file_beside(index: Location, url: str) -> Location:
    """The saved copy of a sitemap: in the index's folder or below it, under the longest end of the URL's path."""
    parts = urlsplit(url)
    names = [name for name in unquote(parts.path).split("/") if name not in ("", ".", "..")]
    query = f"?{parts.query}" if parts.query else ""
    for start in range(len(names)):
        path = "/".join(names[start:]) + query
        for spelling in dict.fromkeys([path, path.removesuffix(".gz"), f"{path}.gz"]):
            if (
                ".." not in spelling.split("/")
                and (file := index.parent / spelling).exists()
                and not file.is_folder()
            ):
                return file
    raise InputError(
        f"{index} lists the sitemap {url[:200]}, which is not in its folder.\nNothing is fetched, so save it there."
    )
