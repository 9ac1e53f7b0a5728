"""Expectation maximisation for PLSA, as a program on the engine.

The model is P(s, p) = Σ P(z)·P(s|z)·P(p|z), for session s, page p and factor z. A step shares the visits m(s, p)
among the factors in proportion to those terms, and the sums of the shares are the next model.

A session lies whole in one shard, which keeps its sums. Each page has an owner, which adds up the shards' sums for
it and sends the total back. So a step is two supersteps, and all the starts that still rise take it together.
Shares and likelihoods are added up as integers, so the result is the same to the bit in any number of shards.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from webcomm_spark.core import progress
from webcomm_spark.core.arrays import Floats, Ints, offsets_of, run_starts
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.errors import NotConvergedError
from webcomm_spark.core.hashing import mixed
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total

VISITS = Channel("visits", session=ID, id=ID, visits=ID)
"""The input: a row for each page of each session, in the shard of the session."""

OWN_PAGES = State[Ints]("own pages")
_OFFSETS, _COLUMNS, _VALUES = State[Ints]("offsets"), State[Ints]("columns"), State[Floats]("values")
"""The shard's sessions, as a CSR matrix of visits."""
_OWNER_CUTS = State[Ints]("owner cuts")
"""Where the columns of each owner begin."""
_MATRIX: tuple[State[Any], ...] = (_OFFSETS, _COLUMNS, _VALUES, _OWNER_CUTS)
_WANTED, _PLACES = State[Ints]("wanted pages"), State[Ints]("places")
_VISIT_COUNT = Total[int]("visits")

# Sums are fixed-point integers, so they do not depend on the shards. All visits together make this total.
_ALL_VISITS = 2.0**61
# A visit's log-likelihood is above -256, so at this scale their sum fits in 64 bits.
_LIKELIHOOD_SHARE = 1 / 256


class StartNames:
    """The names of the state and the totals of one random start."""

    def __init__(self, start: int) -> None:
        self.page_sums = State[Ints](f"page sums {start}")
        """For each page that the shard owns and each factor, the visits that the factor accounts for, in units."""
        self.session_sums = State[Floats](f"session sums {start}")
        self.partial_sums = State[Ints](f"partial sums {start}")
        """What one shard's sessions add to `page_sums`."""
        self.copied_sums = State[Ints](f"copied sums {start}")
        """The rows of `page_sums` that a shard's sessions need."""
        self.factor_sums = Total[Ints](f"factor sums {start}")
        self.likelihood = Total[int](f"likelihood {start}")


@dataclass(frozen=True)
class EmSettings:
    factors: int
    restarts: int
    seed: int
    tolerance: float
    max_rounds: int


@dataclass
class Fit:
    """What one random start has reached."""

    start: int
    unit: float
    """The visits that a sum of 1 stands for."""
    factor_sums: Ints
    likelihoods: list[float] = field(default_factory=list)
    """The log-likelihood after each step."""
    gain: float = np.inf
    """By how much the last step raised it, for each visit."""
    has_settled: bool = False

    def record(self, likelihood: float, visits: int, tolerance: float) -> None:
        earlier_gain = self.gain
        if self.likelihoods:
            self.gain = max((likelihood - self.likelihoods[-1]) / visits, 0.0)
        if self.gain:  # at the optimum, a step changes nothing but the rounding
            self.likelihoods.append(likelihood)
        # Gains are small also while the factors are still alike, but then they grow.
        self.has_settled = not self.gain or self.gain <= earlier_gain <= tolerance


def fit_from_random_starts(runner: Runner, settings: EmSettings) -> list[Fit]:
    """Run each start until it settles. Their `page_sums` stay in the shards."""
    visits = runner.run(_load, VISITS)[_VISIT_COUNT]
    totals = runner.run(partial(_begin, settings), _WANTED)
    unit = visits / _ALL_VISITS
    fits = rising = [
        Fit(start, unit, totals[StartNames(start).factor_sums]) for start in range(settings.restarts)
    ]
    for step in count():
        sums = {fit.start: fit.factor_sums for fit in rising}
        reads = [name for names in map(StartNames, sums) for name in (names.copied_sums, names.session_sums)]
        totals = runner.run(partial(_share_visits, sums, unit, step == 0), *_MATRIX, *reads)
        if step:
            for fit in rising:
                fit.record(
                    totals[StartNames(fit.start).likelihood] * unit / _LIKELIHOOD_SHARE,
                    visits,
                    settings.tolerance,
                )
        if not (rising := [fit for fit in rising if not fit.has_settled]):
            break
        if step == settings.max_rounds:
            raise NotConvergedError(step, max(fit.gain for fit in rising), settings.tolerance)
        progress.step("usage", f"step {step + 1}, with {len(rising)} of {len(fits)} starts still rising")
        starts = [fit.start for fit in rising]
        partial_sums = (StartNames(start).partial_sums for start in starts)
        totals = runner.run(partial(_add_sums, starts), OWN_PAGES, _PLACES, *partial_sums)
        for fit in rising:
            fit.factor_sums = totals[StartNames(fit.start).factor_sums]
    return fits


