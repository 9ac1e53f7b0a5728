from itertools import combinations
from math import dist

import networkx as nx
import numpy as np
import pytest

from webcomm_spark.report.html.layout import HEIGHT, WIDTH, place_discs


def gap(one, other):
    return dist(one[:2], other[:2]) - one.radius - other.radius


@pytest.mark.parametrize(
    "areas", [[5], [0, 0], [1] * 100, [10**6] + [2] * 99, [1000 / n for n in range(1, 101)]]
)
@pytest.mark.parametrize("is_linked", [False, True])
def test_discs_lie_inside_the_map_and_never_overlap(areas, is_linked):
    discs = place_discs(areas, [[0, other, other] for other in range(1, len(areas))] * is_linked)
    assert all(r <= x <= WIDTH - r and r <= y <= HEIGHT - r for x, y, r in discs)
    assert all(gap(*pair) > 0 for pair in combinations(discs, 2))


def test_areas_are_in_proportion_and_linked_discs_are_near():
    network = nx.relabel_nodes(nx.ring_of_cliques(6, 5), lambda node: node * 7 % 30)
    discs = place_discs(range(40, 10, -1), [[*link, 1] for link in network.edges])
    assert discs[0].radius / discs[29].radius == pytest.approx((40 / 11) ** 0.5, rel=0.01)
    linked, others = (
        np.mean([gap(discs[a], discs[b]) for a, b in pairs])
        for pairs in (network.edges, nx.non_edges(network))
    )
    assert linked < others / 4
