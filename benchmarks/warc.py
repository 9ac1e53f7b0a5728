"""Reading WARC files, beside a bare loop over the same libraries on the same cores.

The bare loop keeps nothing. It finds each page's title, text, and links with their anchors. Reading does that too,
and finds each link's surroundings and each URL's newest capture. The whole of ingest also starts Spark, and numbers,
packs and writes the graph, none of which the loop does.
"""

import gzip
import io
import json
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing import Pool
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

from ada_url import join_url
from selectolax.lexbor import LexborDocumentOptions, LexborHTMLParser
from warcio.archiveiterator import ArchiveIterator

if TYPE_CHECKING:
    from benchmarks.harness import Bench, Row

READING_TARGET, WHOLE_TARGET = 0.7, 0.65
_FILES = 8
_ARTICLES_A_CRAWL = 100
_GRAPH_PAGES_A_CRAWL = 12_500


def run(bench: "Bench") -> Iterator["Row"]:
    # Imported here, so that the bare loop's process does not pay for them.
    import pyarrow.parquet as pq

    from benchmarks.harness import Row, manifest, python, webcomm

    folder, graph = bench.new_path("warc"), bench.new_path("warc-graph")
    write_crawl(bench.data / "crawls", folder, max(_FILES, bench.pages // _GRAPH_PAGES_A_CRAWL))
    loops, readings, ingests = [], [], []
    for _ in range(3):  # in turns, since the speed of shared cores drifts
        bare = python("benchmarks.warc", folder)
        ingest = webcomm("ingest", folder, "-o", graph, "--keep-nofollow", "--keep-self-links")
        pages, links = bare.answer
        places = pq.read_table(graph / "links", columns=["position"])["position"]  # null for a redirect
        if (hyperlinks := len(places) - places.null_count) != links:
            raise AssertionError(f"the graph has {hyperlinks:,} hyperlinks, the loop {links:,}")
        loops.append(bare.seconds)
        readings.append(manifest(graph)["seconds"]["read"])
        ingests.append(ingest.seconds)
        shutil.rmtree(graph)
    loop, reading = median(loops), median(readings)

    def rate(seconds: list[float]) -> str:
        turns = ", ".join(f"{bare / ours:.0%}" for bare, ours in zip(loops, seconds, strict=True))
        return f"{pages / median(seconds):,.0f} pages/s, {loop / median(seconds):.0%} of the loop ({turns})"

    megabytes = sum(file.stat().st_size for file in folder.iterdir()) / 1e6
    yield Row(f"WARC, {megabytes:,.0f} MB, {pages:,} pages: bare loop", f"{pages / loop:,.0f} pages/s")
    yield Row(
        "WARC: reading", rate(readings), f"at least {READING_TARGET:.0%}", loop / reading >= READING_TARGET
    )
    yield Row(
        "WARC: whole ingest",
        rate(ingests),
        f"at least {WHOLE_TARGET:.0%}",
        loop / median(ingests) >= WHOLE_TARGET,
    )


def write_crawl(samples: Path, folder: Path, copies: int) -> None:
    """Copies of a 2008 crawl, with its images and requests, and of a 2024 article, each on hosts of its own."""
    old, article = (_records(samples / name) for name in ("example.warc.gz", "whirlwind.warc.gz"))
    folder.mkdir()
    for copy in range(copies):
        with (folder / f"{copy % _FILES}.warc.gz").open("ab") as file:
            for number, records in enumerate([old, *[article] * _ARTICLES_A_CRAWL]):
                for header, block in records:
                    moved = re.sub(
                        rb"(Target-URI: https?://)(?=[a-z])", rb"\1c%d-%d." % (copy, number), header
                    )
                    file.write(gzip.compress(moved + block, 1))


def _records(path: Path) -> list[tuple[bytes, bytes]]:
    stream = io.BytesIO(gzip.decompress(path.read_bytes()))
    return [
        (record.rec_headers.to_bytes(), record.raw_stream.read() + b"\r\n\r\n")
        for record in ArchiveIterator(stream, no_record_parse=True)
    ]


def bare_loop(path: Path) -> tuple[int, int]:
    """How many pages a file has, and how many distinct hyperlinks."""
    pages = links = 0
    with path.open("rb") as stream:
        for record in ArchiveIterator(stream):
            http = record.http_headers
            if record.rec_type != "response" or not http or http.get_statuscode() != "200":
                continue
            if "html" not in http.get_header("Content-Type", ""):
                continue
            tree = LexborHTMLParser(record.content_stream().read(), options=LexborDocumentOptions.WO_EVENTS)
            tree.strip_tags(["script", "style"])
            base = record.rec_headers["WARC-Target-URI"]
            if node := tree.css_first("base[href]"):
                base = join_url(base, node.attributes["href"] or "")
            for node in filter(None, (tree.css_first("title"), tree.body)):
                " ".join(node.text(separator=" ").split())
            anchors = {}
            for node in tree.css("a[href], area[href]"):
                with suppress(ValueError):
                    target = join_url(base, node.attributes["href"] or "").partition("#")[0]
                    if target.startswith("http"):
                        anchors[target] = node.text()
            pages, links = pages + 1, links + len(anchors)
    return pages, links


if __name__ == "__main__":
    with Pool(os.cpu_count()) as pool:
        counts = pool.map(bare_loop, sorted(Path(sys.argv[1]).iterdir()), chunksize=1)
    print(json.dumps([sum(column) for column in zip(*counts, strict=True)]))
