"""Whole processes from and to S3, beside the same on local disk. The server shares their cores."""

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from benchmarks import reference
from benchmarks.harness import Bench, Row, verify, webcomm
from benchmarks.stores import s3_server
from benchmarks.warc import write_crawl
from webcomm_spark.file_systems.object_stores.settings import object_store
from webcomm_spark.file_systems.object_stores.store import ObjectStore

_TURNS = 3
_PAGES_A_CRAWL = 12_500


def _upload(store: ObjectStore, path: Path, uri: str) -> None:
    if path.is_dir():
        for child in path.iterdir():
            _upload(store, child, f"{uri}/{child.name}")
    else:
        with path.open("rb") as source, store.create(uri) as target:
            shutil.copyfileobj(source, target)


def _download(store: ObjectStore, uri: str, path: Path) -> None:
    status = store.status(uri)
    if status.is_folder:
        path.mkdir()
        for name in store.entries(uri):
            _download(store, f"{uri}/{name}", path / name)
    else:
        with store.open(uri, status.size) as source, path.open("wb") as target:
            shutil.copyfileobj(source, target)


def _beside_disk(
    bench: Bench,
    what: str,
    command: list[str],
    source: Path,
    compare: Callable[[Path, Path], None],
    most: float = 1.3,
    output: str = "out",
) -> Iterator[Row]:
    """`compare` takes the output on disk and a copy of that on S3."""
    on_disk, on_s3, folder = [], [], bench.new_path("s3")
    with s3_server(folder / "server") as bucket:
        store = object_store(bucket.root, bucket.hadoop)
        _upload(store, source, remote_source := f"{bucket.root}/{source.name}")
        for turn in range(_TURNS):  # in turns, since the speed of shared cores drifts
            (results := folder / "results").mkdir()
            remote_output = f"{bucket.root}/{turn}/{output}"
            on_disk.append(webcomm(*command, source, "-o", results / output).seconds)
            on_s3.append(webcomm(*command, remote_source, "-o", remote_output, *bucket.flags).seconds)
            _download(store, remote_output, results / f"copy-{output}")
            compare(results / output, results / f"copy-{output}")
            shutil.rmtree(results)
    shutil.rmtree(folder)
    ratio = median(on_s3) / median(on_disk)
    turns = ", ".join(f"{remote / local:.2f}" for remote, local in zip(on_s3, on_disk, strict=True))
    measured = f"{median(on_s3):.1f} s, {ratio:.2f}x the {median(on_disk):.1f} s on disk ({turns})"
    yield Row(f"{what}, from and to S3", measured, f"at most {most}x", ratio <= most)


def _compare_scores(local: pa.Table, remote: pa.Table) -> None:
    local, remote = (table.sort_by("name") for table in (local, remote))
    verify("the set of pages on S3", local["name"] != remote["name"], 0)
    scores = [table["pagerank"].to_numpy() for table in (remote, local)]
    verify("PageRank on S3", reference.distance(*scores), 2e-8)  # each is within 1e-8 of the truth


def _compare_runs(local: Path, remote: Path) -> None:
    verify("the set of results on S3", _names(local) != _names(remote), 0)
    _compare_scores(
        *(pq.read_table(run / "pagerank", columns=["name", "pagerank"]) for run in (local, remote))
    )


def _names(folder: Path) -> set[str]:
    return {path.name for path in folder.iterdir() if not path.name.startswith(".")}


def _compare_graphs(local: Path, remote: Path) -> None:
    verify("the graph on S3", (reference.link_matrix(local) != reference.link_matrix(remote)).nnz, 0)


def run_pagerank(bench: Bench) -> Iterator[Row]:
    command = ["run", "--stages", "pagerank"]
    return _beside_disk(bench, " ".join(command), command, bench.links, _compare_runs)


def run_whole(bench: Bench) -> Iterator[Row]:
    return _beside_disk(bench, "the whole run", ["run"], bench.links, _compare_runs)


def run_warc(bench: Bench) -> Iterator[Row]:
    crawl = bench.new_path("warc")
    write_crawl(bench.data / "crawls", crawl, max(8, bench.pages // _PAGES_A_CRAWL))
    return _beside_disk(bench, "WARC ingest", ["ingest"], crawl, _compare_graphs)


def run_export(bench: Bench) -> Iterator[Row]:
    def compare(local: Path, remote: Path) -> None:
        _compare_scores(csv.read_csv(local), csv.read_csv(remote))

    scores = bench.solved("pagerank", bench.graph)
    return _beside_disk(bench, "export of the scores", ["export"], scores, compare, output="scores.csv")


def run_one_row(bench: Bench) -> Iterator[Row]:
    links = bench.new_path("links.csv")
    links.write_text("a.org,b.org\n")
    command = ["run", "--stages", "pagerank"]
    return _beside_disk(bench, "a table of one row", command, links, _compare_runs, most=1.5)


SECTIONS = {
    "s3-pagerank": run_pagerank,
    "s3-run": run_whole,
    "s3-warc": run_warc,
    "s3-export": run_export,
    "s3-one-row": run_one_row,
}
