"""Bit counts, and random numbers that depend only on their arguments, so that any task can draw any of them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.compiled import kernel

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER, _SECOND_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@kernel
def popcount(word: np.uint64) -> int:
    # LLVM turns this pattern into one instruction.
    word = word - ((word >> np.uint64(1)) & np.uint64(0x5555555555555555))
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@kernel
def mix(value: int) -> np.uint64:
    """The SplitMix64 output function: 64 well-mixed bits from an integer."""
    bits = np.uint64(value) + _GOLDEN_GAMMA
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MULTIPLIER
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MULTIPLIER
    return bits ^ (bits >> np.uint64(31))


def mixed(values: NDArray[np.integer]) -> NDArray[np.uint64]:
    """`mix` of each value."""
    return np.asarray(mix.py_func(values))  # type: ignore[attr-defined]


def pair_hash(first: Ints, second: Ints | int) -> Ints:
    """31 bits that look random for each pair of ids: output number `first` of SplitMix64 with the seed `second`."""
    states = (first.astype(np.uint64) - np.uint64(1)) * _GOLDEN_GAMMA + np.asarray(second).astype(np.uint64)
    return np.asarray(mixed(states) >> np.uint64(33), np.int64)


def shuffle_keys(ids: ArrayLike) -> Ints:
    """Distinct pseudo-random sort keys for these ids."""
    bits = np.asarray(ids, np.int64).view(np.uint64) * _GOLDEN_GAMMA
    return np.asarray((bits ^ (bits >> np.uint64(31))) * _FIRST_MULTIPLIER).view(np.int64)


@kernel
def uniform(stream: int, first: int, second: int) -> float:
    """A number in [0, 1) for a pair of integers."""
    bits = mix(np.int64(mix(np.int64(mix(stream)) ^ first)) ^ second)  # type: ignore[arg-type]
    return float(bits >> np.uint64(11)) / 2.0**53


@kernel
def uniforms(first: int, count: int) -> NDArray[np.float64]:
    """A number in [0, 1) for each of a range of ids."""
    values = np.empty(count)
    for place in range(count):
        values[place] = uniform(0, first + place, 0)
    return values
