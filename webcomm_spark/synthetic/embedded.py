"""Embedded communities (Tawde et al.), each grown by Pennock's mix of preferential and uniform choice.

A step adds a page to a community, with some out-stubs and as many in-stubs: the ends of links to come. With the
chance `preference` a stub goes to the page of a random stub of an earlier step, and otherwise to any page so far.
Following that chain of hashes finds any stub's page without the others.

Then the stubs are paired. Two random permutations give each of a community's slots an out-stub and an in-stub.
The first slots take their in-stub from the same slot of another community, so every stub is used once.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from webcomm_spark.runtime.arrays import Ints
from webcomm_spark.synthetic.models import LinkIds, chances, hashed, site_urls

FIRST_PAGES = 10
"""A community has these before its first step."""

_LINKS_A_PART = 1 << 16
_FEISTEL_ROUNDS = 4
_OUT, _IN, _CITED = range(3)
_COPIES, _CHOICE, _SHUFFLE = range(3)


class Growth(NamedTuple):
    links_per_page: int
    out_preference: float
    in_preference: float
    mixing: float
    """The share of each community's links that lead to the others."""


class EmbeddedCommunities:
    """Page p is in community p mod `communities`."""

    pages: int | None = None
    repeats_links = True

    def __init__(self, pages: int, seed: int, communities: int, growth: Growth) -> None:
        self.communities, self._size, self._seed, self._growth = communities, pages, seed, growth
        self._most_slots = self._stubs(np.array(0)).item()
        fewest_slots = self._stubs(np.array(communities - 1)).item()
        self._crossing_slots = round(growth.mixing * fewest_slots) if communities > 1 else 0
        self.links = self._most_slots * communities
        self.parts = -(-self.links // _LINKS_A_PART)

    def link_ids(self, part: int) -> Iterator[LinkIds]:
        numbers = np.arange(part * _LINKS_A_PART, min((part + 1) * _LINKS_A_PART, self.links))
        citing, slots = np.divmod(numbers, self._most_slots)
        exists = slots < self._stubs(citing)
        slots, citing = slots[exists], citing[exists]
        shift = 1 + hashed(slots, self._seed, _CITED) % max(self.communities - 1, 1)
        cited = np.where(slots < self._crossing_slots, (citing + shift) % self.communities, citing)
        yield (
            self._pages_at(slots, citing, _OUT, self._growth.out_preference),
            self._pages_at(slots, cited, _IN, self._growth.in_preference),
        )

    def urls(self, pages: Ints) -> pa.Array:
        return site_urls("c", pages % self.communities, "-p", pages // self.communities)

    def _stubs(self, communities: Ints) -> Ints:
        """How many each has of one direction."""
        sizes = -((communities - self._size) // self.communities)
        return (sizes - FIRST_PAGES) * self._growth.links_per_page

    def _pages_at(self, slots: Ints, communities: Ints, direction: int, preference: float) -> Ints:
        keys, per_step = hashed(communities, self._seed, direction), self._growth.links_per_page
        stubs = _permuted(slots, self._stubs(communities), self._most_slots, hashed(keys, _SHUFFLE))
        left = np.arange(len(stubs))
        while len(left):
            left = left[(stubs[left] >= per_step) & (chances(keys[left], _COPIES, stubs[left]) < preference)]
            stubs[left] = hashed(keys[left], _CHOICE, stubs[left]) % (stubs[left] // per_step * per_step)
        places = hashed(keys, _CHOICE, stubs) % (FIRST_PAGES + stubs // per_step + 1)
        return places * self.communities + communities


def _permuted(numbers: Ints, sizes: Ints, most: int, keys: Ints) -> Ints:
    """Each number's place in a random permutation of range(size): a Feistel network, with cycle walking."""
    half_bits = (most.bit_length() + 1) // 2
    places, left, mask = numbers.copy(), np.arange(len(numbers)), (1 << half_bits) - 1
    while len(left):
        high, low = places[left] >> half_bits, places[left] & mask
        for number in range(_FEISTEL_ROUNDS):
            high, low = low, high ^ (hashed(keys[left] ^ (low * _FEISTEL_ROUNDS + number)) & mask)
        places[left] = high << half_bits | low
        left = left[places[left] >= sizes[left]]
    return places
