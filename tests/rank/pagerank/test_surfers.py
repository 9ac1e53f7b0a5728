import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.oracles import dense_pagerank, distance, igraph_pagerank, matrix_of, scores
from tests.rank import dense
from tests.without_spark import graphs, solved
from webcomm_spark import InputError, blend, pagerank
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.rank.pagerank.extrapolation import Extrapolated
from webcomm_spark.rank.pagerank.power_steps import PowerSteps
from webcomm_spark.rank.pagerank.teleport import RandomWalk, uniform

NAMES = [f"http://{host}.org/{path}" for host in "abc" for path in ("", "p", "q")]
RANDOM = np.random.default_rng(5)
LINKS = (RANDOM.random((9, 9)) < 0.4) * RANDOM.choice([0.5, 1, 4], (9, 9)) * (1 - np.eye(9))
LINKS[4] = 0
LINKS[0, 4] = 1
PLAIN = (LINKS > 0) * 1.0
RELEVANCE = np.array([1, 0, 2, 0.5, 3, 0, 1, 1, 4])
TOPICS = {
    "music": np.array([1, 0, 0, 0, 0, 0, 0, 3.0, 0]),
    "o'sport": np.array([0, 0, 2, 0, 1.0, 0, 0, 0, 0]),
}


@pytest.fixture(scope="module")
def graph(graph_of):
    return graph_of([(NAMES[s], NAMES[t], LINKS[s, t]) for s, t in zip(*LINKS.nonzero(), strict=True)])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lists")
    (folder / "relevance.csv").write_text(
        "URL;Score\n" + "".join(f"{n};{r}\n" for n, r in zip(NAMES, RELEVANCE, strict=True))
    )
    rows = "A.org\t1\tmusic\nc.org/p#top\t2\tmusic\nc.org/p\t1\tmusic\na.org/q\t2\to'sport\nb.org/p\t1\to'sport\n"
    (folder / "topics.tsv").write_text(rows + "gone.org\t5\tmusic\ngone.org\t1\tart\n")
    return folder


def by_topic(result):
    table = result.frame.toPandas().sort_values("id")
    return {topic: rows["pagerank"].to_numpy() for topic, rows in table.groupby("topic")}


@given(graphs(weighted=True), st.integers(1, 4), st.sampled_from([0.5, 0.85, 0.99]))
def test_extrapolation_stays_within_its_bound(graph, shards, damping):
    solver = Extrapolated(RandomWalk(damping, uniform, ["x"]), 1e-8)
    found, _ = solved(graph[0], solver, LinkSelection(weighted=True, stochastic=True), shards)
    assert distance(found["x"], dense_pagerank(graph[0], damping)) <= solver.error + 1e-12


def test_extrapolation_saves_steps_on_a_real_graph(real_graph):
    links = matrix_of(real_graph("california.tsv.gz"))
    walk, view = RandomWalk(0.95, uniform, ["x"]), LinkSelection(stochastic=True)
    (found, fast), (_, plain) = (
        solved(links, kind(walk, 1e-8), view, 4) for kind in (Extrapolated, PowerSteps)
    )
    assert distance(found["x"], igraph_pagerank(links, 0.95)) <= 1e-8
    assert len(fast.history) < 0.5 * len(plain.history)


def test_all_the_jumps_may_go_to_one_page(graph_of, spark):
    result = pagerank(graph_of([(0, 1)]), teleport=spark.range(1, 2))
    assert scores(result, "pagerank").tolist() == [0, 1]


def test_jumps_to_roots_on_reversed_links(graph):
    result = pagerank(graph, teleport="roots", reverse=True, method="extrapolated")
    assert (
        distance(scores(result, "pagerank"), dense.surfer(PLAIN.T, teleport=np.tile([1.0, 0, 0], 3))) <= 1e-8
    )


def test_relevance_steers_links_and_jumps(graph, files):
    result = pagerank(graph, relevance=files / "relevance.csv")
    assert distance(scores(result, "pagerank"), dense.surfer(PLAIN, relevance=RELEVANCE)) <= 1e-8


