"""Each model against what theory says of it."""

import json
import re
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy import special, stats

from webcomm_spark import InputError, generate
from webcomm_spark.synthetic import grammar
from webcomm_spark.synthetic.embedded import EmbeddedCommunities, EmbeddedOptions
from webcomm_spark.synthetic.grammar import Grammar
from webcomm_spark.synthetic.rules import BUILT_IN, Rule, parse_rules
from webcomm_spark.synthetic.small_world import SmallWorld


def links_of(model):
    return np.hstack([links for part in range(model.parts) for links in model.link_ids(part)])


def stubs_of(model):
    return np.hstack([model.paired_stubs(part) for part in range(model.parts)])


def distances(one, other, width):
    return abs(one % width - other % width) + abs(one // width - other // width)


@pytest.mark.parametrize(("pages", "width", "radius"), [(100, 10, 1), (103, 11, 3)])
def test_a_grid_links_all_pages_within_the_radius(pages, width, radius):
    apart = distances(np.arange(pages)[:, None], np.arange(pages), width)
    found = links_of(SmallWorld(pages, 0, radius, 0, 2))
    assert np.array_equal(found, np.nonzero((apart > 0) & (apart <= radius)))


@pytest.mark.parametrize("exponent", [0, 1, 2, 3])
def test_long_links_follow_the_power_of_the_distance(exponent):
    pages, width, seeds = 890, 30, 40
    apart = distances(np.arange(pages)[:, None], np.arange(pages), width)
    chances = np.where(apart > 0, np.maximum(apart, 1.0) ** -exponent, 0)
    chances *= seeds / chances.sum(axis=1, keepdims=True)
    found = np.zeros((pages, pages))
    for seed in range(seeds):
        np.add.at(found, tuple(links_of(SmallWorld(pages, seed, 1, 1, exponent))), 1)
    for bins in (
        np.minimum(apart, 35),
        np.broadcast_to(np.arange(pages) // 5, apart.shape),
    ):  # distance, target
        observed, expected = (np.bincount(bins[apart > 1], own[apart > 1]) for own in (found, chances))
        deviations = (observed - expected)[expected > 0] ** 2 / expected[expected > 0]
        assert stats.chi2.sf(deviations.sum(), len(deviations)) > 0.001


def greedy_steps(width, exponent, messages=1000):
    sources, targets = links_of(SmallWorld(width**2, 0, 1, 1, exponent))
    firsts = np.searchsorted(sources, np.arange(width**2 + 1))
    at, goals = np.random.default_rng(0).integers(width**2, size=(2, messages))
    steps = 0
    while (moving := at != goals).any():
        at, goals, steps = at[moving], goals[moving], steps + moving.sum()
        contacts = targets[np.minimum(firsts[at, None] + np.arange(5), firsts[at + 1, None] - 1)]
        at = contacts[np.arange(len(at)), distances(contacts, goals[:, None], width).argmin(axis=1)]
    return steps / messages


def test_greedy_routing_is_fastest_near_the_exponent_two():
    """On a finite grid the best exponent is below 2."""
    steps = {exponent: greedy_steps(700, exponent) for exponent in (0, 1, 1.75, 2.5, 3)}
    assert steps[0] > steps[1] > steps[1.75] < steps[2.5] < steps[3]


@pytest.mark.parametrize(("end", "preference"), [(0, 0.5), (1, 0.8)])
def test_degrees_have_pennocks_distribution(end, preference):
    """The master equation gives P(degree ≥ k) = B(k + a, 1/α) / B(a, 1/α) for a = m(1 - α)/α: a tail k^(-1/α)."""
    pages, per_page = 100_000, 4
    links = stubs_of(
        EmbeddedCommunities(
            pages,
            0,
            1,
            EmbeddedOptions(links_per_page=per_page, out_preference=0.5, in_preference=0.8, mixing=0),
        )
    )
    degrees, offset = np.bincount(links[end], minlength=pages), per_page * (1 - preference) / preference
    for least in (1, 3, 10, 30, 100):
        expected = pages * special.beta(least + offset, 1 / preference) / special.beta(offset, 1 / preference)
        assert np.count_nonzero(degrees >= least) == pytest.approx(expected, abs=4 * expected**0.5)


def test_mixing_moves_links_between_communities_and_changes_no_degree():
    models = [
        EmbeddedCommunities(
            1003, 1, 5, EmbeddedOptions(links_per_page=5, out_preference=0.6, in_preference=0.9, mixing=share)
        )
        for share in (0, 0.2)
    ]
    assert np.array_equal(*(np.sort(stubs_of(model)) for model in models))
    apart, mixed = map(links_of, models)
    assert apart.shape == (2, 5 * (1003 - 5 * 10) + 1003)
    assert np.array_equal(np.unique(mixed[:, mixed[0] != mixed[1]]), np.arange(1003))
    assert np.array_equal(apart[0] % 5, apart[1] % 5)
    citations = np.zeros((5, 5))
    np.add.at(citations, tuple(mixed % 5), 5 / mixed.shape[1])
    assert citations == pytest.approx(0.05 + 0.75 * np.eye(5), abs=0.02)


def test_the_embedded_communities_can_be_found():
    graph = nx.Graph(
        links_of(
            EmbeddedCommunities(
                2000,
                0,
                8,
                EmbeddedOptions(links_per_page=7, out_preference=0.6, in_preference=0.9, mixing=0.1),
            )
        ).T.tolist()
    )
    found = nx.community.louvain_communities(graph, seed=0)
    assert len([own for own in found if len(own) > 10]) == 8
    assert sum(max(Counter(page % 8 for page in own).values()) for own in found) > 0.95 * len(graph)


@pytest.mark.parametrize("pages", [100, 3000, 200_000])
def test_the_hierarchy_is_a_tree_of_about_the_wanted_size(pages):
    graph = nx.Graph(links_of(Grammar(pages, 0, BUILT_IN["hierarchy"])).T.tolist())
    assert nx.is_tree(graph)
    assert len(graph) == pytest.approx(pages, rel=0.01, abs=10)


def test_sure_rules_give_the_powers_of_a_known_graph():
    """Each page becomes a clique of three, and all of those inherit its links: so the whole is a clique."""
    rule = Rule([(1, 1)] * 3, [(one, other, 1) for one in range(3) for other in range(3) if one != other])
    links = links_of(Grammar(243, 0, [rule]))
    assert (len(np.unique(links)), links.shape[1], np.unique(links, axis=1).shape[1]) == (
        243,
        *[243 * 242] * 2,
    )


@pytest.mark.parametrize(
    ("rules", "growth", "heirs", "new_links", "generations"),
    [
        (BUILT_IN["clique"], 4, 1.6, 12, 8),
        (BUILT_IN["bipartite"], 6, 1.8, 8.1, 6),
        ([Rule([(1, 0.5), (1, 0.2), (0.5, 0.6)], [(0, 1, 1), (1, 2, 0.5), (2, 0, 1)])], 2.5, 1, 1.75, 12),
    ],
)
def test_links_grow_as_the_recurrence_says(rules, growth, heirs, new_links, generations):
    """A link becomes heirs² links, and a page adds `new_links`. So the mean degree tends to a known limit."""
    pages = round(growth**generations)
    links = links_of(Grammar(pages, 0, rules))
    limit = new_links / (growth - heirs**2)
    assert len(np.unique(links)) == pytest.approx(pages, rel=0.02)
    assert links.shape[1] / pages == pytest.approx(limit * (1 - (heirs**2 / growth) ** generations), rel=0.1)
    assert np.unique(links, axis=1).shape == links.shape


def test_rules_are_taken_by_their_weights():
    sure = [(1, 0)] * 2
    rules = [Rule(sure, [(0, 1, 1)], weight=3), Rule(sure, [(0, 1, 1), (1, 0, 1)], weight=1)]
    assert links_of(Grammar(2**16, 0, rules)).shape[1] == pytest.approx(1.25 * 2**15, rel=0.01)


def test_a_grammar_does_not_depend_on_its_parts_and_batches(monkeypatch):
    whole = links_of(Grammar(30_000, 5, BUILT_IN["mixed"]))
    monkeypatch.setattr(grammar, "_LINKS_A_PART", 20_000)
    monkeypatch.setattr(grammar, "_BATCH_CELLS", 50_000)
    assert np.array_equal(
        *(np.unique(own, axis=1) for own in (whole, links_of(Grammar(30_000, 5, BUILT_IN["mixed"]))))
    )


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("[{", "cannot be used"),
        ("{}", "no list"),
        ([{"pages": [[1, 1]], "link": []}], "nothing else"),
        ([{"pages": [[1, 1.5]]}], "pairs of chances"),
        ([{"pages": [1, 1]}], "pairs of chances"),
        ([{"pages": [[1, 1]] * 2, "links": [[0, 2, 1]]}], r"the link \[0, 2, 1\]"),
        ([{"pages": [[1, 1]] * 2, "links": [[0, 1, 1]] * 2}], "only once"),
        ([{"pages": [[1, 1]] * 2, "weight": 0}], "`weight`"),
        ([{"pages": [[0.5, 1]] * 2, "links": [[0, 1, 1]]}], "becomes 1 pages"),
        ([{"pages": [[1, 1]] * 2}], "0 links per page"),
        ([{"pages": [[1, 1]] * 2, "links": [[0, 1, 1]]}], "at most 1,000"),
        ([{"pages": [[0.04, 0]] * 28, "links": [[0, 1, 1]]}], "died out"),
    ],
)
def test_unusable_rules_are_refused(rules, message):
    text = rules if isinstance(rules, str) else json.dumps(rules)
    with pytest.raises(InputError, match=message):
        Grammar(100_000, 0, parse_rules(text.encode(), "rules.json"))


