"""The folder of a run, written by hand with scores from NetworkX and NumPy."""

import json

import networkx as nx
import numpy as np
import pandas as pd

from webcomm_spark.report.stored import StoredResult

FANS = [f"http://fan{number}.example/links" for number in range(3)]
CENTERS = [f"http://center{number}.example/" for number in range(3)]
ARTICLES = [f"http://big.example/page{number:02}" for number in range(20)]
HOME = "http://big.example/"
LINKS = [
    *((fan, center) for fan in FANS for center in CENTERS),
    *((article, HOME) for article in ARTICLES),
    *((ARTICLES[source], ARTICLES[target]) for source in range(20) for target in range(source % 7)
      if source != target),
    (HOME, CENTERS[0]),
    (HOME, ARTICLES[12]),
    (CENTERS[1], HOME),
    (FANS[0], HOME),
]  # fmt: skip
HOSTILE = [
    "<script>document.title='ran'</script>",
    '"><img src=x onerror="document.title=\'ran\'">',
    "javascript:document.title='ran'",
    "data:text/html,<b>x</b>",
    "\x1b[2J\x1b]0;title\x07",
    "two\nlines\u202eback",
    "{{ 7 * 7 }} {members} it's",
]


def store(folder, frame, command, **facts):
    folder.mkdir(parents=True, exist_ok=True)
    if frame is not None:
        for part in range(2):
            frame[part::2].to_parquet(folder / f"part-{part}.parquet", index=False)
    head = {"product": "webcomm", "format_version": 1, "identity": command, "command": command}
    empty = {"parameters": {}, "counts": {}, "seconds": {}, "warnings": []}
    (folder / "_manifest.json").write_text(json.dumps(head | empty | facts))


def opened(database, folder):
    return StoredResult.at(database, database.path(folder))


def store_graph(folder, network, are_urls, titles):
    names = sorted(network)
    pages = pd.DataFrame({"id": range(len(names)), "name": names})
    pages["host"] = pd.array([name.split("/")[2] if are_urls else None for name in names], "string")
    pages["in_degree"] = [network.in_degree(name) for name in names]
    pages["out_degree"] = [network.out_degree(name) for name in names]
    if titles:
        pages["title"] = pages["name"].map(titles).astype("string")
    ids = dict(zip(names, pages["id"], strict=True))
    links = [
        (ids[source], ids[target], float(1 + ids[source] * ids[target] % 3))
        for source, target in network.edges
    ]
    rejected = pd.DataFrame({"row": ["<b>bad</b>"], "file": ["/data/links.tsv"], "reason": ["one column"]})
    tables = {
        "pages": pages,
        "links": pd.DataFrame(links, columns=["src", "dst", "weight"]),
        "rejected": rejected,
    }
    for name, table in tables.items():
        (folder / name).mkdir(parents=True)
        table.to_parquet(folder / name / "part-0.parquet", index=False)
    sizes = {"pages": len(names), "links": len(links), "hosts": pages["host"].nunique()}
    store(
        folder,
        None,
        "ingest",
        counts=sizes
        | {"rows": len(links) + 10, "kept": len(links), "merged": 4, "skipped": 5, "rejected": 1},
        names="url" if are_urls else "opaque",
        skipped_by_reason={"self_link": 5},
        rejected_by_reason={"one column": 1},
        page_content=["title"] if titles else [],
    )
    return pages[["id", "name", "host"]]


def store_run(folder, links=LINKS, cores=((FANS, CENTERS),), are_urls=True, titles=None):
    network = nx.DiGraph(links)
    pages = store_graph(folder / "graph", network, are_urls, titles)
    origin = {"graph": f"file:{folder / 'graph'}", "graph_identity": "ingest"}
    solved = origin | {"history": [0.1, 1e-4, 1e-9], "rounds": 3, "converged": True, "error": 1e-9}
    ranks = pages["name"].map(nx.pagerank(network, tol=1e-14, max_iter=1000))
    options = {"damping": 0.85, "tolerance": 1e-8}
    store(folder / "pagerank", pages.assign(pagerank=ranks), "pagerank", parameters=options, **solved)
    left, _, right = np.linalg.svd(nx.to_numpy_array(network, list(pages["name"])))
    authority, hub = (np.abs(vector) / np.abs(vector).sum() for vector in (right[0], left[:, 0]))
    store(folder / "hits", pages.assign(authority=authority, hub=hub), "hits", **solved)
    rows = [
        (number, role, name)
        for number, sides in enumerate(cores)
        for role, names in zip(("fan", "center"), sides, strict=True)
        for name in names
    ]
    members = pd.DataFrame(rows, columns=["core", "role", "name"]).astype(
        {"core": int, "role": "string", "name": "string"}
    )
    members = members.merge(pages.astype({"name": "string"}))[["core", "role", "id", "name", "host"]]
    store(folder / "cores", members, "trawl", counts={"cores": len(cores)}, complete=True, **origin)
    return folder


def store_hostile_run(folder):
    links = [(fan, center) for fan in HOSTILE[:4] for center in [*HOSTILE[4:], HOME]]
    titles = {HOME: "</a><h1 id='injected'>x</h1>"}
    return store_run(folder, links, [(HOSTILE[:4], [*HOSTILE[4:], HOME])], are_urls=False, titles=titles)


def add_later_methods(folder):
    """A ranking by topic, one with columns of its own, and communities."""
    pages = pd.read_parquet(folder / "pagerank")[["id", "name", "host"]]
    origin = {"graph_identity": "ingest"}
    by_topic = [
        pages.assign(topic="up", pagerank=pages["id"] / 100),
        pages.assign(topic="down", pagerank=1 - pages["id"] / 100),
    ]
    store(folder / "topics", pd.concat(by_topic), "pagerank", **origin)
    store(folder / "trust", pages.assign(spam_mass=pages["id"] % 5 / 10), "trustrank", **origin)
    members = pages.assign(community=(pages["host"] == "big.example").astype(int), score=pages["id"] / 100)
    members["role"] = [
        "fan" if name in FANS else "center" if name in CENTERS else "member" for name in pages["name"]
    ]
    store(folder / "communities", members, "communities", **origin)
    return folder
