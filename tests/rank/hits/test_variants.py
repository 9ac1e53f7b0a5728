import gzip
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tests.oracles import SLIDES, distance, matrix, scores
from tests.rank import dense
from tests.without_spark import columns_of, graphs, runner_on
from webcomm_spark import InputError, hits
from webcomm_spark.core.method_options import make_method
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.shard_loading import load_shards
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.graph.derived_links import between_sites, block_of
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.rank.hits.subgraph import hubs_and_authorities
from webcomm_spark.rank.hits.variants import VARIANTS


def solved(variant, links, hosts=None, shards=1):
    """Authority and hub of a dense matrix, with the shards in this process."""
    pages, (source, target) = len(links), links.nonzero()
    hosts = np.arange(pages) if hosts is None else hosts
    if shards == 1:
        return hubs_and_authorities(pages, source, target, links[source, target], hosts, variant)
    scoring = make_method(VARIANTS[variant], {"pages": pages, "tolerance": 1e-8, "xi": 1})
    rows = scoring.rows_per_page * pages
    relinked = scoring.relink(Links(source, target, links[source, target]), hosts)
    blocks = list(block_of([relinked], 0, rows, rows, scoring.rows_per_page).cut(len(source)))
    partitioner = RangePartitioner.balanced(between_sites([block.border for block in blocks]), rows, shards)
    runner = runner_on(partitioner, blocks)
    load_shards(runner, LinkSelection(weighted=True, stochastic=scoring.is_stochastic))
    found, outcome = columns_of(runner, scoring)
    return [found[name] / outcome.sums[name] for name in ("authority", "hub")]


def assert_close(found, expected, limit=2e-8):
    assert max(map(distance, found, expected)) <= limit


IN_SHARDS = [
    (variant, shards) for variant in VARIANTS for shards in (1, 3) if (variant, shards) != ("salsa", 3)
]


@pytest.mark.parametrize(("variant", "shards"), IN_SHARDS)
@settings(max_examples=20)
@given(graph=st.booleans().flatmap(graphs))
def test_random_graphs_match_the_definition(variant, shards, graph):
    links = graph[0].toarray()
    assume(links.any())
    hosts = np.searchsorted(graph[1], np.arange(len(links)), side="right")
    assert_close(solved(variant, links, hosts, shards), dense.scores(variant, links, hosts))


@pytest.fixture(scope="module")
def blogs(data):
    """The links among the 600 best-linked political blogs, and their hosts by their last two labels."""
    with gzip.open(data / "links" / "polblogs.tsv.gz", "rt") as lines:
        pairs = np.array([line.split()[:2] for line in lines if not line.startswith(("#", "source"))])
    names, ends, counts = np.unique(pairs, return_inverse=True, return_counts=True)
    kept = np.sort(np.argsort(-counts, kind="stable")[:600])
    links = (matrix(len(names), ends).toarray() > 0)[np.ix_(kept, kept)] * 1.0
    sites = [".".join(urlsplit("//" + name).hostname.split(".")[-2:]) for name in names[kept]]
    return links, np.unique(sites, return_inverse=True)[1]


@pytest.mark.parametrize(("variant", "shards"), IN_SHARDS)
def test_a_real_graph_matches_the_definition(blogs, variant, shards):
    assert_close(solved(variant, *blogs, shards), dense.scores(variant, *blogs))


def test_salsa_has_the_published_values():
    places = {name: place for place, name in enumerate([1, 2, 3, 5, 6, 10])}
    authority, hub = solved("salsa", matrix(6, [(places[s], places[t]) for s, t in SLIDES]).toarray())
    assert authority == pytest.approx([0.25, 0, 0.25, 0.125, 0.375, 0], abs=1e-4)
    assert hub == pytest.approx([0.2667, 0.2, 0.1333, 0, 0.2667, 0.1333], abs=1e-4)


def test_salsa_resists_a_tightly_knit_group_that_captures_hits():
    links = np.zeros((300, 300))
    links[20:30, :10] = 1  # ten pages that all link to the same ten
    for fan in range(30, 300):  # ten popular pages, with 27 fans each
        links[fan, 10 + fan % 10] = 1
    links[30:40, 0] = 1
    assert set(np.argsort(-solved("standard", links)[0])[:10]) == set(range(10))
    assert set(np.argsort(-solved("salsa", links)[0])[:10]) == set(range(10, 20))


