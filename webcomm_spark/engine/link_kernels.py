"""The loops over links. A block of vectors has a row for each page and a column for each vector.

Each loop takes a sequence as long as the block is wide. For one vector it is a tuple, whose length is part
of its type, so the loop over columns is compiled away. All wider blocks share one compiled loop.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Floats, Indices, Vectors
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.hashing import mix
from webcomm_spark.engine.shards import CsrMatrix

ColumnCount = tuple[int] | NDArray[np.uint8]

SKETCH_ROWS = 1024
_PAGE_COST = 4  # the cost of pushing from a page, counted in links
_MAX_SWEEPS = 60
_RUN = 32


def rmatvec(
    matrix: CsrMatrix,
    x: Vectors,
    output_rows: int,
    factor: float = 1.0,
    links: Literal["all", "local", "ghosts"] = "all",
) -> Vectors:
    """factor·Mᵀx: each page passes its value along all its links, those inside the shard, or those to ghosts."""
    out, middles = np.zeros((output_rows, x.shape[1])), _inside_stops(matrix)
    starts = middles if links == "ghosts" else matrix.offsets[:-1]
    stops = middles if links == "local" else matrix.offsets[1:]
    _rmatvec(*_arrays(matrix), starts, stops, factor, x.ravel(), out.ravel(), _column_count(x))
    return out


def matvec(matrix: CsrMatrix, x: Vectors) -> Vectors:
    """Mx: each page sums the values of the pages that it links to."""
    out = np.empty((len(matrix.offsets) - 1, x.shape[1]))
    _matvec(*_arrays(matrix), x.ravel(), out.ravel(), _column_count(x))
    return out


def relax(
    matrix: CsrMatrix, factor: float, y: Vectors, residual: Vectors, reduction: float, enough: float = 0
) -> int:
    """Improve y as a solution of y = b + factor·Mᵀy, keeping `residual` = b + factor·Mᵀy − y up to date.

    These are Gauss-Seidel sweeps in their push form, over the links inside the shard. A sweep skips pages
    whose residual is below the average for their cost, so the work goes to the hosts that converge slowly.
    Sweeps end when the residual's L1 norm has shrunk by `reduction` or is below `enough`. Return their number.
    """
    stops = _inside_stops(matrix)
    cost = int((stops - matrix.offsets[:-1]).sum()) + _PAGE_COST * len(y)
    norm = l1(residual).sum()
    goal = max(norm * reduction, enough)
    # Over-relaxation saves a quarter of the work on web graphs but stalls on some cycles, so it is turned off
    # once a sweep shrinks the residual too little. With omega·factor < 1, no path can amplify a push.
    omega = 2 - factor if factor > 0.75 else 1.0
    for sweeps in range(_MAX_SWEEPS):
        if norm <= goal:
            return sweeps
        threshold = 0.8 * norm / cost
        _push(
            *_arrays(matrix),
            stops,
            factor,
            omega,
            threshold,
            y.ravel(),
            residual.ravel(),
            _column_count(y),
        )
        norm, before = l1(residual).sum(), norm
        if norm > before * (1 + factor) / 2:
            omega = 1.0
    return _MAX_SWEEPS


def add_rows(sums: Vectors, rows: NDArray[np.integer], values: Vectors) -> None:
    """sums[rows] += values, several times faster than NumPy does it."""
    _add_rows(sums.ravel(), rows, values.ravel(), _column_count(sums))


def take_rows(x: NDArray[Any], rows: NDArray[np.integer], out: NDArray[Any] | None = None) -> NDArray[Any]:
    """x[rows], into a contiguous `out` if that is given. NumPy would first copy the rows' numbers to 64 bits."""
    out = np.empty((len(rows), *x.shape[1:]), x.dtype) if out is None else out
    if x.dtype != np.float64 or x.ndim != 2:
        return x.take(rows, axis=0, out=out)
    _take_rows(x.ravel(), rows, out.ravel(), _column_count(x))
    return out


def add_scaled(sums: Vectors, factor: Floats | float, x: NDArray[np.floating]) -> None:
    """sums += factor·x, with no temporary array. There may be a factor for each column."""
    _add_scaled(sums.ravel(), np.full(sums.shape[1], factor, float), x.ravel(), _column_count(sums))


def column_sums(x: Vectors) -> Floats:
    # For a few columns, this is many times faster than `x.sum(axis=0)`.
    return np.asarray(np.einsum("ij->j", x) if x.shape[1] > 1 else x.sum(axis=0))


def l1(x: Vectors) -> Vectors:
    """The L1 norm of each column."""
    return _l1(x.ravel(), _column_count(x))


def _arrays(matrix: CsrMatrix) -> tuple[Indices, Indices, Floats | None, bool]:
    return matrix.offsets, matrix.targets, matrix.weights, matrix.row_normalized


def _inside_stops(matrix: CsrMatrix) -> Indices:
    return matrix.offsets[1:] if matrix.ghost_starts is None else matrix.ghost_starts


def _column_count(x: Vectors) -> ColumnCount:
    return (0,) if x.shape[1] == 1 else np.empty(x.shape[1], np.uint8)


