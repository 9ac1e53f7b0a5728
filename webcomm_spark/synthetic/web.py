"""A seeded web-like graph with URLs, any part of which can be made without the rest."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import SparkSession

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.facts import Facts
from webcomm_spark.spark.workers import Batches, parallelism
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.synthetic.copying import STREAMS, describe, links_of_range
from webcomm_spark.synthetic.model_links import LINK_SCHEMA, part_numbers

_SYLLABLES = [consonant + vowel for consonant in "bdfgklmnprstvz" for vowel in "aeiou"]
_SUFFIXES = ["com", "com", "com", "org", "org", "net", "edu", "de", "co.uk", "io"]
_SECTIONS = ["news", "docs", "blog", "people", "archive", "topics", "shop", "events"]
_TOPICS = ["sailing", "chess", "orchids", "jazz", "fossils", "cycling", "origami", "radio", "bees", "maps"]

_FANS, _CENTERS = 16, 10  # of a planted community
_CORE_FANS, _CORE_CENTERS = 6, 7  # of the complete core within it
_DENSITY = 0.75  # of the links outside that core
_COMMUNITY_PAGES = _FANS + _CENTERS + 1  # the last is a mirror of the first fan
_PAGES_A_BATCH, _PAGES_A_TASK = 4096, 250_000


@dataclass(frozen=True)
class Community:
    """A dense bipartite group planted in the graph. Its first fans and centers form a complete core."""

    fans: list[str]
    centers: list[str]
    mirror: str


class SyntheticWeb:
    """Background pages made by the copying model, and a few planted communities."""

    def __init__(self, pages: int, seed: int) -> None:
        self.seed = seed
        self.community_count = max(1, min(pages // 300, 3 + pages // 50_000))
        self.background_pages = pages - self.community_count * _COMMUNITY_PAGES
        self._layout = _host_layout(self.background_pages)

    def link_ids(self, start: int, stop: int) -> tuple[Ints, Ints]:
        """The links of a range of background pages, as numbers."""
        degrees, targets = links_of_range(self.seed * STREAMS, start, stop, *self._layout)
        return np.repeat(np.arange(start, stop), degrees), targets

    def links(self, start: int, stop: int) -> pa.RecordBatch:
        sources, targets = self.link_ids(start, stop)
        pages, places = np.unique(np.concatenate([sources, targets]), return_inverse=True)
        ends = self.urls(pages).take(places)
        return pa.record_batch({"source": ends[: len(sources)], "target": ends[len(sources) :]})

    def urls(self, pages: Ints) -> pa.Array:
        host, place, bits = describe(self.seed * STREAMS, pages, *self._layout)
        is_subdomain = host % 4 == 3  # of the host before it
        root = _join(
            pc.if_else(is_subdomain, "http://blog.", "http://www."),
            *(_pick(_SYLLABLES, bits >> shift) for shift in (0, 8, 16)),
            pa.array(host - is_subdomain).cast(pa.string()),
            ".",
            _pick(_SUFFIXES, bits >> 24),
            "/",
        )
        path = _join(_pick(_SECTIONS, place // 8), "/page-", pa.array(place).cast(pa.string()), ".html")
        return _join(root, pc.if_else(place == 0, "", path))

    def community(self, number: int) -> Community:
        topic = f"{_TOPICS[number % len(_TOPICS)]}{number}"
        return Community(
            fans=[f"http://www.{topic}-fan{fan}.net/links.html" for fan in range(_FANS)],
            centers=[f"http://www.{topic}-guide{center}.org/" for center in range(_CENTERS)],
            mirror=f"http://www2.{topic}-mirror.net/links.html",
        )

    def community_links(self, number: int) -> pa.RecordBatch:
        community = self.community(number)
        random = np.random.default_rng([self.seed, number])
        linked = random.random((_FANS, _CENTERS)) < _DENSITY
        linked[:_CORE_FANS, :_CORE_CENTERS] = linked[0] = True
        targets = {}
        for fan, row in zip(community.fans, linked, strict=True):
            strays = self.urls(random.choice(self.background_pages, 3, replace=False)).to_pylist()
            targets[fan] = [community.centers[center] for center in np.flatnonzero(row)] + strays
        targets[community.mirror] = targets[community.fans[0]]
        pairs = [(source, target) for source, row in targets.items() for target in row]
        return pa.record_batch(list(map(pa.array, zip(*pairs, strict=True))), names=["source", "target"])


def planted_cores(pages: int, seed: int) -> list[tuple[list[str], list[str]]]:
    """The fans and centers of each planted core. Trawling finds each within some maximal core."""
    web = SyntheticWeb(pages, seed)
    communities = map(web.community, range(web.community_count))
    return [(community.fans[:_CORE_FANS], community.centers[:_CORE_CENTERS]) for community in communities]


def _host_layout(pages: int) -> tuple[Ints, Ints, Ints]:
    """Hosts in classes of one size, largest first: each class's first page, first host and host size.

    Sizes grow by a fifth from class to class and each class holds about the same number of pages,
    which is Zipf's law. Tiny hosts get fewer, or few links could stay inside a host.
    """
    largest = max(16.0, pages**0.75)
    sizes = np.unique(np.geomspace(1, largest, int(np.log(largest) / np.log(1.2))).astype(np.int64))[::-1]
    shares = np.minimum(sizes / 24, 1)
    hosts = np.zeros(len(sizes), np.int64)
    left = pages
    for size_class, size in enumerate(sizes):
        hosts[size_class] = int(left * shares[size_class] / shares[size_class:].sum()) // size
        left -= hosts[size_class] * size
    hosts[-1] += left
    sizes, hosts = sizes[hosts > 0], hosts[hosts > 0]
    # Host 0 would be closed, and the largest host should not be.
    return np.r_[0, np.cumsum(hosts * sizes)], np.r_[1, 1 + np.cumsum(hosts)], sizes


def _pick(words: list[str], numbers: Ints) -> pa.Array:
    return pa.array(words).take(numbers % len(words))


def _join(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


@dataclass(frozen=True)
class CopyingOptions:
    """A graph like a crawl, with hosts and planted communities."""

    def generate(self, spark: SparkSession, pages: int, seed: int) -> Result:
        web = SyntheticWeb(pages, seed)
        batch_count = -(-web.background_pages // _PAGES_A_BATCH)

        def make(numbers: Batches) -> Iterator[pa.RecordBatch]:
            for number in part_numbers(numbers):
                start = number * _PAGES_A_BATCH
                yield web.links(start, min(start + _PAGES_A_BATCH, web.background_pages))
                yield from map(web.community_links, range(number, web.community_count, batch_count))

        tasks = min(batch_count, max(parallelism(spark), pages // _PAGES_A_TASK))
        links = Table(spark.range(batch_count, numPartitions=tasks)).map(make, LINK_SCHEMA).frame
        return Result(
            Table(links), Facts("generate", counts={"pages": pages, "communities": web.community_count})
        )