def test_randomized_hits_is_steady_when_five_pages_link_to_both_rivals():
    before = np.zeros((210, 210))
    before[2:102, 0] = before[102:205, 1] = 1
    after = before.copy()
    after[205:, :2] = 1

    def angle(variant, links):
        first, second = solved(variant, links)[0][:2]
        return np.degrees(np.arctan2(second, first))

    assert angle("standard", before) - angle("standard", after) > 35
    assert abs(angle("randomized", before) - angle("randomized", after)) < 1


def test_host_weighting_defuses_one_site_that_links_a_thousand_times():
    source = np.arange(2, 1012)
    target, hosts = (source >= 1002) * 1, np.r_[0, 1, [2] * 1000, 3:13]
    assert hubs_and_authorities(1012, source, target, None, hosts)[0].argmax() == 0
    assert hubs_and_authorities(1012, source, target, None, hosts, "host-weighted")[0][1] == pytest.approx(1)


def test_multilink_gives_credit_along_a_path_that_hits_ignores():
    links = matrix(4, [(1, 0), (1, 2), (2, 3)]).toarray()
    assert solved("standard", links)[0][3] < 1e-9
    assert solved("multilink", links)[0][3] > 0.3


@pytest.mark.parametrize("shards", [1, 2])
@pytest.mark.parametrize(
    ("links", "authority", "hub"),
    [
        ([(1, 0), (1, 2), (2, 3)], [0.25, 0, 0.25, 0.5], [0, 0.5, 0.5, 0]),
        ([(0, 1), (0, 2), (1, 2), (2, 3)], [0, 0.1706, 0.4737, 0.3558], [0.4317, 0.3676, 0.2007, 0]),
    ],
)
def test_multilink_gives_the_scores_of_wangs_examples(links, authority, hub, shards):
    found = solved("multilink", matrix(4, links).toarray(), shards=shards)
    assert np.array(found) == pytest.approx(np.array([authority, hub]), abs=5e-5)


def test_multilink_is_exact_where_paths_are_long():
    """A surfer in the clique takes some 200 links before stopping."""
    links = np.zeros((230, 230))
    links[:200, :200] = 1 - np.eye(200)
    links[200:] = np.random.default_rng(0).random((30, 230)) < 0.1
    assert_close(solved("multilink", links), dense.scores("multilink", links, None))


def test_a_graph_without_links_scores_nothing():
    assert not np.any(hubs_and_authorities(3, np.array([0]), np.array([1]), np.zeros(1)))


@pytest.fixture(scope="module")
def small_web(graph_of):
    """A graph, with its weighted links between hosts as a matrix, and its hosts."""
    random = np.random.default_rng(3)
    links = (random.random((12, 12)) < 0.5) * random.choice([0.5, 1, 4], (12, 12))
    hosts = np.arange(12) // 3
    names = [f"http://{'abcd'[host]}.org/{page:02}" for page, host in enumerate(hosts)]
    graph = graph_of([(names[s], names[t], links[s, t]) for s, t in zip(*links.nonzero(), strict=True)])
    return graph, links * (hosts[:, None] != hosts), hosts


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_runs_on_spark_with_weights_and_external_links(small_web, variant):
    graph, links, hosts = small_web
    options = {"xi": 1} if variant == "standard" else {}
    shards = 2 if "degrees" in variant else 1
    with hits(graph, variant=variant, weighted=True, links="external", shards=shards, **options) as result:
        assert_close(
            [scores(result, name) for name in ("authority", "hub")], dense.scores(variant, links, hosts)
        )


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["salsa", "randomized", "subspace", "host-weighted"])
def test_variants_run_in_rounds_and_leave_nothing_behind(small_web, cached_tables, variant):
    (graph, links, hosts), tables = small_web, cached_tables()
    with hits(graph, variant=variant, weighted=True, links="external", shards=2, tolerance=1e-3) as result:
        found = [scores(result, name) for name in ("authority", "hub")]
    assert_close(found, dense.scores(variant, links, hosts), 1e-3)
    assert cached_tables() <= tables


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variant": "salsa", "xi": 1}, "--xi is for --variant standard, not salsa"),
        ({"variant": "subspace", "method": "joins"}, "--method is for --variant standard"),
        ({"variant": "degrees", "vectors": 3}, "--vectors is for --variant subspace"),
    ],
)
def test_an_option_of_another_variant_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        hits(None, **options)