@pytest.mark.parametrize(
    ("options", "model", "name"),
    [
        ({"model": "small-world", "exponent": 1}, SmallWorld(12_000, 3, 1, 1, 1), r"x\d+-y\d+"),
        (
            {"model": "embedded"},
            EmbeddedCommunities(
                12_000,
                3,
                12,
                EmbeddedOptions(links_per_page=7, out_preference=0.6, in_preference=0.9, mixing=0.1),
            ),
            r"c\d+-p\d+",
        ),
        ({"model": "grammar", "rules": "clique"}, Grammar(12_000, 3, BUILT_IN["clique"]), r"p\d+"),
    ],
    ids=["small-world", "embedded", "grammar"],
)
def test_tasks_make_each_link_once(spark, options, model, name):
    result = generate(spark, pages=12_000, seed=3, **options)
    sources, targets = (model.urls(ids).to_pylist() for ids in links_of(model))
    expected = {link for link in zip(sources, targets, strict=True) if link[0] != link[1]}
    assert sorted(result.frame.toPandas().itertuples(index=False, name=None)) == sorted(expected)
    assert result.facts.counts["pages"] == len({page for link in expected for page in link})
    assert re.fullmatch(rf"http://{name}\.example/", sources[0])


def test_a_file_of_rules_and_bad_options(spark, tmp_path):
    (tmp_path / "rules.json").write_text('[{"pages": [[1, 1], [1, 0]], "links": [[0, 1, 1]]}]')
    assert generate(spark, pages=128, model="grammar", rules=tmp_path / "rules.json").frame.count() == 127
    with pytest.raises(InputError, match="one of mixed, hierarchy"):
        generate(spark, pages=128, model="grammar", rules=tmp_path / "cliques")
    with pytest.raises(InputError, match="at most --communities 6"):
        generate(spark, pages=128, model="embedded", communities=7)
