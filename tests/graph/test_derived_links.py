"""Rows that are too long for one task, which only reversing the links can make."""

import numpy as np
import pytest

from tests.oracles import dense_pagerank, distance, matrix_of, scores
from tests.rank import dense
from webcomm_spark import hits, pagerank
from webcomm_spark.graph import derived_links
from webcomm_spark.graph.derived_links import DerivedLinks
from webcomm_spark.rank.link_tables import chosen_links, reversed_links
from webcomm_spark.storage.tables.scratch import Scratch

pytestmark = pytest.mark.slow
PAGES, LIMIT = 24, 8


@pytest.fixture(scope="module")
def graph(graph_of):
    """A ring, and two pages to which all others link."""
    pairs = {
        (page, target) for page in range(PAGES) for target in (3, 17, (page + 1) % PAGES) if page != target
    }
    return graph_of([[f"http://{page:02}.org/" for page in pair] for pair in pairs])


@pytest.fixture(autouse=True)
def _short_rows(monkeypatch):
    monkeypatch.setattr(derived_links, "MAX_ROW_LINKS", LIMIT)


def test_no_packed_row_is_longer_than_the_limit(graph):
    with Scratch() as scratch:
        packed = DerivedLinks(reversed_links(chosen_links(graph, False))).pack(graph, scratch, shards=2)
        degrees = [np.frombuffer(row.degrees, np.int32).max() for row in packed.table.collect()]
        assert (packed.split_rows, packed.split_links.count(), max(degrees)) == (2, 2 * (PAGES - 1), 1)


def test_reverse_pagerank_is_the_same_with_split_rows(graph):
    found = scores(pagerank(graph, reverse=True, shards=3, tolerance=1e-6), "pagerank")
    assert distance(found, dense_pagerank(matrix_of(graph).T)) <= 1e-6


@pytest.mark.parametrize("variant", ["randomized", "host-weighted"])
def test_hits_on_pairs_of_rows_is_the_same_with_split_rows(graph, variant):
    found = hits(graph, variant=variant, shards=2, tolerance=1e-4)
    expected = dense.scores(variant, matrix_of(graph).toarray(), np.arange(PAGES))
    assert max(map(distance, (scores(found, name) for name in ("authority", "hub")), expected)) <= 1e-4
