"""Leiden beside NetworKit's PLM and igraph's Leiden: time, modularity, and agreement with known groups."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import igraph
import networkx as nx
import numpy as np
import pandas as pd
from pyspark.sql import SparkSession
from scipy.sparse.csgraph import connected_components

import webcomm_spark as wc
from benchmarks.harness import Bench, Row, manifest, python, verify, webcomm
from benchmarks.ideas import write_shuffled
from benchmarks.peers.modularity import by_igraph
from benchmarks.quality import CRAWLS, is_left, pages_of
from benchmarks.reference import Labels, Matrix, column, link_matrix, modularity
from benchmarks.release import Graph, generated_graph
from webcomm_spark.spark.launch.session import session

REAL_GRAPHS = (
    "california.tsv.gz",
    "polblogs.tsv.gz",
    "wikispeedia.tsv.gz",
    "uk-hosts-1996.tsv.gz",
    "cnr-2000.parquet",
)


class Timed(NamedTuple):
    seconds: float
    naming: float
    modularity: float
    peak_bytes: int

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s (naming: {self.naming:.0f} s more), modularity {self.modularity:.4f}"


def checked_labels(links: Matrix, result: Path) -> Labels:
    labels = column(result, "community").astype(np.int32)
    verify("the stated modularity", abs(manifest(result)["modularity"] - modularity(links, labels)))
    inside = links.copy()
    inside.data = np.repeat(labels, np.diff(links.indptr)) == labels[links.indices]
    inside.eliminate_zeros()
    verify("the count of connected communities", connected_components(inside, False)[0] - labels.max() - 1, 0)
    return labels


def _timed(bench: Bench, graph: Graph, *flags: object, watch_memory: bool = False) -> Timed:
    output = bench.new_path("clusters")
    process = webcomm(
        "communities", graph.path, "-o", output, "--method", "leiden", *flags, watch_memory=watch_memory
    )
    checked_labels(graph.links, output)
    facts = manifest(output)
    shutil.rmtree(output)
    return Timed(
        facts["seconds"]["solve"], facts["seconds"]["naming"], facts["modularity"], process.peak_bytes
    )


def run(bench: Bench) -> Iterator[Row]:
    graph = generated_graph(bench, bench.pages)
    for what, flags, peer, count in (("", (), "plm", 3), (", 16 shards", ("--shards", 16), "igraph", 1)):
        pairs = [
            (_timed(bench, graph, *flags), python("benchmarks.peers.modularity", peer, graph.path).answer)
            for _ in range(count)
        ]
        ours, theirs = sorted(pairs, key=lambda pair: pair[0].seconds / pair[1]["seconds"])[count // 2]
        ratio = ours.seconds / theirs["seconds"]
        measured = (
            f"{ours}; {peer}: {theirs['seconds']:.1f} s, {theirs['modularity']:.4f}; {ratio:.2f}x its time"
        )
        yield Row(f"Leiden{what}", measured, "at most 1x", ratio <= 1)


def run_large(bench: Bench) -> Iterator[Row]:
    small = generated_graph(bench, bench.pages)
    base = sorted(_timed(bench, small) for _ in range(3))[1]
    grown = _timed(bench, generated_graph(bench, 10 * bench.pages), watch_memory=True)
    ratio = grown.seconds / base.seconds
    measured = f"{grown}, against {base}: {ratio:.1f}x; {grown.peak_bytes / 1e9:.1f} GB in all"
    yield Row(
        "Leiden, ten times the pages",
        measured,
        "at most 15x, and 16 GB",
        ratio <= 15 and grown.peak_bytes <= 16e9,
    )


def run_quality(bench: Bench) -> Iterator[Row]:
    folder = bench.data / "links"
    with session("leiden", data_bytes=1 << 24) as spark:
        for file in REAL_GRAPHS:
            graph = _stored(bench, spark, folder / file)
            links, shuffled = link_matrix(graph), bench.new_path("shuffled.parquet")
            write_shuffled(links, shuffled)
            runs = ((graph, 1), (graph, 16), (_stored(bench, spark, shuffled), 16))
            ours = [
                modularity(link_matrix(graph_path), _labels(bench, spark, graph_path, shards))
                for graph_path, shards in runs
            ]
            theirs = median(modularity(links, by_igraph(links)[0]) for _ in range(3))
            measured = "{:.4f}, in 16 shards {:.4f}, shuffled {:.4f}; igraph {:.4f}".format(*ours, theirs)
            yield Row(f"modularity on {file}", measured, "within 0.005", min(ours) >= theirs - 0.005)

        movies, cheese = (pages_of(bench.data, crawl) for crawl in CRAWLS)
        planted, order = bench.new_path("planted.parquet"), np.random.default_rng(0).permutation(20_000)
        network = nx.planted_partition_graph(100, 200, 0.03, 0.0002, seed=0, directed=True)
        pd.DataFrame(order[np.array(network.edges)], columns=["source", "target"]).to_parquet(planted)
        known: list[tuple[str, Any, dict[Any, Any]]] = [
            ("polblogs", folder / "polblogs.tsv.gz", is_left(bench)),
            (
                "movies + cheese",
                [folder / f"{c}.tsv.gz" for c in CRAWLS],
                {n: n in movies for n in movies ^ cheese},
            ),
            ("100 planted groups", planted, {str(name): node // 200 for node, name in enumerate(order)}),
        ]
        for what, files, truth in known:
            graph = _stored(bench, spark, files)
            groups = pd.read_parquet(graph / "pages").set_index("id")["name"].map(truth).dropna()
            ours = [_nmi(groups, _labels(bench, spark, graph, shards)) for shards in (1, 16)]
            runs_of_igraph = sorted(_nmi(groups, by_igraph(link_matrix(graph))[0]) for _ in range(11))
            least, theirs, most = runs_of_igraph[::5]
            measured = "{:.3f}, in 16 shards {:.3f}; igraph {:.3f} ({:.3f} to {:.3f})".format(
                *ours, theirs, least, most
            )
            yield Row(f"NMI on {what}", measured, "within 0.02", min(ours) >= theirs - 0.02)


def _stored(bench: Bench, spark: SparkSession, files: Any) -> Path:
    with wc.read_links(spark, files) as graph:
        graph.save(path := bench.new_path("graph"))
    return path


def _labels(bench: Bench, spark: SparkSession, graph: Path, shards: int) -> Labels:
    with wc.find_communities(wc.WebGraph.load(graph, spark), method="leiden", shards=shards) as result:
        result.save(path := bench.new_path("clusters"))
    return checked_labels(link_matrix(graph), path)


def _nmi(groups: pd.Series, labels: Labels) -> float:
    codes = [pd.factorize(labelling)[0].tolist() for labelling in (groups, labels[groups.index])]
    return float(igraph.compare_communities(*codes, method="nmi"))
