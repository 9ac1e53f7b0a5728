"""Scoring one base set: first prune it, then weigh its links, then solve. Nothing here needs Spark."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Flags, Floats
from webcomm_spark.core.errors import NotConvergedError
from webcomm_spark.graph.schemas import PAGE_TEXT
from webcomm_spark.rank.hits.subgraph import hubs_and_authorities
from webcomm_spark.rank.hits.variants import Variant
from webcomm_spark.search.latent import noise_pages
from webcomm_spark.search.options import SVD_GAP
from webcomm_spark.search.subgraphs.neighbourhood import Neighbourhood
from webcomm_spark.search.topics.relevance import Rarities, anchor_weights, cover_density, vector_space
from webcomm_spark.text.words import joined

RelevanceMeasure = Literal["none", "vector-space", "cover-density"]
RelevanceUse = Literal["weights", "prune-median", "prune-root-median", "prune-tenth", "terms", "hub-terms"]

SCHEMA = "id long, name string, host string, authority double, hub double"
ANCHOR_WINDOW = ("before", "anchor", "after")

_LEAST_RELEVANCE = 1e-3  # relative to the best page; above 0, so that the scaling in `_solved` can be undone
_ROOT_BOOST = 4
_EXTREMES = 3
_TOLERANCE = 1e-9
_MAX_STEPS = 20_000


@dataclass
class BaseSetScorer:
    queries: Sequence[Sequence[str]]
    """The words of each query, by key."""
    variant: Variant
    anchors: bool = False
    relevance: RelevanceMeasure = "none"
    relevance_as: RelevanceUse = "weights"
    small_in_large_out: bool = False
    drop_noise: bool = False
    gap: float = SVD_GAP
    rarities: Rarities | None = None

    def __call__(self, base: Neighbourhood) -> pa.Table:
        """Rows of `SCHEMA`. There are none if no link is left, and the scores are NaN if they do not settle."""
        if self.drop_noise:
            base = base.only(~noise_pages(base, self.gap))
        relevance = None if self.relevance == "none" else self._relevance(base)
        if relevance is not None and self.relevance_as.startswith("prune"):
            base, relevance = base.only(relevance >= self._threshold(relevance, base.is_seed)), None
        if not len(base.links):
            return base.rows(np.zeros(0, np.int64), authority=np.zeros(0), hub=np.zeros(0))
        weights = np.ones(len(base.links))
        if self.anchors:
            windows = joined(base.links, [name for name in ANCHOR_WINDOW if name in base.links.column_names])
            weights = anchor_weights(windows, self.queries[base.key])
        boost = np.where(base.is_seed & (self.small_in_large_out and _has_bare_hub(base)), _ROOT_BOOST, 1.0)
        try:
            if relevance is not None and self.relevance_as.endswith("terms"):
                authority, hub = self._with_terms(base, weights, boost, relevance)
            else:
                authority, hub = self._solved(base, weights, boost, relevance)
        except NotConvergedError:
            authority = hub = np.full(len(base), np.nan)
        return base.rows(authority=authority / authority.sum(), hub=hub / hub.sum())

    def _relevance(self, base: Neighbourhood) -> Floats:
        texts = joined(base.pages, [name for name in PAGE_TEXT if name in base.pages.column_names])
        if self.relevance == "cover-density":
            return cover_density(texts, self.queries[base.key])
        assert self.rarities is not None
        is_pruning = self.relevance_as.startswith("prune")
        return vector_space(texts, base.is_seed if is_pruning else self.queries[base.key], self.rarities)

    def _threshold(self, relevance: Floats, is_root: Flags) -> float:
        if self.relevance_as == "prune-tenth":
            return float(relevance.max() / 10)
        return float(np.median(relevance[is_root] if self.relevance_as == "prune-root-median" else relevance))

    def _solved(
        self, base: Neighbourhood, weights: Floats, boost: Floats, relevance: Floats | None
    ) -> tuple[Floats, Floats]:
        """a = B·Lᵀ·R·h and h = L·R·a is plain HITS on √R·L·√(RB), for the vectors √(R/B)·a and √R·h."""
        trust = np.ones(len(base))
        if relevance is not None and relevance.any():
            trust = np.maximum(relevance / relevance.max(), _LEAST_RELEVANCE)
        weights = weights * np.sqrt(trust[base.sources] * (trust * boost)[base.targets])
        # Pages without a link take no part, or the variants that jump would give them scores.
        linked, ends = np.unique(np.r_[base.sources, base.targets], return_inverse=True)
        sources, targets = np.split(ends, 2)
        hosts = base.sites(base.reach.site or "page")[linked]
        authority, hub = np.zeros((2, len(base)))
        authority[linked], hub[linked] = hubs_and_authorities(
            len(linked), sources, targets, None if (weights == 1).all() else weights, hosts, self.variant
        )
        if self.variant not in ("standard", "host-weighted"):  # the other variants have no such equations
            return authority, hub
        return authority * np.sqrt(boost / trust), hub / np.sqrt(trust)

    def _with_terms(
        self, base: Neighbourhood, weights: Floats, boost: Floats, relevance: Floats
    ) -> tuple[Floats, Floats]:
        """a = r + Lᵀh and h = r + L·a, with each vector scaled to length 1, which makes it no eigenproblem."""
        links, relevance = base.matrix(weights), _unit(relevance)
        backward, for_authority = links.T.tocsr(), relevance * (self.relevance_as == "terms")
        authority = hub = _unit(np.ones(len(base)))
        for _ in range(_MAX_STEPS):
            before = authority
            authority = _unit(for_authority + boost * (backward @ hub))
            hub = _unit(relevance + links @ authority)
            if (change := np.abs(authority - before).sum()) <= _TOLERANCE:
                return authority, hub
        raise NotConvergedError(_MAX_STEPS, change, _TOLERANCE)


def _has_bare_hub(base: Neighbourhood) -> bool:
    """Whether a root is among the three with fewest in-links and the three with most out-links.

    Out-links are counted plainly, or else each weighted by its target's in-degree, as after one step of HITS.
    """
    in_degrees = np.bincount(base.targets, minlength=len(base))
    inward = in_degrees[base.is_seed]
    if not len(inward):
        return False
    is_small = inward <= np.sort(inward)[:_EXTREMES].max()
    for weights in (None, in_degrees[base.targets]):
        outward = np.bincount(base.sources, weights, len(base))[base.is_seed]
        if (is_small & (outward > 0) & (outward >= np.sort(outward)[-_EXTREMES:].min())).any():
            return True
    return False


def _unit(vector: Floats) -> Floats:
    return vector / (np.linalg.norm(vector) or 1)