def _load(context: TableContext) -> None:
    """Keep the sessions as a CSR matrix whose columns are in the order of their owners, and tell the owners."""
    table = context.receive(VISITS).sort_by([("session", "ascending"), ("id", "ascending")])
    sessions, ids, visits = columns(table, "session", "id", "visits")
    pages, places = np.unique(ids, return_inverse=True)
    owners = context.partitioner.shard_of(pages)
    order, cuts = np.argsort(owners, kind="stable"), offsets_of(np.bincount(owners))
    context.write(_OFFSETS, np.append(run_starts(sessions), len(sessions)))
    context.write(_COLUMNS, np.argsort(order)[places])
    context.write(_VALUES, visits.astype(float))
    context.write(_OWNER_CUTS, cuts)
    _send_to_owners(context, _WANTED, pages[order], cuts)
    context.report(_VISIT_COUNT, visits.sum())


def _send_to_owners(context: TableContext, name: State[Ints], rows: Ints, cuts: Ints) -> None:
    for owner in np.flatnonzero(np.diff(cuts)).tolist():
        context.send(owner, name, rows[cuts[owner] : cuts[owner + 1]])


def _begin(settings: EmSettings, context: TableContext) -> None:
    wanted = context.by_sender(_WANTED)
    pages = np.unique(np.concatenate(list(wanted.values())))
    places = {shard: np.searchsorted(pages, ids) for shard, ids in wanted.items()}
    context.write(OWN_PAGES, pages)
    for shard, rows in places.items():
        context.send(context.index, _PLACES, rows, sender=shard)
    for start in range(settings.restarts):
        _publish_sums(context, start, random_sums(pages, settings.factors, settings.seed, start), places)


def random_sums(pages: Ints, factors: int, seed: int, start: int) -> Ints:
    """Numbers to which the first P(p|z) is proportional. Each depends on its page, not on the shard.

    They differ by only 6%, so the data decide how the factors separate. That reaches a higher likelihood than a widely
    spread start.
    """
    streams = mixed(mixed(np.array([seed << 32 | start])) ^ np.arange(factors, dtype=np.uint64))
    return (1 << 20) + (mixed(mixed(pages)[:, None] ^ streams) >> np.uint64(48)).astype(np.int64)


def _add_sums(starts: list[int], context: TableContext) -> None:
    places, pages = context.by_sender(_PLACES), len(context.read(OWN_PAGES))
    for start in starts:
        parts = context.inbox.take(StartNames(start).partial_sums)
        sums = np.zeros((pages, parts[0].shape[1]), np.int64)
        for rows, part in zip(places.values(), parts, strict=True):
            sums[rows] += part
        _publish_sums(context, start, sums, places)


def _publish_sums(context: TableContext, start: int, sums: Ints, places: Mapping[int, Ints]) -> None:
    context.write(StartNames(start).page_sums, sums)
    context.report(StartNames(start).factor_sums, sums.sum(axis=0))
    for shard, rows in places.items():
        context.send(shard, StartNames(start).copied_sums, sums[rows])


def _share_visits(
    factor_sums: Mapping[int, Ints], unit: float, is_first: bool, context: TableContext
) -> None:
    offsets, pages, visits, cuts = map(context.read, _MATRIX)
    for start, sums in factor_sums.items():
        page_chances = np.concatenate(context.inbox.take(StartNames(start).copied_sums)) / np.maximum(sums, 1)
        # The kernel overwrites these. At first each session is indifferent to the factors.
        session_sums = (
            np.ones((len(offsets) - 1, len(sums)))
            if is_first
            else context.read(StartNames(start).session_sums).copy()
        )
        page_sums, likelihood = _step(offsets, pages, visits / unit, session_sums, page_chances)
        context.write(StartNames(start).session_sums, session_sums)
        _send_to_owners(context, StartNames(start).partial_sums, page_sums, cuts)
        context.report(StartNames(start).likelihood, likelihood)


@kernel
def _step(
    offsets: Ints, pages: Ints, units: Floats, session_sums: Floats, page_chances: Floats
) -> tuple[Ints, int]:
    """Replace the sessions' sums by the next ones. Return those of the pages, and the old model's likelihood."""
    factors, likelihood = page_chances.shape[1], 0
    page_sums, old = np.zeros(page_chances.shape, np.int64), np.empty(factors)
    for session in range(len(offsets) - 1):
        for factor in range(factors):
            old[factor] = session_sums[session, factor] / _ALL_VISITS  # P(z)·P(s|z)
            session_sums[session, factor] = 0
        for entry in range(offsets[session], offsets[session + 1]):
            page, chance = pages[entry], 0.0
            for factor in range(factors):
                chance += old[factor] * page_chances[page, factor]
            likelihood += int(units[entry] * _LIKELIHOOD_SHARE * np.log(chance))
            scale = units[entry] / chance
            for factor in range(factors):
                share = int(scale * old[factor] * page_chances[page, factor])
                session_sums[session, factor] += share
                page_sums[page, factor] += share
    return page_sums, likelihood
