import gzip

import igraph
import numpy as np
import pandas as pd
import pytest

from tests.oracles import matrix, matrix_of, scores
from tests.report.support import store
from tests.without_spark import solved
from webcomm_spark import InputError, harmonic, pagerank
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.rank import hyperloglog
from webcomm_spark.rank.harmonic import HyperBall
from webcomm_spark.report.export import export


def exact(links):
    peer = igraph.Graph(links.shape[0], np.column_stack(links.nonzero()), directed=True)
    return np.array(peer.harmonic_centrality(mode="in", normalized=False))


def estimated(links, registers, seed=0, shards=1):
    columns, outcome = solved(links, HyperBall(links.shape[0], registers, seed), LinkSelection(), shards)
    return columns["harmonic"] * outcome.sums["harmonic"], outcome


@pytest.mark.parametrize("size", [1, 10, 300, 20_000])
def test_a_counter_is_within_its_standard_error(size):
    unions = np.array([hyperloglog.singletons(0, size, 256, seed).max(axis=0) for seed in range(40)])
    errors = hyperloglog.sizes(unions, np.arange(40)) / size - 1
    assert np.sqrt(np.mean(errors**2)) < 1.25 * 1.04 / 16
    assert abs(errors.mean()) < 0.025


def test_a_path_takes_a_round_for_each_link_and_has_the_harmonic_numbers():
    found, outcome = estimated(matrix(6, [(page, page + 1) for page in range(5)]), 4096, shards=3)
    assert found == pytest.approx([0, 1, 3 / 2, 11 / 6, 25 / 12, 137 / 60], rel=0.002)
    assert len(outcome.history) == 6


@pytest.mark.parametrize("name", ["california.tsv.gz", "stanford-cs.tsv.gz"])
def test_real_graphs_are_within_the_stated_error_of_exact_search(real_graph, name):
    links = matrix_of(real_graph(name))
    truth, runs = exact(links), [estimated(links, 256, seed)[0] for seed in range(6)]
    errors = (np.array(runs) - truth) / (truth + 1)
    assert np.sqrt(np.mean(errors**2)) <= 1.04 / 16
    assert estimated(links, 256, shards=5)[0] == pytest.approx(runs[0], rel=1e-12)


def test_the_ranks_file_of_a_host_graph(graph_of, tmp_path):
    links = [("a.org", "www.b.com"), ("c.net", "www.b.com"), ("www.b.com", "10.0.0.1"), ("d.net", "c.net")]
    graph = graph_of(links, level="host")
    result = harmonic(graph, registers=4096, shards=2)
    assert scores(result, "harmonic") == pytest.approx(exact(matrix_of(graph)), rel=0.002)
    result.save(tmp_path / "harmonic")
    pagerank(graph).save(tmp_path / "pagerank")

    assert export(tmp_path / "harmonic", tmp_path / "ranks.txt.gz", pagerank=tmp_path / "pagerank") == 5
    header, *rows = (
        line.split("\t")
        for line in gzip.decompress((tmp_path / "ranks.txt.gz").read_bytes()).decode().splitlines()
    )
    assert header == ["#harmonicc_pos", "#harmonicc_val", "#pr_pos", "#pr_val", "#host_rev"]
    assert [(row[0], row[2], row[4]) for row in rows[:3]] == [
        ("1", "2", "com.b.www"),
        ("2", "1", "10.0.0.1"),
        ("3", "3", "net.c"),
    ]
    assert float(rows[0][1]) == pytest.approx(2.5, rel=0.002)
    with pytest.raises(InputError, match="joins a result of `webcomm harmonic`"):
        export(tmp_path / "pagerank", tmp_path / "other.txt", pagerank=tmp_path / "pagerank")


def test_the_ranks_file_holds_no_formula(tmp_path):
    hosts = pd.DataFrame({"id": [0], "name": ["org.=1+1"], "host": ["org.=1+1"]})
    for command in ("harmonic", "pagerank"):
        store(tmp_path / command, hosts.assign(**{command: 1.0}), command)
    export(tmp_path / "harmonic", tmp_path / "ranks.tsv", pagerank=tmp_path / "pagerank")
    assert (tmp_path / "ranks.tsv").read_text().split()[-1] == "'=1+1.org"


def test_registers_are_a_power_of_two():
    with pytest.raises(InputError, match="power of two"):
        harmonic(None, registers=100)
