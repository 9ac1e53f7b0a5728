"""What a crawl knew: keeping it, editing a stored graph, `audit` and `suggest`, each also on ten times the input."""

import gzip
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import scipy.sparse as sp

from benchmarks import reference, warc
from benchmarks.growth.timing import generated_graph
from benchmarks.harness import ROOT, Bench, Row, manifest, verify, webcomm
from benchmarks.release import tree_at

BEFORE_CRAWL_COLUMNS = "2058336"
_EDITS = ("--merge", "redirects,canonicals,twins", "--drop-boilerplate")
_FILES, _CRAWL_COPIES, _PAIRS = 16, 16, 3


def run_crawls(bench: Bench) -> Iterator[Row]:
    """On copies of a broad crawl, and of Java's manual if JAVA_DOCS names its folder."""
    crawls = {
        "a broad crawl": lambda folder, times: warc.write_crawl(
            bench.data / "crawls", folder, _CRAWL_COPIES * times
        )
    }
    if manual := os.environ.get("JAVA_DOCS"):
        crawls["Java's manual"] = lambda folder, times: _write_site(Path(manual), folder, 2 * times)
    before = tree_at(bench, BEFORE_CRAWL_COLUMNS)
    for name, write in crawls.items():
        parsing, editing = [], []
        for times in (1, 10):
            folder, graph = bench.new_path("crawl"), bench.new_path("graph")
            write(folder, times)
            what = f"{name}, {sum(file.stat().st_size for file in folder.iterdir()) / 1e6:,.0f} MB"
            parsing.append(webcomm("ingest", folder, "-o", graph).seconds)
            editing.append(webcomm("ingest", graph, "-o", bench.new_path("edited"), *_EDITS).seconds)
            if times == 1:
                ratio = median(
                    _ingest(bench, folder) / _ingest(bench, folder, tree=before) for _ in range(_PAIRS)
                )
                yield Row(
                    f"{what}: ingest, beside one without the crawl's columns",
                    f"{ratio:.2f}x",
                    "at most 1.1x",
                    ratio <= 1.1,
                )
            gain = parsing[-1] / editing[-1]
            measured = f"{editing[-1]:.0f} s and {parsing[-1]:.0f} s: {gain:.1f}x faster"
            yield Row(f"{what}: editing the stored graph, beside parsing", measured, "at least 5x", gain >= 5)
            shutil.rmtree(folder)
        yield _growth(f"{name}: parsing", parsing)
        yield _growth(f"{name}: editing", editing)


def run_methods(bench: Bench) -> Iterator[Row]:
    seconds: dict[str, list[float]] = {"audit": [], "suggest": []}
    for pages in (bench.pages // 10, bench.pages):
        graph = bench.graph if pages == bench.pages else generated_graph(bench, pages)
        table = pd.read_parquet(graph / "pages").sort_values("id")
        largest_host = table[table["host"] == table["host"].mode()[0]]
        target = largest_host.iloc[len(largest_host) // 2]
        outputs = {command: bench.new_path(command) for command in ("pagerank", *seconds)}
        ranking = webcomm("pagerank", graph, "-o", outputs["pagerank"]).seconds
        for command, options, most in (("audit", (), 2), ("suggest", ("--lift", target["name"]), 5)):
            seconds[command].append(webcomm(command, graph, "-o", outputs[command], *options).seconds)
            ratio = seconds[command][-1] / ranking
            measured = f"{seconds[command][-1]:.1f} s and {ranking:.1f} s: {ratio:.1f}x"
            yield Row(
                f"{command}, {pages:,} pages, beside pagerank", measured, f"at most {most}x", ratio <= most
            )
        links = reference.link_matrix(graph)
        _verify_depths(links, table, outputs["audit"])
        _verify_best_gain(links, target["id"], outputs["suggest"])
    yield from (_growth(command, pair) for command, pair in seconds.items())


def _ingest(bench: Bench, folder: Path, tree: Path = ROOT) -> float:
    graph = bench.new_path("graph")
    seconds = webcomm("ingest", folder, "-o", graph, tree=tree).seconds
    shutil.rmtree(graph)
    return seconds


def _growth(what: str, seconds: list[float]) -> Row:
    ratio = seconds[1] / seconds[0]
    return Row(f"{what}, on ten times the input", f"{ratio:.1f}x", "at most 12x", ratio <= 12)


def _write_site(site: Path, folder: Path, copies: int) -> None:
    """A folder of HTML as WARC files, with each copy on a host of its own."""
    folder.mkdir()
    for number, page in enumerate(sorted(site.rglob("*.html"))):
        block = b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n" + page.read_bytes()
        compressed = gzip.compress(block + b"\r\n\r\n", 1)
        with (folder / f"{number % _FILES}.warc.gz").open("ab") as file:
            for copy in range(copies):
                header = (
                    "WARC/1.0\r\nWARC-Type: response\r\nWARC-Date: 2020-01-01T00:00:00Z\r\n"
                    f"WARC-Target-URI: http://docs{copy}.example/{page.relative_to(site)}\r\n"
                    f"Content-Length: {len(block)}\r\n\r\n"
                )
                file.write(gzip.compress(header.encode()) + compressed)


def _verify_depths(links: reference.Matrix, pages: pd.DataFrame, audit: Path) -> None:
    """Beside SciPy's search from the same homes, along the links that stay on their host."""
    depths, hosts, (sources, targets) = (
        pd.read_parquet(audit),
        pd.factorize(pages["host"])[0],
        links.nonzero(),
    )
    inside = hosts[sources] == hosts[targets]
    within_hosts = sp.csr_array((np.ones(inside.sum()), (sources[inside], targets[inside])), links.shape)
    homes = depths["id"][depths["depth"] == 0].to_numpy()
    expected = sp.csgraph.dijkstra(within_hosts, indices=homes, min_only=True)[depths["id"]]
    verify("the depths", np.count_nonzero(depths["depth"].fillna(np.inf) != expected), 0)


def _verify_best_gain(links: reference.Matrix, target: int, suggestions: Path) -> None:
    source, gain = pd.read_parquet(suggestions).nlargest(1, "gain")[["id", "gain"]].iloc[0]
    added = sp.csr_array(([1.0], ([int(source)], [target])), links.shape)
    rise = reference.pagerank(sp.csr_array(links + added))[target] - manifest(suggestions)["target_pagerank"]
    verify("the best gain", abs(rise - gain))
