"""HyperLogLog counters, a row of byte registers for each page. The union of two is their maximum."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Flags, Floats, Indices
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.hashing import mix

Counters = NDArray[np.uint8]
RowNumbers = NDArray[np.intp]


@kernel
def singletons(first: int, pages: int, registers: int, seed: int) -> Counters:
    """For each of a range of ids, the counter that has seen only that id."""
    counters = np.zeros((pages, registers), np.uint8)
    for page in range(pages):
        bits = mix(np.int64(mix(seed)) ^ (first + page))  # type: ignore[arg-type]
        rank = 1
        while rank < 48 and not (bits >> np.uint64(64 - rank)) & np.uint64(1):
            rank += 1
        counters[page, bits % np.uint64(registers)] = rank
    return counters


@kernel
def _unite(source: Counters, target: Counters) -> bool:
    changes = np.uint8(0)
    for register in range(np.uint64(len(source))):
        most = max(source[register], target[register])
        changes = np.uint8(changes | (most ^ target[register]))
        target[register] = most
    return bool(changes)


@kernel
def merge(news: Counters, rows: Indices, counters: Counters, has_grown: Flags) -> None:
    for place, row in enumerate(rows):
        has_grown[row] |= _unite(news[place], counters[row])


@kernel
def pass_along(
    offsets: Indices,
    targets: Indices,
    counters: Counters,
    rows: RowNumbers,
    wider: Counters,
    has_grown: Flags,
) -> None:
    """Unite the counters of these rows into `wider`, at each page that they link to."""
    for row in rows:
        counter = counters[row]
        for target in targets[offsets[row] : offsets[row + 1]]:
            has_grown[target] |= _unite(counter, wider[target])


def sizes(counters: Counters, rows: RowNumbers) -> Floats:
    """Ertl's estimator (2017), which needs no switch of method between small and large counts."""
    registers = counters.shape[1]
    sums = _sums(counters, rows, np.r_[0, 0.5 ** np.arange(1, 64)], _empty_terms(registers))
    estimates: Floats = registers**2 / (2 * np.log(2)) / sums
    return estimates


@cache
def _empty_terms(registers: int) -> Floats:
    """What each possible number of empty registers adds to the sum."""
    shares = np.arange(registers) / registers
    terms: Floats = registers * (shares + sum(shares ** (2.0**k) * 2.0 ** (k - 1) for k in range(1, 40)))
    return terms


@kernel
def _sums(counters: Counters, rows: RowNumbers, powers: Floats, empty_terms: Floats) -> Floats:
    sums = np.empty(len(rows))
    for place, row in enumerate(rows):
        total, empty = 0.0, 0
        for rank in counters[row]:
            total += powers[rank]
            empty += rank == 0
        sums[place] = total + empty_terms[empty]
    return sums
