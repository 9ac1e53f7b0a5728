"""Telling a path on this machine from one elsewhere."""

import os
import re
from typing import TYPE_CHECKING

from webcomm_spark.storage.files.paths import Location

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def is_remote_uri(path: str | os.PathLike[str]) -> bool:
    """Whether it names a file system other than this machine's, as `s3a://crawl/out` and `hdfs:/out` do."""
    return bool(re.match(r"(?!file:)[a-zA-Z][\w+.-]+:/", os.fspath(path))) and not os.path.exists(path)


def local_or_remote(path: str | os.PathLike[str], spark: "SparkSession | None") -> Location:
    """A path with no scheme is on this machine, whatever the session's default file system."""
    if is_remote_uri(path):
        return Location(spark, path)
    text = re.sub("^file:/+", "/", os.fspath(path))
    if ".." in text.split("/"):  # `link/..` is the parent of the link's target, so only the disk can tell
        return Location(None, os.path.realpath(text)).shown_as(text)
    return Location(None, f"./{text}" if re.match("[^/]+:/", text) else text)
