"""Ingest, PageRank and HITS on a host graph of a billion links, beside one a tenth of its size."""

import shutil
from collections.abc import Generator, Iterator
from pathlib import Path

from benchmarks import host_graph
from benchmarks.harness import Bench, Process, Row, manifest, verify, webcomm

GB = 1e9
LINKS_PER_PAGE = 500
"""A multiple of --pages, whose default then gives a billion links."""

# What local mode would choose on a machine of 16 GB.
_MEMORY = ("--conf", "spark.driver.memory=5340m", "--conf", "spark.webcomm.taskMemory=4196m")


def run(bench: Bench) -> Iterator[Row]:
    links = LINKS_PER_PAGE * bench.pages
    small, small_links = yield from _measured(bench, links // 10)
    large, large_links = yield from _measured(bench, links)
    ratio = (large.seconds / large_links) / (small.seconds / small_links)
    yield Row("time for a link", f"{ratio:.2f}x that at a tenth of the size", "at most 1.5x", ratio <= 1.5)
    yield Row("memory", f"{large.peak_bytes / GB:.1f} GB", "at most 16 GB", large.peak_bytes <= 16 * GB)
    grown = large.driver_bytes / small.driver_bytes
    yield Row("the driver's Python", f"{grown:.2f}x that at a tenth of the size", "flat", grown < 1.2)


def _measured(bench: Bench, links: int) -> Generator[Row, None, tuple[Process, int]]:
    files, output = bench.kept / f"hosts-{links}", bench.new_path("hosts")
    if not files.exists():
        host_graph.write(files, links)
    inputs = (files / "edges", "--vertices", files / "vertices")
    process = webcomm("run", *inputs, "-o", output, "--stages", "pagerank,hits", *_MEMORY, watch_memory=True)
    counts = manifest(output)["counts"]
    yield Row(
        f"{counts['pages']:,} hosts, {counts['links']:,} links",
        f"{process.seconds:.0f} s, {process.peak_bytes / GB:.1f} GB in all, driver's Python "
        f"{process.driver_bytes / 1e6:.0f} MB, {process.disk_bytes / GB:.1f} GB of disk at most",
    )
    for stage in ("graph", "pagerank", "hits"):
        facts, size = manifest(output / stage), sum(f.stat().st_size for f in (output / stage).rglob("*"))
        phases = ", ".join(f"{phase} {seconds:.0f} s" for phase, seconds in facts["seconds"].items())
        solve = f"; {facts['rounds']} rounds, {facts['counts']['shards']} shards" if "rounds" in facts else ""
        yield Row(f"  {stage}", f"{phases}{solve}; {size / GB:.2f} GB stored")
    yield from _checked(host_graph.HostGraph(files), output)
    shutil.rmtree(output)
    return process, counts["links"]


def _checked(graph: host_graph.HostGraph, output: Path) -> Iterator[Row]:
    hosts = len(graph.names)
    dangling, most = (graph.out_degrees == 0).mean(), graph.in_degrees.max() / hosts
    yield Row("  its shape", f"{dangling:.1%} of the hosts have no links, and {most:.1%} link to one host")
    in_degrees, out_degrees = graph.scores(output / "graph" / "pages", "in_degree", "out_degree")
    verify(
        "the degrees", (in_degrees != graph.in_degrees).sum() + (out_degrees != graph.out_degrees).sum(), 0
    )
    authority, hub = graph.scores(output / "hits", "authority", "hub")
    errors = {
        "PageRank's bound": graph.pagerank_bound(*graph.scores(output / "pagerank", "pagerank")),
        "the authorities' residual": graph.hits_residual(authority, is_authority=True),
        "the hubs' residual": graph.hits_residual(hub, is_authority=False),
    }
    for what, error in errors.items():
        verify(what, error)
    yield Row("  checked by SciPy", ", ".join(f"{what} {error:.1e}" for what, error in errors.items()))
