"""Centroid clustering (Hou and Zhang, 2003): each root joins the most similar centroid, or starts a cluster.

It joins only if that similarity is above a threshold, which is at first the mean similarity of two roots. A large
cluster is clustered again with a higher threshold. The outcome depends on the order, so roots go by search rank.
"""

import numpy as np

from webcomm_spark.core.arrays import Ints, grouped
from webcomm_spark.search.topics.clustering.similarity import RootSimilarity, similarity
from webcomm_spark.search.topics.clustering.tree import Cluster

MOST_PASSES = 50
_LARGEST_LEAF = 10
_THRESHOLD_GROWTH = 1.5
_ROUNDING = 1e-9


def cluster_by_centroids(similarities: RootSimilarity, overlap: bool) -> Cluster:
    count = len(similarities)
    pairs = similarities.matrix()[np.triu_indices(count, 1)]
    tree = Cluster(np.arange(count))
    pending = [(tree, tree.roots, float(pairs.mean()) if len(pairs) else 0.0)]
    while pending:
        parent, members, threshold = pending.pop()
        groups, is_settled = one_level(similarities, members, threshold)
        higher = threshold * _THRESHOLD_GROWTH
        if len(groups) == 1 and parent is not tree:  # a higher threshold may yet divide it
            if 0 < higher < 1:
                pending.append((parent, members, higher))
            continue
        parent.is_settled = is_settled
        for group in groups:
            held = group
            if overlap:  # a further member is not passed down, or the tree could grow exponentially
                held = np.union1d(
                    group, members[similarities.to_centroid(members, group) > threshold + _ROUNDING]
                )
            parent.children.append(Cluster(held))
            if len(group) > _LARGEST_LEAF and 0 < higher < 1:
                pending.append((parent.children[-1], group, higher))
    return tree


def one_level(similarities: RootSimilarity, members: Ints, threshold: float) -> tuple[list[Ints], bool]:
    """The clusters of these roots, and whether the last pass moved none of them."""
    count = len(members)
    products = np.array(
        [
            inner_products[np.ix_(members, members)]
            for inner_products in (similarities.rows, similarities.columns)
        ]
    )
    # Each cluster has a slot: its size, and the inner product of its members' sum with each root and with itself.
    slots, sizes = np.full(count, -1), np.zeros(count)
    with_roots, squares = np.zeros((2, count, count)), np.zeros((2, count))

    def change(slot: int, root: int, sign: int) -> None:
        squares[:, slot] += 2 * sign * with_roots[:, slot, root] + products[:, root, root]
        with_roots[:, slot] += sign * products[:, root]
        sizes[slot] += sign

    has_moved = True
    for _ in range(MOST_PASSES):
        has_moved = False
        for root in range(count):
            if (old := int(slots[root])) >= 0:
                change(old, root, -1)
            used = np.flatnonzero(sizes)
            fits = similarity(
                with_roots[:, used, root] / sizes[used],
                products[:, root, root, None],
                squares[:, used] / sizes[used] ** 2,
            )
            if (best := fits.max(initial=0)) > threshold + _ROUNDING:
                tied = used[fits >= best - _ROUNDING]
                new = old if old in tied else int(tied[0])
            else:
                new = old if old >= 0 and not sizes[old] else int(sizes.argmin())
            change(new, root, 1)
            slots[root], has_moved = new, has_moved or new != old
        if not has_moved:
            break
    return [members[places] for _, places in grouped(slots)], not has_moved
