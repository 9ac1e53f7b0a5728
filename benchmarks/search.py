"""A thousand queries beside one, and a page with a million parents beside one with a hundred."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

from benchmarks.harness import Bench, Row, manifest, verify, webcomm
from benchmarks.reference import Matrix, distance

QUERIES = 1000
PARENTS = 1_000_000
_VERIFIED = 10


def run(bench: Bench) -> Iterator[Row]:
    """The query "page N" matches the Nth page of every host that has one, so nearly every root set is full."""
    queries, listed = [f"page {number}" for number in range(1, QUERIES + 1)], bench.new_path("queries.txt")
    listed.write_text("\n".join(queries))
    single = bench.solved("search", bench.graph, "--query", queries[QUERIES // 2])
    many = bench.solved("search", bench.graph, "--queries", listed)
    verify_answers([queries[QUERIES // 2]], bench.matrix, single)
    verify_answers(queries[:: QUERIES // _VERIFIED], bench.matrix, many)
    verify("the count of answers", QUERIES - manifest(many)["counts"]["answered"], 0)
    alone, together = (manifest(result)["seconds"]["solve"] for result in (single, many))
    yield Row("search, one query", f"{alone:.1f} s")
    pages = len(pd.read_parquet(many, columns=["id"])) // QUERIES
    yield Row(
        f"search, {QUERIES:,} queries with {pages:,} pages in a base set",
        f"{together:.1f} s, {together / alone:.1f}x",
        "at most 5x",
        together <= 5 * alone,
    )
    yield from _many_parents(bench)


def verify_answers(queries: list[str], links: Matrix, result: Path) -> None:
    """The scores are a fixed point of HITS on the links between the base set's domains, with a vote a domain."""
    rows = pd.read_parquet(result, filters=[("query", "in", queries)])
    for query in queries:
        base = rows[rows["query"] == query]
        domains = pd.factorize(base["host"].str.partition(".")[2])[0]
        source, target = links[base["id"].to_numpy()][:, base["id"].to_numpy()].nonzero()
        source, target = (end[domains[source] != domains[target]] for end in (source, target))
        for scores, from_column, start, end in (
            ("authority", "hub", source, target),
            ("hub", "authority", target, source),
        ):
            votes = sp.csr_matrix((np.ones(len(start)), (domains[start], end)))[domains[start], end].A1
            stepped = np.bincount(end, base[from_column].to_numpy()[start] / votes, len(base))
            verify(
                f"the {scores} of {query!r}", distance(stepped / stepped.sum(), base[scores].to_numpy()), 1e-7
            )


def _many_parents(bench: Bench) -> Iterator[Row]:
    """All parents link to page 0, a hundred also to page 1, and each to one of fifty others."""
    parents, links, graph = np.arange(100, 100 + PARENTS), *map(bench.new_path, ("star.parquet", "star"))
    targets = np.r_[np.zeros(PARENTS, int), np.ones(100, int), 2 + parents % 50]
    pd.DataFrame({"source": np.r_[parents, parents[:100], parents], "target": targets}).to_parquet(links)
    webcomm("ingest", links, "-o", graph)
    for page, count in ((1, 100), (0, PARENTS)):
        output = bench.new_path("related")
        process = webcomm("related", graph, "-o", output, "--name", page, watch_memory=True)
        verify("the related pages", abs(len(pd.read_parquet(output)) - 10), 0)
        yield Row(
            f"related, a page with {count:,} parents",
            f"{manifest(output)['seconds']['solve']:.1f} s, {process.peak_bytes / 1e9:.1f} GB in all",
        )
