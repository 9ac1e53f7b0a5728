import numpy as np
import pandas as pd
import pytest

from tests.report.support import opened, store
from webcomm_spark.report.queries.rankings import Scores, standing_of, top_rankings, topics_of


@pytest.fixture
def scores(tmp_path):
    random = np.random.default_rng(1)
    pages = pd.DataFrame({"id": range(600), "name": map(str, range(600))})
    pages["host"] = random.zipf(1.4, 600).astype(str)
    pages["topic"] = random.choice(["it's", "b", "é"], 600)
    pages["smooth"] = np.where(pages["id"] % 7 == 0, None, random.pareto(1, 600)).astype(float)
    pages["tied"] = random.integers(0, 4, 600) / 4
    store(tmp_path, pages, "pagerank")
    return pages


@pytest.mark.parametrize("topics", [["b"], ["b", "it's"]])
def test_top_pages_and_hosts_agree_with_pandas(database, scores, tmp_path, topics):
    result = opened(database, tmp_path)
    rankings = top_rankings([Scores(result, column, topics) for column in ("smooth", "tied")], 10, True)
    assert [(ranking.column, ranking.topic) for ranking in rankings] == [
        (column, topic) for column in ("smooth", "tied") for topic in topics
    ]
    for ranking in rankings:
        rows = scores[scores["topic"] == ranking.topic]
        best = rows.sort_values([ranking.column, "id"], ascending=[False, True])[:10]
        assert [page.id for page, _ in ranking.pages] == list(best["id"])
        hosts = rows.groupby("host").agg(
            score=(ranking.column, "sum"), id=("id", "min"), pages=("id", "size")
        )
        hosts = hosts.sort_values(["score", "id"], ascending=[False, True])[:10]
        assert [(host.name, host.pages) for host in ranking.hosts] == list(hosts["pages"].items())
        assert [host.score for host in ranking.hosts] == pytest.approx(list(hosts["score"]))


def test_a_score_that_is_null_or_nan_is_not_ranked(database, tmp_path):
    values = pd.arrays.FloatingArray(np.array([np.nan, 0.5, 0, 0.75]), np.array([False, False, True, False]))
    pages = pd.DataFrame({"id": range(4), "name": list("abcd"), "host": "h", "trust": values})
    store(tmp_path, pages, "trustrank")
    result = opened(database, tmp_path)
    (ranking,) = top_rankings([Scores(result, "trust", topics_of(result))], 10, True)
    assert [(page.name, score) for page, score in ranking.pages] == [("d", 0.75), ("b", 0.5)]
    assert ranking.hosts == [("h", 4, 1.25)]
    assert standing_of(Scores(result, "trust"), "b").position == 2
