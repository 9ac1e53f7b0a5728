"""How like a given page others are, by the parents and the children that they share with it.

The given page is the one seed of the neighbourhood. Walk 0 goes to its parents and on to their children, its
siblings. Walk 1 goes to its children and back to their parents.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from webcomm_spark.core.arrays import Flags, Floats, Ints
from webcomm_spark.graph.names.urls import Level
from webcomm_spark.search.latent import latent_linkage
from webcomm_spark.search.options import SVD_GAP, ChildLimit, ParentLimit, Site, SvdGap
from webcomm_spark.search.subgraphs.growth import Expansion, Hop
from webcomm_spark.search.subgraphs.neighbourhood import Neighbourhood

_MIRROR_LINKS = 10
_MIRROR_SIMILARITY = 0.95


def page_source(parents: int, children: int, both_ways: bool) -> Expansion:
    back = [Hop(parents=parents), Hop(children=children)]
    forward = [Hop(children=children), Hop(parents=parents, by_in_degree=True)]
    return Expansion([back, forward] if both_ways else [back], max_pages=2 * (1 + parents) * (1 + children))


def cocitation(near: Neighbourhood) -> Floats:
    """Dean and Henzinger (1999): how many of the page's parents link to each sibling."""
    return np.asarray(_reached(near, 0, 1) * (_reached(near, 0, 0) @ near.matrix()), np.float64)


def extended_cocitation(near: Neighbourhood, site: Level) -> Floats:
    """Hou and Zhang (2003): the greater of the shared parents and the shared children.

    Parents of one site, and near duplicates, count as one, and so do such children. The page's own site and
    its near duplicates get nothing for shared children.
    """
    links, sites = near.matrix(), near.sites(site)
    back = _reached(near, 0, 1) * _groups_linking(links, links, sites, _reached(near, 0, 0))
    forward = _reached(near, 1, 1) * _groups_linking(links.T.tocsr(), links, sites, _reached(near, 1, 0))
    (seed,) = np.flatnonzero(near.is_seed)
    forward[sites == sites[seed]] = 0
    forward[_near_duplicates(links[[seed]], links)[1]] = 0
    return np.asarray(np.maximum(back, forward), np.float64)


def latent_similarity(near: Neighbourhood, gap: float) -> Floats:
    """LLI: the greater of a page's latent linkage through the parents and through the children."""
    links, scores = near.matrix(), np.zeros(len(near))
    for walk, matrix in enumerate((links.T.tocsr(), links)):
        rows, columns = (np.flatnonzero(_reached(near, walk, hop)) for hop in (1, 0))
        if len(rows) and len(columns):
            scores[rows] = np.maximum(scores[rows], latent_linkage(matrix[rows][:, columns], gap))
    return scores


def _reached(near: Neighbourhood, walk: int, hop: int) -> Flags:
    """The pages that a hop of a walk reached, without the seed."""
    return near.reached(walk, hop) & ~near.is_seed


def _groups_linking(ties: sparse.csr_array, links: sparse.csr_array, sites: Ints, voters: Flags) -> Ints:
    """For each page, how many groups of the voters have a tie to it."""
    rows = np.flatnonzero(voters)
    count, places = len(rows), np.arange(len(rows))
    _, first_of_site, site = np.unique(sites[rows], return_index=True, return_inverse=True)
    ones, others = _near_duplicates(links[rows], links[rows])
    alike = (np.r_[places, ones], np.r_[first_of_site[site], others])
    _, groups = connected_components(sparse.csr_array((np.ones(len(alike[0])), alike), (count, count)), False)
    merged = sparse.csr_array((np.ones(count), (groups, places)), (count, count)) @ ties[rows]
    return np.bincount(merged.nonzero()[1], minlength=len(sites))


def _near_duplicates(first: sparse.csr_array, second: sparse.csr_array) -> tuple[Ints, Ints]:
    """The pairs of rows that each have more than 10 links, with a Jaccard similarity of 0.95 or more."""
    shared = (first @ second.T).tocoo()
    first_sizes, second_sizes = np.diff(first.indptr)[shared.row], np.diff(second.indptr)[shared.col]
    are_alike = (np.minimum(first_sizes, second_sizes) > _MIRROR_LINKS) & (
        shared.data >= _MIRROR_SIMILARITY * (first_sizes + second_sizes - shared.data)
    )
    return shared.row[are_alike], shared.col[are_alike]


@dataclass(frozen=True)
class Cocitation:
    """The pages that the given page's parents also link to."""

    parents: ParentLimit = 2000
    children: ChildLimit = 8

    def reach(self) -> Expansion:
        return page_source(self.parents, self.children, both_ways=False)

    def scores(self, near: Neighbourhood) -> Floats:
        return cocitation(near)


@dataclass(frozen=True)
class ExtendedCocitation:
    """The pages that share parents or children with the given page, where a site has one vote."""

    parents: ParentLimit = 200
    children: ChildLimit = 40
    site: Site = "domain"

    def reach(self) -> Expansion:
        return page_source(self.parents, self.children, both_ways=True)

    def scores(self, near: Neighbourhood) -> Floats:
        return extended_cocitation(near, self.site)


@dataclass(frozen=True)
class LatentLinkage:
    """The pages whose links are like those of the given page, after an SVD has taken the noise out."""

    parents: ParentLimit = 200
    children: ChildLimit = 40
    svd_gap: SvdGap = SVD_GAP

    def reach(self) -> Expansion:
        return page_source(self.parents, self.children, both_ways=True)

    def scores(self, near: Neighbourhood) -> Floats:
        return latent_similarity(near, self.svd_gap)
