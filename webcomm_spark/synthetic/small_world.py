"""Kleinberg's small world: pages on a square grid, with links to those nearby and to a few far away.

A long link's target is drawn from all other pages in proportion to distance^-exponent, by Manhattan distance.
Pages fill the grid row by row, so the last row may be short. Greedy routing takes polylogarithmic time only at the
exponent 2, though on a finite grid a lower one does best.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from webcomm_spark.core.arrays import Flags, Floats, Ints
from webcomm_spark.core.options import Option
from webcomm_spark.storage.results.result import Result
from webcomm_spark.synthetic.model_links import links_of_model
from webcomm_spark.synthetic.models import LinkIds, site_urls

_LINKS_A_PART = 1 << 16


class SmallWorld:
    communities, repeats_links = 0, False

    def __init__(self, pages: int, seed: int, radius: int, long_links: int, exponent: float) -> None:
        self.pages: int | None = pages
        self._size, self._width = pages, math.isqrt(pages - 1) + 1
        self._seed, self._long_links, self._exponent = seed, long_links, exponent
        steps = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
        self._near = steps[:, np.abs(steps).sum(axis=0) <= radius]
        self._part_pages = _LINKS_A_PART // (self._near.shape[1] + long_links)
        self.links = pages * (self._near.shape[1] - 1 + long_links)
        self.parts = -(-pages // self._part_pages)

    def link_ids(self, part: int) -> Iterator[LinkIds]:
        pages = np.arange(part * self._part_pages, min((part + 1) * self._part_pages, self._size))[:, None]
        near, exists = self._moved(pages, *self._near)
        far = self._long_targets(
            np.repeat(pages, self._long_links), np.random.default_rng([self._seed, part])
        )
        targets = np.sort(np.hstack([np.where(exists, near, pages), far.reshape(len(pages), -1)]), axis=1)
        is_link = (targets != pages) & (np.diff(targets, axis=1, prepend=-1) != 0)
        yield np.broadcast_to(pages, targets.shape)[is_link], targets[is_link]

    def urls(self, pages: Ints) -> pa.Array:
        return site_urls("x", pages % self._width, "-y", pages // self._width)

    def _moved(self, pages: Ints, right: Ints, down: Ints) -> tuple[Ints, Flags]:
        """The page at each offset, and whether the grid has one there."""
        column, targets = pages % self._width + right, pages + down * self._width + right
        return targets, (column >= 0) & (column < self._width) & (targets >= 0) & (targets < self._size)

    @cached_property
    def _distance_distribution(self) -> Floats:
        """The cumulative distribution of distances from 1, on an endless grid, which has 4d points at distance d."""
        sums = np.cumsum(np.arange(1.0, 2 * self._width) ** (1 - self._exponent))
        return np.asarray(sums / sums[-1])

    def _long_targets(self, pages: Ints, random: np.random.Generator) -> Ints:
        """Draw on an endless grid until the point is a page. That is exact at the borders too."""
        targets, left = np.empty_like(pages), np.arange(len(pages))
        while len(left):
            distance = 1 + np.searchsorted(self._distance_distribution, random.random(len(left)))
            side, along = np.divmod(random.integers(4 * distance), distance)
            right, down = distance - along, along
            turned = (
                np.choose(side, [right, -down, -right, down]),
                np.choose(side, [down, right, -down, -right]),
            )
            targets[left], exists = self._moved(pages[left], *turned)
            left = left[~exists]
        return targets


@dataclass(frozen=True)
class SmallWorldOptions:
    """A grid with a few long links."""

    radius: Annotated[int, Option("link to all pages within this distance", at_least=1, at_most=20)] = 1
    long_links: Annotated[int, Option("random links of each page", at_least=0, at_most=1000)] = 1
    exponent: Annotated[
        float, Option("a random link's chance falls as this power of the distance", at_least=0, at_most=100)
    ] = 2.0

    def generate(self, spark: SparkSession, pages: int, seed: int) -> Result:
        return links_of_model(spark, SmallWorld(pages, seed, self.radius, self.long_links, self.exponent))