@pytest.mark.parametrize(
    ("method", "shards"),
    [
        ("blockrank", 1),
        pytest.param("blockrank", 2, marks=pytest.mark.slow),
        pytest.param("joins", None, marks=pytest.mark.slow),
    ],
)
def test_everything_combines(graph, files, cached_tables, method, shards):
    chances, tables = {"damping": 0.3, "back": 0.1, "stay": 0.05}, cached_tables()
    lists = {"teleport": files / "topics.tsv", "relevance": files / "relevance.csv"}
    with pagerank(
        graph, weighted=True, reverse=True, method=method, shards=shards, tolerance=1e-5, **lists, **chances
    ) as result:
        found = by_topic(result)
    assert result.frame.columns == ["id", "name", "host", "topic", "pagerank"]
    assert list(found) == result.facts["topics"] == list(TOPICS)
    for topic, teleport in TOPICS.items():
        assert (
            distance(found[topic], dense.surfer(LINKS.T, teleport=teleport, relevance=RELEVANCE, **chances))
            <= 1e-5
        )
    assert (result.facts.counts["teleport_matched"], result.facts.counts["teleport_unknown"]) == (5, 2)
    assert "'http://gone.org/'" in result.facts.warnings[0]
    assert "'art'" in result.facts.warnings[1]
    assert cached_tables() <= tables


def test_voting_matches_the_count_of_votes(graph):
    result = pagerank(graph, voting=True, weighted=True)
    assert distance(scores(result, "pagerank"), dense.votes(LINKS, np.ones(9))) <= 1e-8


@pytest.mark.slow
def test_voting_with_votes_by_topic(graph, files):
    found = by_topic(pagerank(graph, voting=True, teleport=files / "topics.tsv"))
    assert max(distance(found[topic], dense.votes(PLAIN, votes)) for topic, votes in TOPICS.items()) <= 1e-8


@pytest.mark.slow
def test_the_topics_of_wikispeedia_match_igraph_and_blend_for_a_query(real_graph, data, tmp_path):
    import igraph

    graph = real_graph("wikispeedia.tsv.gz")
    with gzip.open(data / "links" / "wikispeedia-categories.tsv.gz", "rt") as lines:
        pairs = {(line.split()[0], line.split()[1].split(".")[1]) for line in lines if "\tsubject." in line}
    (topics := tmp_path / "topics.tsv").write_text(
        "".join(f"{name}\t{topic}\n" for name, topic in sorted(pairs))
    )
    result = pagerank(graph, teleport=topics, shards=3)
    found, names = by_topic(result), graph.pages.toPandas().sort_values("id")["name"].tolist()
    peer = igraph.Graph(len(names), np.column_stack(matrix_of(graph).nonzero()), directed=True)
    assert len(found) == 15
    for topic, ranks in found.items():
        assert (
            distance(ranks, peer.personalized_pagerank(reset=[(name, topic) in pairs for name in names]))
            <= 1e-8
        )

    blended = blend(graph, ranks=result.frame, teleport=topics, query="Jazz, blues & MUSIC")
    chances = blended.facts["topic_chances"]
    assert chances["Music"] > 0.95
    assert (
        distance(scores(blended, "pagerank"), sum(chances[topic] * found[topic] for topic in found)) < 1e-12
    )


def test_the_chances_of_topics_are_naive_bayes():
    from webcomm_spark.search.blend import topic_chances

    first, second = (0.9 * 0.2 + 0.1 * 2 / 50) * (0.1 * 4 / 50), (0.1 * 2 / 50) * (0.9 * 0.1 + 0.1 * 4 / 50)
    found = topic_chances(np.array([[2.0, 0, 0, 10], [0, 4, 0, 40]]))
    assert found == pytest.approx(np.array([first, second]) / (first + second))


@pytest.mark.parametrize(
    ("text", "option", "message"),
    [
        ("x.org\ny.org\n", "teleport", "None of the 2 name.*'http://x.org/'"),
        ("a.org\t1\nb.org\t-2\n", "teleport", r"b.org\\t-2.*not a number from 0 up"),
        ("a.org\t0\n", "teleport", "nowhere to jump to"),
        ("a.org\tmusic\n", "relevance", "has topics too"),
    ],
)
def test_a_list_that_cannot_be_used_says_why(graph, tmp_path, text, option, message):
    (tmp_path / "list.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        pagerank(graph, **{option: tmp_path / "list.txt"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"back": 0.1, "stay": 0.05}, "add up to 1, which leaves no chance of a jump"),
        ({"voting": True, "back": 0.1}, "cannot go with --back"),
        ({"method": "extrapolated", "iterations": 3}, "needs --method power"),
    ],
)
def test_options_that_make_no_sense_together_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        pagerank(None, **options)
