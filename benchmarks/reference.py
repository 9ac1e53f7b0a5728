"""Right answers by SciPy. Nothing here shares code with webcomm."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, bicgstab, eigsh

Matrix = Any
Vector = NDArray[np.float64]
Labels = NDArray[np.integer]
DAMPING, XI = 0.85, 0.95


def link_matrix(graph: Path) -> Matrix:
    pages = pq.ParquetDataset(graph / "pages").read(["id"]).num_rows
    source, target = (
        pq.read_table(graph / "links", columns=[end])[end].to_numpy().astype(np.int32)
        for end in ("src", "dst")
    )
    return sp.csr_matrix((np.ones(len(source)), (source, target)), shape=(pages, pages))


def column(result: Path, name: str) -> Vector:
    table = pq.read_table(result, columns=["id", name])
    values = np.full(table.num_rows, np.nan)
    values[table["id"].to_numpy()] = table[name].to_numpy()
    return values


def modularity(links: Matrix, labels: Labels) -> float:
    """With the links taken as undirected."""
    out_degrees, targets = np.diff(links.indptr), labels[links.indices]
    volumes = np.bincount(labels, out_degrees + np.bincount(links.indices, minlength=len(labels))) / (
        2 * links.nnz
    )
    return float(np.mean(np.repeat(labels, out_degrees) == targets) - volumes @ volumes)


def distance(first: Vector, second: Vector) -> float:
    return float(np.abs(first - second).sum())


def followed(links: Matrix, x: Vector) -> Vector:
    return DAMPING * (links.T @ (x / np.maximum(np.diff(links.indptr), 1)))


def power_step(links: Matrix, x: Vector) -> Vector:
    moved = followed(links, x)
    return moved + (1 - moved.sum()) / len(x)


def pagerank_bound(links: Matrix, x: Vector) -> float:
    """A bound on the L1 error of x, from its residual."""
    return distance(power_step(links, x), x) / (1 - DAMPING)


def pagerank(links: Matrix) -> Vector:
    system = LinearOperator(links.shape, lambda y: y - followed(links, y), dtype=float)
    y, _ = bicgstab(system, np.ones(links.shape[0]), rtol=1e-13, maxiter=200)
    x = y / y.sum()
    while pagerank_bound(links, x) > 1e-11:
        x = power_step(links, x)
    return x


def power_iterates(links: Matrix) -> Iterator[Vector]:
    x = np.full(links.shape[0], 1 / links.shape[0])
    while True:
        yield (x := power_step(links, x))


def graphx_iterates(links: Matrix) -> Iterator[Vector]:
    """GraphX lets the rank of pages without links leak away, and scales the result at the end."""
    y = np.ones(links.shape[0])
    while True:
        y = 1 - DAMPING + followed(links, y)
        yield y / y.sum()


def steps_needed(iterates: Iterator[Vector], exact: Vector, tolerance: float) -> int:
    return next(step for step, x in enumerate(iterates, 1) if distance(x, exact) <= tolerance)


def hits_step(factor: Matrix, x: Vector) -> Vector:
    """`factor` is the link matrix for authorities, and its transpose for hubs."""
    return XI * (factor.T @ (factor @ x)) + (1 - XI) * x.sum() / len(x)


def hits_iterates(factor: Matrix) -> Iterator[Vector]:
    x = np.ones(factor.shape[0])
    while True:
        x = hits_step(factor, x)
        yield (x := x / x.sum())


def hits(factor: Matrix, near: Vector | None = None) -> Vector:
    """A start `near` the answer only saves time: no other eigenvector is positive."""
    start = np.ones(factor.shape[0]) if near is None else near
    operator = LinearOperator(factor.shape, lambda x: hits_step(factor, x), dtype=float)
    vector = eigsh(operator, 1, which="LA", v0=start, ncv=12, tol=1e-13)[1][:, 0]
    vector /= vector.sum()
    assert vector.min() > -1e-12
    return vector
