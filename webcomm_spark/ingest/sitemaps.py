"""Sitemaps in XML, as lists of pages."""

import re
from collections.abc import Iterable, Iterator

import pyarrow as pa

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.decoding.encodings import marked_encoding
from webcomm_spark.ingest.graph_formats.safe_xml import MISCELLANY, Wanted, parse_xml
from webcomm_spark.ingest.graph_formats.text import as_utf8, in_blocks

_ROOT = re.compile(
    rb"(?s)" + MISCELLANY + rb"(?:<!DOCTYPE.*?>" + MISCELLANY + rb")?<(?:\w+:)?(urlset|sitemapindex)[\s/>]"
)
_MAX_BYTES = 256 << 20  # five times what the protocol allows


def sitemap_root(head: bytes) -> str | None:
    """`urlset` or `sitemapindex`, for a file whose decompressed content begins with these bytes."""
    if encoding := marked_encoding(head):
        head = head.decode(encoding, "replace").removeprefix("\ufeff").encode(errors="replace")
    root = _ROOT.match(head)
    return root[1].decode() if root else None


def read_sitemap(content: Iterable[bytes], root: str, file: str) -> Rows:
    if root == "sitemapindex":
        raise InputError(f"{file} is an index of sitemaps. Give the sitemaps that it lists.")
    return Rows(file, {"page": pa.array(locations_in(content, root, file), pa.string())})


def locations_in(content: Iterable[bytes], root: str, file: str) -> list[str]:
    handler = _LocationElements()
    parse_xml(as_utf8(_within_limit(in_blocks(content), file), None, file), root, handler, file)
    return handler.urls


def _within_limit(blocks: Iterable[bytes], file: str) -> Iterator[bytes]:
    size = 0
    for block in blocks:
        if (size := size + len(block)) > _MAX_BYTES:
            raise InputError(
                f"{file} has more than {_MAX_BYTES >> 20} MiB. Split it, and give an index of the parts."
            )
        yield block


class _LocationElements:
    """Collects the `<loc>` of each entry, but not those of its images and videos."""

    def __init__(self) -> None:
        self.urls: list[str] = []

    def start(self, tag: str, parent: str, attributes: dict[str, str]) -> Wanted:
        if tag in ("url", "sitemap"):
            return Wanted.CHILDREN
        return Wanted.TEXT_AND_CHILDREN if tag == "loc" else Wanted.NOTHING

    def end(self, tag: str, text: bytes) -> None:
        if tag == "loc" and text.strip():
            self.urls.append(text.decode().strip())
