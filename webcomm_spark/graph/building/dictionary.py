"""Dictionary encoding of names, batch by batch.

Arrow's `dictionary_encode` needs all batches in memory at once, and has a cache miss for every name. This one hashes
a batch first, so that it can prefetch the slots of the names that come next.
"""

import secrets
from typing import Any

import numpy as np
import pyarrow as pa
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.strings import Bytes, buffers_of, strings_of

Codes = NDArray[np.int32]
Slots = NDArray[np.uint64]
"""An open-addressing hash table. A slot is `hash << 32 | (code + 1)`, or 0 if it is empty."""

_BATCH = 1 << 16
_PREFETCH_DISTANCE = 8
_HALF, _LOW_HALF = np.uint64(32), np.uint64(0xFFFFFFFF)
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Dictionary:
    """Gives each distinct name a code: 0, 1, 2 and so on, in the order in which they first occur."""

    def __init__(self) -> None:
        self._count = 0
        self._slots: Slots = np.zeros(16, np.uint64)
        self._offsets, self._data = np.zeros(1, np.int64), np.empty(0, np.uint8)
        self._seed = secrets.randbits(63)  # random, so that a hostile site cannot choose URLs that collide

    def __len__(self) -> int:
        return self._count

    @property
    def nbytes(self) -> int:
        return int(self._offsets[self._count])

    def names(self, start: int = 0) -> pa.Array:
        """The names by code, from this code on."""
        return strings_of(self._offsets[start : self._count + 1], self._data)

    def encode(self, names: pa.Array) -> Codes:
        """The code of each name. A null counts as the empty name."""
        all_offsets, data = buffers_of(names)
        codes = np.empty(len(names), np.int32)
        for start in range(0, len(names), _BATCH):
            offsets = all_offsets[start : start + _BATCH + 1]
            self._reserve(self._count + len(offsets), self.nbytes + offsets[-1] - offsets[0])
            hashes = _hashes(offsets, data, self._seed)
            self._count = _insert(
                offsets, data, hashes, codes[start:], self._slots, self._offsets, self._data, self._count
            )
        return codes

    def _reserve(self, count: int, size: int) -> None:
        if count > len(self._offsets):
            self._offsets = _grown(self._offsets[: self._count + 1], 4 * count)
        if size > len(self._data):
            self._data = _grown(self._data[: self.nbytes], 4 * size)
        if 2 * count > len(self._slots):
            self._slots = _rehashed(self._slots, 2 << count.bit_length())


def encoded(names: pa.Array) -> tuple[Codes, pa.Array]:
    """Each name's code, and the distinct names by code."""
    dictionary = Dictionary()
    return dictionary.encode(names), dictionary.names()


def hashes_of(strings: pa.Array, seed: int = 0) -> NDArray[np.uint32]:
    """A hash of each string. A null counts as the empty string."""
    return _hashes(*buffers_of(strings), seed)


def _grown(used: NDArray[Any], size: int) -> NDArray[Any]:
    grown = np.empty(size, used.dtype)  # the part that is never written takes no memory
    grown[: len(used)] = used
    return grown


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@intrinsic  # type: ignore[untyped-decorator]
def _word(_: Any, data: Any, at: Any) -> Any:
    """The 8 bytes from `data[at]` on, aligned or not."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, *call), ir.IntType(64).as_pointer())
        return builder.load(pointer, align=1)

    return types.uint64(data, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(_: Any, array: Any, at: Any) -> Any:
    """Have the processor load `array[at]` into its cache, without waiting for it."""

    def generate(context: Any, builder: Any, *call: Any) -> None:
        pointer, integer = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, integer, integer, integer])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(_address(context, builder, *call), pointer)
        builder.call(function, [address, integer(0), integer(3), integer(1)])  # to read, to keep, as data

    return types.void(array, types.int64), generate


@kernel
def _hashes(offsets: Ints, data: Bytes, seed: int) -> NDArray[np.uint32]:
    hashes = np.empty(len(offsets) - 1, np.uint32)
    for row in range(len(hashes)):
        at, stop = offsets[row], offsets[row + 1]
        bits, last = np.uint64(seed + stop - at), np.uint64(0)
        if stop - at >= 8:
            last = _word(data, stop - 8)
        else:
            for place in range(at, stop):
                last = last << np.uint64(8) | np.uint64(data[place])
        while at + 8 < stop:
            bits = (bits ^ _word(data, at)) * _ODD
            bits ^= bits >> _HALF
            at += 8
        bits = (bits ^ last) * _ODD
        hashes[row] = ((bits ^ bits >> _HALF) * _ODD) >> _HALF
    return hashes


@kernel
def _code(entry: np.uint64) -> np.int64:
    """The code in a slot of the hash table, or 0 for an empty slot."""
    return max(np.int64(entry & _LOW_HALF) - 1, np.int64(0))


@kernel
def _insert(
    offsets: Ints,
    data: Bytes,
    hashes: NDArray[np.uint32],
    codes: Codes,
    slots: Slots,
    known_offsets: Ints,
    known_data: Bytes,
    count: int,
) -> int:
    """Fill in the codes, add the new names to the known ones, and return how many are known then."""
    mask, last = len(slots) - 1, len(hashes) - 1
    for row in range(len(hashes)):
        # A known name is reached through its slot and then its offset, so each is fetched one step sooner.
        _prefetch(slots, hashes[min(row + 3 * _PREFETCH_DISTANCE, last)] & mask)
        _prefetch(known_offsets, _code(slots[hashes[min(row + 2 * _PREFETCH_DISTANCE, last)] & mask]))
        _prefetch(known_data, known_offsets[_code(slots[hashes[min(row + _PREFETCH_DISTANCE, last)] & mask])])
        start, size, name_hash = offsets[row], offsets[row + 1] - offsets[row], np.uint64(hashes[row])
        slot = np.int64(name_hash) & mask
        while slots[slot]:
            code = _code(slots[slot])
            if slots[slot] >> _HALF == name_hash and known_offsets[code + 1] - known_offsets[code] == size:
                other, difference = known_offsets[code], np.uint64(0)
                if size >= 8:
                    difference = _word(data, start + size - 8) ^ _word(known_data, other + size - 8)
                    for at in range(0, size - 8, 8):
                        difference |= _word(data, start + at) ^ _word(known_data, other + at)
                else:
                    for at in range(size):
                        difference |= np.uint64(data[start + at] ^ known_data[other + at])
                if not difference:
                    break
            slot = (slot + 1) & mask
        else:
            code, count = np.int64(count), count + 1
            slots[slot] = name_hash << _HALF | np.uint64(count)
            end = known_offsets[code]
            known_offsets[count] = end + size
            for at in range(size):
                known_data[np.uint64(end + at)] = data[np.uint64(start + at)]
        codes[row] = code
    return count


@kernel
def _rehashed(slots: Slots, size: int) -> Slots:
    larger = np.zeros(size, np.uint64)
    for entry in slots:
        if entry:
            slot = np.int64(entry >> _HALF) & (size - 1)
            while larger[slot]:
                slot = (slot + 1) & (size - 1)
            larger[slot] = entry
    return larger
