"""Embedded communities (Tawde et al.), each grown by Pennock's mix of preferential and uniform choice.

A step adds a page to a community, with some out-stubs and as many in-stubs: the ends of links to come. With the
chance `preference` a stub goes to the page of a random stub of an earlier step, and otherwise to any page so far.
Following that chain of hashes finds any stub's page without the others. Degrees get a tail with the exponent
1 + 1/preference.

Then the stubs are paired. Two random permutations give each of a community's slots an out-stub and an in-stub.
The first slots take their in-stub from the same slot of another community, so every stub is used once.

Stubs alone would leave a fifth of the pages with no link, so each page also links to a random earlier one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.options import Option
from webcomm_spark.storage.results.result import Result
from webcomm_spark.synthetic.model_links import links_of_model
from webcomm_spark.synthetic.models import LinkIds, chances, hashed, site_urls

FIRST_PAGES = 10
"""The pages that a community has before its first step."""

_LINKS_A_PART = 1 << 16
_FEISTEL_ROUNDS = 4
_OUT, _IN, _CITED, _FIRST_LINK = range(4)
_COPIES, _CHOICE, _SHUFFLE = range(3)
_PAGES_A_COMMUNITY = 1000


@dataclass(frozen=True)
class EmbeddedOptions:
    """Communities that grow by preferential attachment, with some links between them."""

    communities: Annotated[
        int | None,
        Option("number of communities (default: one for 1,000 pages, and at least 2)", at_least=1),
    ] = None
    links_per_page: Annotated[
        int,
        Option("links that a community gains with each page, besides one from it", at_least=1, at_most=1000),
    ] = 7
    in_preference: Annotated[
        float, Option("chance that a target is drawn by its in-degree, not evenly", at_least=0, at_most=1)
    ] = 0.9
    out_preference: Annotated[
        float, Option("chance that a source is drawn by its out-degree, not evenly", at_least=0, at_most=1)
    ] = 0.6
    mixing: Annotated[
        float,
        Option("share of the links that leave a community, before repeats are merged", at_least=0, at_most=1),
    ] = 0.1

    def generate(self, spark: SparkSession, pages: int, seed: int) -> Result:
        communities = self.communities or max(pages // _PAGES_A_COMMUNITY, 2)
        return links_of_model(spark, EmbeddedCommunities(pages, seed, communities, self))


class EmbeddedCommunities:
    """Page p is in community p mod `communities`."""

    repeats_links = True

    def __init__(self, pages: int, seed: int, communities: int, growth: EmbeddedOptions) -> None:
        self.communities, self._size, self._seed, self._growth = communities, pages, seed, growth
        self.pages: int | None = pages
        self._most_slots = self._stubs(np.array(0)).item()
        fewest_slots = self._stubs(np.array(communities - 1)).item()
        self._crossing_slots = round(growth.mixing * fewest_slots) if communities > 1 else 0
        self.links = self._most_slots * communities + pages
        self.parts = -(-self._most_slots * communities // _LINKS_A_PART)

    def link_ids(self, part: int) -> Iterator[LinkIds]:
        yield self.paired_stubs(part)
        yield self._first_links(part)

    def paired_stubs(self, part: int) -> LinkIds:
        citing, slots = np.divmod(self._share_of(self._most_slots * self.communities, part), self._most_slots)
        exists = slots < self._stubs(citing)
        slots, citing = slots[exists], citing[exists]
        cited = np.where(slots < self._crossing_slots, self._others(citing, slots), citing)
        return (
            self._pages_at(slots, citing, _OUT, self._growth.out_preference),
            self._pages_at(slots, cited, _IN, self._growth.in_preference),
        )

    def _first_links(self, part: int) -> LinkIds:
        pages = self._share_of(self._size, part)
        (places, citing), keys = np.divmod(pages, self.communities), hashed(pages, self._seed, _FIRST_LINK)
        cited = np.where(chances(keys) < self._growth.mixing, self._others(citing, keys), citing)
        earlier = np.where(places > 0, keys % np.maximum(places, 1), 1)  # the first page links to the second
        return pages, earlier * self.communities + cited

    def _share_of(self, count: int, part: int) -> Ints:
        return np.arange(part * count // self.parts, (part + 1) * count // self.parts)

    def _others(self, communities: Ints, keys: Ints) -> Ints:
        """A different community for each of these. For one key, no two get the same."""
        shifts = 1 + hashed(keys, self._seed, _CITED) % max(self.communities - 1, 1)
        return (communities + shifts) % self.communities

    def urls(self, pages: Ints) -> pa.Array:
        return site_urls("c", pages % self.communities, "-p", pages // self.communities)

    def _stubs(self, communities: Ints) -> Ints:
        """How many stubs of one direction each community has."""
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
