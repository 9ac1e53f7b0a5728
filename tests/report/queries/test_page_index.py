import base64
import gzip
import json
from itertools import accumulate

import networkx as nx
import numpy as np
import pandas as pd

from tests.report.support import opened, store, store_graph
from webcomm_spark.report.queries import page_index
from webcomm_spark.report.queries.rankings import Scores


def test_the_top_pages_of_a_large_graph_have_their_positions_among_all(database, tmp_path, monkeypatch):
    monkeypatch.setattr(page_index, "ALL_PAGES_UP_TO", 7)
    monkeypatch.setattr(page_index, "PAGES_OF_A_LARGER_GRAPH", 4)
    pages = store_graph(tmp_path / "graph", nx.path_graph("abcdefgh", nx.DiGraph), False, None)
    scores = pages.assign(authority=[0.0, 5, 0, 7, 1, 5, 0, 9], hub=[0, 0, 0, np.inf, 3, 2, 0, 0])
    store(tmp_path / "hits", scores, "hits")
    members = pd.concat([pages[:4].assign(community=1), pages[3:5].assign(community=0)])
    store(tmp_path / "communities", members.assign(role="member"), "communities")
    graph, hits, communities = (
        opened(database, tmp_path / name) for name in ("graph", "hits", "communities")
    )

    index = page_index.page_index(
        graph, [(name, Scores(hits, name)) for name in ("authority", "hub")], [communities]
    )

    content = json.loads(gzip.decompress(base64.b64decode(index.data)))
    assert (index.chosen_by, content["names"]) == ("authority", list("bdfh"))
    positions = [
        {
            content["names"][page]: at
            for page, at in zip(ranking["order"], accumulate(ranking["gaps"]), strict=True)
        }
        for ranking in content["rankings"]
    ]
    assert positions == [{"h": 1, "d": 2, "b": 3, "f": 4}, {"f": 2, "b": 4, "h": 7}]
    assert content["communities"][0]["numbers"] == [1, 0, None, None]
