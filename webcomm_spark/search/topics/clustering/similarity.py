"""How alike the roots of a base set are, by the paths that lead from them and to them (Hou and Zhang, 2003).

A page's weight is w = 1 + max((a − mean a) / range a, (h − mean h) / range h), from its HITS scores. A link carries
half the greater weight of its ends. The correlation cᵢⱼ is the product of that along a shortest path from i to j.
Two pages are alike if their rows of c have a high cosine, and their columns too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from webcomm_spark.core.arrays import Floats, Ints
from webcomm_spark.core.compiled import kernel

_DECAY = 0.5
_EQUAL_SCORES = 1e-8  # the solver's tolerance


@dataclass(frozen=True)
class RootSimilarity:
    """The inner products of the roots' rows of c, and of their columns. Those of any centroid follow from them."""

    rows: Floats
    columns: Floats

    @classmethod
    def of(cls, links: sparse.csr_array, weights: Floats, roots: Ints) -> Self:
        def inner_products(matrix: sparse.csr_array) -> Floats:
            offsets, targets = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
            root_rows = correlations(offsets, targets, weights, roots)
            return root_rows @ root_rows.T

        return cls(inner_products(links), inner_products(links.T.tocsr()))

    def __len__(self) -> int:
        return len(self.rows)

    def matrix(self) -> Floats:
        """The similarity of every two roots."""
        squares = np.array([np.diag(self.rows), np.diag(self.columns)])
        return similarity(np.array([self.rows, self.columns]), squares[:, :, None], squares[:, None, :])

    def to_centroid(self, roots: Ints, members: Ints) -> Floats:
        """The similarity of each of `roots` with the mean row and the mean column of `members`."""
        both = (self.rows, self.columns)
        return similarity(
            np.array([products[np.ix_(roots, members)].mean(axis=1) for products in both]),
            np.array([products[roots, roots] for products in both]),
            np.array([[products[np.ix_(members, members)].mean()] for products in both]),
        )


def similarity(products: Floats, first_squares: Floats, second_squares: Floats) -> Floats:
    """The mean of the rows' cosine and the columns' cosine, each weighted by the lengths of its two vectors.

    In each argument, index 0 is for rows and index 1 for columns.
    """
    first, second = np.sqrt(first_squares), np.sqrt(second_squares)
    lengths = first + second
    return np.asarray((lengths * products / (first * second)).sum(axis=0) / lengths.sum(axis=0))


def page_weights(authority: Floats, hub: Floats) -> Floats:
    def above_mean(scores: Floats) -> Floats:
        spread = np.ptp(scores)
        return (scores - scores.mean()) / spread if spread > _EQUAL_SCORES else np.zeros(len(scores))

    return np.asarray(1 + np.maximum(above_mean(authority), above_mean(hub)))


@kernel
def correlations(offsets: Ints, targets: Ints, weights: Floats, roots: Ints) -> Floats:
    """The roots' rows of c, by breadth-first search. Of several shortest paths, the greatest product counts."""
    root_rows = np.zeros((len(roots), len(weights)))
    queue, distances = np.empty(len(weights), np.int64), np.empty(len(weights), np.int64)
    for number in range(len(roots)):
        row, root = root_rows[number], roots[number]
        distances[:] = -1
        queue[0], distances[root], row[root] = root, 0, 1.0
        head, tail = 0, 1
        while head < tail:
            page = queue[head]
            head += 1
            for target in targets[offsets[page] : offsets[page + 1]]:
                if distances[target] < 0:
                    queue[tail], distances[target] = target, distances[page] + 1
                    tail += 1
                if distances[target] == distances[page] + 1:
                    carried = row[page] * _DECAY * max(weights[page], weights[target])
                    row[target] = max(row[target], carried)
    return root_rows
