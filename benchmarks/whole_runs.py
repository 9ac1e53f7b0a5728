"""`webcomm run` from start to end: on a small graph, beside the first release, with skew, and at ten times the size."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks import reference
from benchmarks.harness import Bench, Process, Row, manifest, python, verify, webcomm
from benchmarks.reference import column, distance
from benchmarks.release import RELEASE, released_tree
from benchmarks.trawl import verify_cores

GB = 1e9
_RELEASED_STAGES = "pagerank,hits,cores,communities,report"


def verify_run(output: Path, generated_pages: int | None = None) -> None:
    links = reference.link_matrix(output / "graph")
    verify("PageRank", reference.pagerank_bound(links, column(output / "pagerank", "pagerank")))
    for name, factor in (("authority", links), ("hub", links.T)):
        scores = column(output / "hits", name)
        stepped = reference.hits_step(factor, scores)
        verify(f"the {name} vector's residual", distance(stepped / stepped.sum(), scores))
    if generated_pages:
        verify_cores(output / "cores", links, generated_pages)


def _stages(output: Path) -> str:
    return ", ".join(f"{stage} {seconds:.0f}" for stage, seconds in manifest(output)["seconds"].items())


def _memory(process: Process) -> str:
    return f"{process.peak_bytes / GB:.1f} GB in all, driver's Python {process.driver_bytes / 1e6:.0f} MB"


def run_small(bench: Bench) -> Iterator[Row]:
    bare, ours = [], []
    for _ in range(3):
        output = bench.new_path("california")
        bare.append(python("benchmarks.peers.bare_task").seconds)
        ours.append(webcomm("run", bench.data / "links" / "california.tsv.gz", "-o", output).seconds)
        verify_run(output)
    seconds, floor = float(np.median(ours)), float(np.median(bare))
    yield Row("PySpark that runs one task", f"{floor:.1f} s")
    yield Row(
        "run on california",
        f"{seconds:.1f} s, {seconds / floor:.2f}x its time",
        "at most 1.5x",
        seconds <= 1.5 * floor,
    )


def run_released(bench: Bench) -> Iterator[Row]:
    output, released_output = bench.new_path("run"), bench.new_path("released-run")
    released = webcomm("run", bench.links, "-o", released_output, tree=released_tree(bench))
    ours = webcomm("run", bench.links, "-o", output, "--stages", _RELEASED_STAGES)
    for folder in (output, released_output):
        verify_run(folder, bench.pages)
    for result in ("cores", "communities"):
        verify(
            f"the pages of the {result}", _members(output / result) != _members(released_output / result), 0
        )
    ratio = released.seconds / ours.seconds
    yield Row(
        "run with the released stages",
        f"{ours.seconds:.0f} s ({_stages(output)}); {RELEASE}: {released.seconds:.0f} s "
        f"({_stages(released_output)}); {ratio:.2f}x faster",
        "at least 2x",
        ratio >= 2,
    )


def _members(result: Path) -> set[frozenset[tuple[str, str]]]:
    """The roles and names in each group, whose number is the first column."""
    rows = pq.read_table(result).to_pandas()
    return {
        frozenset(zip(group["role"], group["name"], strict=True))
        for _, group in rows.groupby(rows.columns[0])
    }


def run_skew(bench: Bench) -> Iterator[Row]:
    even_output, even = bench.whole_run
    verify_run(even_output, bench.pages)
    yield Row("run", f"{even.seconds:.0f} s ({_stages(even_output)}); {_memory(even)}")
    links, output = bench.new_path("skewed-links"), bench.new_path("skewed")
    _skew(bench, links)
    skewed = webcomm("run", links, "-o", output)
    verify_run(output)
    pages = pq.read_table(output / "graph" / "pages", columns=["host", "in_degree", "out_degree"]).to_pandas()
    share = pages.groupby("host")["out_degree"].sum().max() / pages["out_degree"].sum()
    most = pages[["in_degree", "out_degree"]].max()
    shape = f"a host with {share:.0%} of the links, degrees {most.iloc[0]:,} in and {most.iloc[1]:,} out"
    ratio = skewed.seconds / even.seconds
    yield Row(
        f"run with {shape}",
        f"{skewed.seconds:.0f} s ({_stages(output)}), {ratio:.2f}x",
        "at most 2x",
        ratio <= 2,
    )


def _skew(bench: Bench, output: Path) -> None:
    """Write the links with many hosts merged into one, and two pages that link to and from half of all pages."""
    pages = pq.read_table(bench.graph / "pages").sort_by("id")
    links_before = np.cumsum(pages["out_degree"].to_numpy())
    in_giant = links_before <= 0.43 * links_before[-1]
    names = pc.if_else(
        in_giant, pc.replace_substring(pages["name"], "http://", "http://giant.example.com/"), pages["name"]
    )
    names = names.combine_chunks()
    source, target = bench.matrix.nonzero()
    half = np.arange(0, bench.pages, 2)
    source = np.r_[source, half, np.full(len(half), bench.pages - 1)]
    target = np.r_[target, np.full(len(half), bench.pages - 3), half]
    output.mkdir()
    for part, rows in enumerate(np.array_split(np.arange(len(source)), 8)):
        table = pa.table({"source": names.take(source[rows]), "target": names.take(target[rows])})
        pq.write_table(table, output / f"part-{part}.parquet")


def run_scale(bench: Bench) -> Iterator[Row]:
    _, small = bench.whole_run
    links, output = bench.new_path("large-links"), bench.new_path("large")
    webcomm("generate", "--pages", 10 * bench.pages, "-o", links)
    large = webcomm("run", links, "-o", output, watch_memory=True)
    shutil.rmtree(links)
    verify_run(output, 10 * bench.pages)
    ratio, count = large.seconds / small.seconds, manifest(output)["counts"]["links"]
    yield Row(
        f"run on {count:,} links",
        f"{large.seconds:.0f} s ({_stages(output)}), {ratio:.1f}x",
        "at most 12x",
        ratio <= 12,
    )
    grown = large.driver_bytes / small.driver_bytes
    yield Row(
        "  its memory",
        f"{_memory(large)} ({grown:.2f}x)",
        "16 GB; driver flat",
        large.peak_bytes <= 16 * GB and grown < 1.2,
    )
