"""A graph grammar (Frivolt and Bieliková): from one page, each generation replaces every page by a rule.

A new page's id is a hash of the old one's, and every draw is a hash of ids. So what becomes of a page, or of a link,
can be worked out without the rest of the graph. The driver makes the first generations, of bounded size, and each
part follows some of those pages and links to the end.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import Option
from webcomm_spark.storage.results.result import Result
from webcomm_spark.synthetic.model_links import links_of_model
from webcomm_spark.synthetic.models import LinkIds, chances, hashed, site_urls
from webcomm_spark.synthetic.rules import BUILT_IN, Rule, read_rules

MIN_GROWTH, MAX_LINKS_PER_PAGE = 1.1, 1000

_DRIVER_ITEMS = 20_000  # pages and links. This many grow as expected, to within a few percent
_LINKS_A_PART = 1 << 18
_BATCH_CELLS = 1 << 21
_RULE, _APPEARS, _SIBLINGS, _AS_SOURCE, _AS_TARGET, _FIRST_CHILD = range(6)
_UNCHANGED = Rule([(1, 1)], [])

Generation = tuple[Ints, LinkIds]
"""Some pages, and some links whose ends need not be among those pages."""
_NONE = np.empty(0, np.int64)


class Rewriting:
    """One generation, in which a share of the pages is replaced. The arrays have a row for each rule."""

    def __init__(self, rules: Sequence[Rule], share: float) -> None:
        weights = np.array([rule.weight for rule in rules])
        self._weights = np.append(share * weights / weights.sum(), 1 - share)
        self.width = max(len(rule.pages) for rule in rules)
        self._appears, self._inherits = np.zeros((2, len(rules) + 1, self.width))
        self._siblings = np.zeros((len(rules) + 1, self.width, self.width))
        for row, rule in enumerate([*rules, _UNCHANGED]):
            self._appears[row, : len(rule.pages)], self._inherits[row, : len(rule.pages)] = np.array(
                rule.pages
            ).T
            for source, target, chance in rule.links:
                self._siblings[row, source, target] = chance

    def expected(self, pages: float, links: float) -> tuple[float, float]:
        """The expected numbers of pages and links after this generation."""
        weights, appears = self._weights, self._appears
        heirs = weights @ (appears * self._inherits).sum(axis=1)
        new_links = np.einsum("r,ri,rj,rij", weights, appears, appears, self._siblings)
        return pages * float(weights @ appears.sum(axis=1)), float(links * heirs**2 + pages * new_links)

    def apply(self, generation: Generation) -> Generation:
        pages, (sources, targets) = generation
        rows, sources = self._heirs(sources, targets, _AS_SOURCE)
        rows, targets = self._heirs(targets[rows], sources, _AS_TARGET)
        rules = self._rules(pages)
        children = hashed(pages[:, None], _FIRST_CHILD + np.arange(self.width))
        exists = chances(children, _APPEARS) < self._appears[rules]
        parents, first, second = np.nonzero(
            (self._siblings > 0)[rules] & exists[:, :, None] & exists[:, None]
        )
        chance, first, second = (
            self._siblings[rules[parents], first, second],
            children[parents, first],
            children[parents, second],
        )
        linked = chances(first, _SIBLINGS, second) < chance
        return children[exists], (np.r_[sources[rows], first[linked]], np.r_[targets, second[linked]])

    def _rules(self, pages: Ints) -> Ints:
        return np.searchsorted(np.cumsum(self._weights)[:-1], chances(pages, _RULE), side="right")

    def _heirs(self, ends: Ints, other_ends: Ints, purpose: int) -> tuple[Ints, Ints]:
        """The new pages that take the place of one end of a link, each with the row of that link."""
        rules = self._rules(ends)
        rows, places = np.nonzero((self._inherits > 0)[rules])
        children, cells = hashed(ends[rows], _FIRST_CHILD + places), (rules[rows], places)
        inherits = chances(children, purpose, other_ends[rows]) < self._inherits[cells]
        inherits &= chances(children, _APPEARS) < self._appears[cells]
        return rows[inherits], children[inherits]


class Grammar:
    pages: int | None = None
    communities, repeats_links = 0, False

    def __init__(self, pages: int, seed: int, rules: Sequence[Rule]) -> None:
        self._rules, self._wanted = rules, pages
        self._growth = Rewriting(rules, 1).expected(1, 0)[0]
        if self._growth < MIN_GROWTH - 1e-9:
            raise InputError(
                f"By these --rules a page becomes {self._growth:.3g} pages on average, and the least is {MIN_GROWTH}. "
                "Give the rules more pages, or greater chances to appear."
            )
        self._start: Generation = hashed(np.array([seed])), (_NONE, _NONE)
        self._schedule, self.links = self._plan(1, 0)
        while self._schedule and _size(self._start) < _DRIVER_ITEMS:
            self._start = self._schedule[0].apply(self._start)
            # Planning again corrects for the random growth of the first few pages.
            is_last = len(self._schedule) == 1 and len(self._start[0]) > 0.99 * pages
            self._schedule, self.links = self._plan(len(self._start[0]), len(self._start[1][0]), is_last)
        self.parts = min(1 + self.links // _LINKS_A_PART, len(self._start[0]))

    def _plan(self, pages: float, links: float, is_done: bool = False) -> tuple[list[Rewriting], int]:
        """The generations that lead to the wanted pages, and about how many links they end with."""
        if not pages:
            raise InputError(
                "By these --rules every page died out. Try another --seed, or make a page sure to appear."
            )
        schedule = []
        while not is_done and pages < self._wanted - 0.5:
            schedule.append(Rewriting(self._rules, min((self._wanted / pages - 1) / (self._growth - 1), 1)))
            pages, links = schedule[-1].expected(pages, links)
        if not 0 < links <= MAX_LINKS_PER_PAGE * pages:
            raise InputError(
                f"These --rules would make {links / pages:,.0f} links per page, and there must be some and at most "
                f"{MAX_LINKS_PER_PAGE:,}. Change their links, or the chances of inheriting one."
            )
        return schedule, round(links)

    def link_ids(self, part: int) -> Iterator[LinkIds]:
        pages, (sources, targets) = self._start
        share = slice(part, None, self.parts)
        return _descendants((pages[share], (sources[share], targets[share])), self._schedule)

    def urls(self, pages: Ints) -> pa.Array:
        return site_urls("p", pages)


def _size(generation: Generation) -> int:
    return len(generation[0]) + len(generation[1][0])


def _descendants(start: Generation, schedule: Sequence[Rewriting]) -> Iterator[LinkIds]:
    """The links at the end. Going depth first, in batches, bounds the memory."""
    waiting = [(0, start)]
    while waiting:
        done, generation = waiting.pop()
        if done == len(schedule):
            yield generation[1]
            continue
        pages, (sources, targets) = generation
        if _size(generation) * schedule[done].width ** 2 > _BATCH_CELLS:
            waiting += [(done, (pages[at::2], (sources[at::2], targets[at::2]))) for at in range(2)]
        else:
            waiting.append((done + 1, schedule[done].apply(generation)))


@dataclass(frozen=True)
class GrammarOptions:
    """A graph that grows by rules which replace its pages."""

    rules: Annotated[
        str,
        Option(
            "what replaces a page",
            metavar="|".join([*BUILT_IN, "FILE"]),
            is_input=True,
            words=tuple(BUILT_IN),
        ),
    ] = "mixed"

    def generate(self, spark: SparkSession, pages: int, seed: int) -> Result:
        return links_of_model(spark, Grammar(pages, seed, read_rules(spark, self.rules)))
