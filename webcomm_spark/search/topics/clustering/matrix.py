"""Matrix clustering (Hou, Zhang and Cao, 2003): order the roots so that similar ones are neighbours, then cut.

The order comes from the bond energy algorithm on the similarity matrix S. It is greedy, so roots are inserted by
search rank. Each side of a cut is cut again while it is large, which gives a binary tree.
"""

import numpy as np

from webcomm_spark.core.arrays import Floats, Ints
from webcomm_spark.search.topics.clustering.similarity import RootSimilarity
from webcomm_spark.search.topics.clustering.tree import Cluster

_LARGEST_LEAF = 20
_COPIED_PERCENT = 15
_ROUNDING = 1e-12


def cluster_by_cuts(roots: RootSimilarity, overlap: bool) -> Cluster:
    tree = Cluster(np.arange(len(roots)))
    if len(roots) == 1:
        tree.children.append(Cluster(tree.roots))
        return tree
    pending = [(tree, roots.matrix())]
    while pending:
        parent, similarities = pending.pop()
        order = bond_energy_order(similarities)
        cut = 1 + _first_greatest(cut_scores(similarities[np.ix_(order, order)]))
        first, second = np.sort(order[:cut]), np.sort(order[cut:])
        for side, other_side in ((first, second), (second, first)):
            copies = (
                _copies(roots, parent.roots, similarities, side, other_side) if overlap else other_side[:0]
            )
            held = np.union1d(side, copies)
            parent.children.append(Cluster(parent.roots[held]))
            if len(held) > _LARGEST_LEAF:
                child_similarities, places = similarities[np.ix_(held, held)], np.searchsorted(held, copies)
                # Make the copies unlike each other, or they would form a cluster again.
                child_similarities[np.ix_(places, places)] = np.eye(len(places))
                pending.append((parent.children[-1], child_similarities))
    return tree


def bond_energy_order(similarities: Floats) -> Ints:
    """Insert each root k between the i and j that maximise bond(i, k) + bond(k, j) − bond(i, j).

    A bond is the inner product of two columns of S².
    """
    count, squared = len(similarities), similarities @ similarities
    bonds = np.pad(squared.T @ squared, (0, 1))  # the last row stands for a missing neighbour
    order = np.array([count, 0, count])
    for root in range(1, count):
        left, right = order[:-1], order[1:]
        gains = bonds[root, left] + bonds[root, right] - bonds[left, right]
        order = np.insert(order, 1 + _first_greatest(gains), root)
    return order[1:-1]


def cut_scores(ordered: Floats) -> Floats:
    """M₁₁·M₂₂ − M₁₂² for a cut after each row but the last, where each M is the sum of a block."""
    sums = ordered.cumsum(axis=0).cumsum(axis=1)
    first = np.diag(sums)[:-1]
    across = sums[:-1, -1] - first
    return np.asarray(first * (sums[-1, -1] - first - 2 * across) - across**2)


def _first_greatest(values: Floats) -> int:
    return int(np.argmax(values >= values.max() - _ROUNDING * np.abs(values).max()))


def _copies(roots: RootSimilarity, members: Ints, similarities: Floats, side: Ints, other_side: Ints) -> Ints:
    """The roots of `other_side` that are most like the centroid of `side`. Both are places in `members`."""
    across = similarities[np.ix_(other_side, side)]
    candidates = other_side[across.any(axis=1)]
    if not len(candidates):
        return candidates
    fits = roots.to_centroid(members[candidates], members[side]).round(12)
    best = np.argsort(-fits, kind="stable")[: _COPIED_PERCENT * min(len(side), len(other_side)) // 100]
    threshold = float(across[across > 0].mean())
    return candidates.take(best[fits[best] >= threshold - _ROUNDING])