@kernel
def _rmatvec(
    offsets: Indices, targets: Indices, weights: Vectors | None, row_normalized: bool,
    starts: Indices, stops: Indices, factor: float, x: Vectors, out: Vectors, columns: ColumnCount,
) -> None:  # fmt: skip
    width = np.uint64(len(columns))  # unsigned indices spare the check for a negative one
    amounts = np.empty(len(columns))
    for page in range(np.uint64(len(offsets) - 1)):
        start, stop = np.uint64(starts[page]), np.uint64(stops[page])
        share = factor / np.int64(offsets[page + np.uint64(1)] - offsets[page]) if row_normalized else factor
        for column in range(width):
            amounts[column] = share * x[page * width + column]
        for link in range(start, stop):
            row, weight = targets[link] * width, 1.0 if weights is None else weights[link]
            for column in range(width):
                out[row + column] += weight * amounts[column]


@kernel
def _matvec(
    offsets: Indices, targets: Indices, weights: Vectors | None, row_normalized: bool,
    x: Vectors, out: Vectors, columns: ColumnCount,
) -> None:  # fmt: skip
    width = np.uint64(len(columns))
    sums = np.empty(len(columns))
    for page in range(np.uint64(len(offsets) - 1)):
        start, stop = np.uint64(offsets[page]), np.uint64(offsets[page + np.uint64(1)])
        for column in range(width):
            sums[column] = 0.0
        for link in range(start, stop):
            row, weight = targets[link] * width, 1.0 if weights is None else weights[link]
            for column in range(width):
                sums[column] += weight * x[row + column]
        for column in range(width):
            out[page * width + column] = (
                sums[column] / (stop - start) if row_normalized and stop > start else sums[column]
            )


@kernel
def _push(
    offsets: Indices, targets: Indices, weights: Vectors | None, row_normalized: bool,
    stops: Indices, factor: float, omega: float, threshold: float,
    y: Vectors, residual: Vectors, columns: ColumnCount,
) -> None:  # fmt: skip
    width = np.uint64(len(columns))
    amounts = np.empty(len(columns))
    pages, one = len(offsets) - 1, np.uint64(1)
    chosen = np.empty(_RUN, np.uint64)
    for first in range(0, pages, _RUN):
        count = np.uint64(0)  # choosing a run's pages first spares a branch that cannot be predicted
        for page in range(np.uint64(first), np.uint64(min(first + _RUN, pages))):
            size = 0.0
            for column in range(width):
                size += abs(residual[page * width + column])
            chosen[count] = page
            count += np.uint64(size > threshold * (np.int64(stops[page] - offsets[page]) + _PAGE_COST))
        for place in range(count):
            page = chosen[place]
            start, stop = np.uint64(offsets[page]), np.uint64(stops[page])
            share = factor / np.int64(offsets[page + one] - start) if row_normalized else factor
            for column in range(width):
                moved = omega * residual[page * width + column]
                y[page * width + column] += moved
                residual[page * width + column] -= moved
                amounts[column] = share * moved
            for link in range(start, stop):
                row, weight = targets[link] * width, 1.0 if weights is None else weights[link]
                for column in range(width):
                    residual[row + column] += weight * amounts[column]


@kernel
def _add_rows(sums: Vectors, rows: NDArray[np.integer], values: Vectors, columns: ColumnCount) -> None:
    width = np.uint64(len(columns))
    for place in range(np.uint64(len(rows))):
        for column in range(width):
            sums[np.uint64(rows[place]) * width + column] += values[place * width + column]


@kernel
def _take_rows(x: Vectors, rows: NDArray[np.integer], out: Vectors, columns: ColumnCount) -> None:
    width = np.uint64(len(columns))
    for place in range(np.uint64(len(rows))):
        for column in range(width):
            out[place * width + column] = x[np.uint64(rows[place]) * width + column]


@kernel
def _add_scaled(sums: Vectors, factors: Floats, x: NDArray[np.floating], columns: ColumnCount) -> None:
    width = np.uint64(len(columns))
    for row in range(np.uint64(len(x) // len(columns))):
        for column in range(width):
            sums[row * width + column] += factors[column] * x[row * width + column]


@kernel
def _l1(x: Vectors, columns: ColumnCount) -> Vectors:
    step = np.uint64(_RUN * len(columns))  # many sums side by side, which the processor adds up in parallel
    sums, whole = np.zeros(_RUN * len(columns)), np.uint64(len(x)) // step
    for run in range(whole):
        for place in range(step):
            sums[place] += abs(x[run * step + place])
    for place in range(np.uint64(len(x)) % step):
        sums[place] += abs(x[whole * step + place])
    norms = np.zeros(len(columns))
    for index in range(len(sums)):
        norms[index % len(columns)] += sums[index]
    return norms


@kernel
def sketch(ids: NDArray[np.integer], x: Vectors) -> Vectors:
    """A CountSketch of the vectors that have the rows of x at `ids`.

    It is linear and keeps inner products roughly, so shards can add up theirs and the driver can solve
    a small least-squares problem about vectors that it never sees.
    """
    out = np.zeros((SKETCH_ROWS, x.shape[1]))
    for row, page in enumerate(ids):
        bits = mix(np.int64(page))  # type: ignore[arg-type]
        bucket, sign = bits % np.uint64(SKETCH_ROWS), 1.0 - 2.0 * (bits >> np.uint64(63))
        for column in range(x.shape[1]):
            out[bucket, column] += sign * x[row, column]
    return out
