"""python -m benchmarks.peers.one_machine scipy|networkit LINKS OUT: the whole job without Spark, on all cores.

DuckDB numbers the distinct names and removes repeated links, the solver reaches an L1 error of 1e-8, and DuckDB
writes the names with their scores. No URL is normalised, and the graph is not stored.
"""

import sys
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

DAMPING, TOLERANCE = 0.85, 1e-8
_LAST_STEP = TOLERANCE * (1 - DAMPING) / DAMPING  # a step this small bounds the error by the tolerance


def by_scipy(source: np.ndarray, target: np.ndarray, pages: int) -> np.ndarray:
    from scipy.sparse import csr_array

    degrees = np.bincount(source, minlength=pages)
    inward = csr_array((DAMPING / degrees[source], (target, source)), shape=(pages, pages))
    scores, step = np.full(pages, 1 / pages), 1.0
    while step > _LAST_STEP:
        stepped = inward @ scores
        stepped += (1 - stepped.sum()) / pages
        scores, step = stepped, np.abs(stepped - scores).sum()
    return scores


def by_networkit(source: np.ndarray, target: np.ndarray, pages: int) -> np.ndarray:
    import networkit

    graph = networkit.GraphFromCoo((source.astype(np.uint64), target.astype(np.uint64)), pages, directed=True)
    ranking = networkit.centrality.PageRank(
        graph, DAMPING, _LAST_STEP, distributeSinks=networkit.centrality.SinkHandling.DistributeSinks
    )
    ranking.norm = networkit.centrality.Norm.L1_NORM
    return np.array(ranking.run().scores())


def main(solver: str, links: str, output: str) -> None:
    database = duckdb.connect(config={"preserve_insertion_order": False})
    database.execute("SET enable_progress_bar = false")
    files = f"{links}/part-*"
    if any(Path(links).glob("*.parquet")):
        database.read_parquet(files).to_view("pairs")
    else:
        database.read_csv(files, sep="\t", header=False, names=["source", "target"]).to_view("pairs")
    # Sorted names give the solver locality, which saves more than the sort costs.
    database.execute(
        """CREATE TABLE pages AS SELECT (row_number() OVER (ORDER BY name) - 1)::INTEGER AS id, name
        FROM (SELECT source AS name FROM pairs UNION SELECT target FROM pairs)"""
    )
    ends = database.execute(
        """SELECT DISTINCT s.id AS source, t.id AS target
        FROM pairs JOIN pages s ON source = s.name JOIN pages t ON target = t.name WHERE s.id <> t.id"""
    ).fetchnumpy()
    ((pages,),) = database.execute("SELECT count(*) FROM pages").fetchall()
    solve = {"scipy": by_scipy, "networkit": by_networkit}[solver]
    scores = pa.table({"id": np.arange(pages), "pagerank": solve(ends["source"], ends["target"], pages)})
    database.register("scores", scores)
    database.sql("SELECT name, pagerank FROM pages JOIN scores USING (id)").to_parquet(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
