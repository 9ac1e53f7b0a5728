import pandas as pd

from tests.report.support import opened, store
from webcomm_spark.report.queries.community_map import community_map


def store_table(folder, **columns):
    folder.mkdir()
    pd.DataFrame(columns).to_parquet(folder / "part-0.parquet")


def test_a_map_has_the_best_pages_hosts_parts_and_cores_of_each_community(database, tmp_path):
    """Pages 0 to 7 are community 0, pages 8 and 9 are community 1, and page 10 is alone."""
    pages = pd.DataFrame({"id": range(11), "name": list("abcdefghijk"), "host": list("xxyyyzzzzzw")})
    members = pages.assign(community=[0] * 8 + [1, 1, 2], role="member", score=1.0)
    counts = {"communities": 3, "lone_pages": 1}
    store(tmp_path / "clusters", members, "communities", counts=counts, links_between=[[0, 1, 4], [0, 2, 1]])
    store_table(tmp_path / "clusters" / "_summary", community=[2, 1, 0], size=[1, 2, 8])
    store_table(tmp_path / "clusters" / "_parts", community=[0] * 7, part=range(6, -1, -1))
    store(tmp_path / "pagerank", pages.assign(pagerank=[1.0, 1, 5, 1, 1, 1, 1, 4, 2, 3, 9]), "pagerank")
    # Core 1 has most of its centers in community 1, and the center of core 3 is the lone page.
    centers = {"community": [0, 0, 1, 1, 1, 2, 3], "id": [0, 8, 1, 8, 9, 2, 10], "role": "center"}
    fans = {"community": 0, "id": [8, 9], "role": "fan"}
    store(tmp_path / "cores", pd.concat(map(pd.DataFrame, (centers, fans))), "communities")
    store_table(
        tmp_path / "cores" / "_summary", community=range(4), label=list("pqrs"), strength=[1.0, 2, 3, 4]
    )

    mapped = community_map(*(opened(database, tmp_path / name) for name in ("clusters", "pagerank", "cores")))

    large, small = mapped.communities
    assert mapped.links == [[0, 1, 4]]
    assert (large.summary["size"], large.pagerank, small.pagerank) == (8, 15, 5)
    assert [page.name for page in large.pages] == list("chabde")
    assert [page.name for page in small.pages] == list("ji")
    assert [(host["host"], host["pages"]) for host in large.hosts] == [("y", 3), ("z", 3), ("x", 2)]
    assert ([part["part"] for part in large.parts], large.part_count) == ([0, 1, 2, 3, 4, 5], 7)
    assert [[core["label"] for core in community.cores] for community in (large, small)] == [
        ["r", "p"],
        ["q"],
    ]
