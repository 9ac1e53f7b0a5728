"""One random graph, in every format and saved form. Then the same files, damaged at random."""

import csv
import io
import json
import random

import networkx as nx
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.graph.support import links_of, names_of
from tests.ingest.support import gzipped, read, response, zipped
from tests.ingest.tables.test_saved_forms import COMPRESSORS, workbook
from tests.ingest.test_crawls import page as html
from webcomm_spark import InputError, read_links
from webcomm_spark.ingest.archives import archive_source as archives
from webcomm_spark.ingest.tables.lines import Stripe
from webcomm_spark.storage.streams.splits import Stream


def by_networkx(writer, **options):
    def write(graph):
        writer(graph, data := io.BytesIO(), **options)
        return data.getvalue().decode()

    return write


def delimited(header, row, **options):
    def write(graph):
        csv.writer(text := io.StringIO(), **options).writerows(
            [header, *(row(*link) for link in graph.edges)]
        )
        return text.getvalue()

    return write


def pages(graph, key="links", join=list):
    return [{"url": page, key: join(graph[page])} for page in graph]


def pages_as_csv(graph, key, join):
    csv.writer(text := io.StringIO()).writerows(
        [("url", key), *(row.values() for row in pages(graph, key, join))]
    )
    return text.getvalue()


def numbered(graph):
    ids = {page: number for number, page in enumerate(graph, 1)}
    listed = [f"{number} {page}" for page, number in ids.items()]
    return listed, [f"{ids[source]} {ids[target]}" for source, target in graph.edges]


def matrix_market(graph):
    scipy.io.mmwrite(
        data := io.BytesIO(), nx.to_scipy_sparse_array(graph, sorted(graph, key=int)), symmetry="general"
    )
    return data.getvalue().decode()


OF_LINKS = {
    **{
        f"separator {mark!r}": delimited(("from", "to"), lambda *link: link, delimiter=mark)
        for mark in "\t,;| "
    },
    "Gephi": delimited(
        ("Source", "Target", "Type"), lambda *link: (*link, "Directed"), quoting=csv.QUOTE_ALL
    ),
    "Ahrefs": delimited(
        ("Referring page URL", "Target URL", "Type", "UGC"), lambda *link: (*link, "text", False)
    ),
    "JSON Lines": lambda graph: "\n".join(json.dumps({"src": a, "dst": b}) for a, b in graph.edges),
    "JSON": lambda graph: json.dumps([{"src": a, "dst": b} for a, b in graph.edges]),
    "NetworkX's edge list": by_networkx(nx.write_edgelist),
    "KONECT": lambda graph: "% asym unweighted\n" + "".join(f"{a} {b}\n" for a, b in graph.edges),
}
WITH_LONE_PAGES = {
    "Scrapy's JSON Lines": lambda graph: "\n".join(map(json.dumps, pages(graph))),
    "Scrapy's JSON": lambda graph: json.dumps(pages(graph), indent=1),
    "pandas' lists": lambda graph: pages_as_csv(graph, "links", list),
    "advertools": lambda graph: pages_as_csv(graph, "links_url", "@@".join),
    "JSON object of lists": lambda graph: json.dumps(nx.to_dict_of_lists(graph)),
    "adjacency list": by_networkx(nx.write_adjlist),
    "GraphML": by_networkx(nx.write_graphml),
    "GEXF": by_networkx(nx.write_gexf),
    "GML": by_networkx(nx.write_gml),
    "Pajek": by_networkx(nx.write_pajek),
}
WRITERS = OF_LINKS | WITH_LONE_PAGES
FOR_NUMBERS = {"Matrix Market": matrix_market}
FOR_WORDS = {
    "TGF": lambda graph: "\n#\n".join(map("\n".join, numbered(graph))),
    "counted pages and links": lambda graph: "\n".join(
        [f"{len(graph)} {graph.size()}", *(line for part in numbered(graph) for line in part)]
    ),
}
SAVED = {
    "plain": str.encode,
    "CRLF": lambda text: text.replace("\r\n", "\n").replace("\n", "\r\n").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "zip": lambda text: zipped(graph=text),
    **{name: lambda text, pack=pack: pack(text.encode()) for name, pack in COMPRESSORS.items()},
}
NAMES = ["{}", "página_{}", "https://h{0}.example.org/é/{0}?a=1&b=2"]


def graph_of(links, name):
    graph = nx.DiGraph()
    graph.add_nodes_from(name.format(page) for page in range(1, 13))
    graph.add_edges_from((name.format(source), name.format(target)) for source, target in sorted(links))
    return graph


@settings(max_examples=20)
@given(
    st.sets(st.tuples(*[st.integers(1, 12)] * 2), min_size=1, max_size=40),
    st.sampled_from(NAMES),
    st.randoms(use_true_random=True),
)
def test_a_graph_comes_back_from_every_format(links, name, chance):
    graph = graph_of(links, name)
    writers = WRITERS | (FOR_NUMBERS if name == "{}" else FOR_WORDS)
    files = {form: SAVED[chance.choice(list(SAVED))](write(graph)) for form, write in writers.items()}
    files["workbook"] = workbook(Links=[("source", "target"), *graph.edges])
    for form, data in files.items():
        reading = read(data, block=chance.randrange(1, 500))
        assert ([link[:2] for link in reading.links], reading.rejected) == (sorted(graph.edges), []), form
        assert reading.pages == set(graph) or form in (*OF_LINKS, "workbook"), form


def random_links(chance):
    return {(chance.randint(1, 12), chance.randint(1, 12)) for _ in range(15)}


def warc(graph):
    return gzipped(*(response(url, html(*graph[url])) for url in graph))


def wacz(graph):
    return zipped(**{"archive/data.warc.gz": warc(graph), "datapackage.json": "{}"})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_graph_comes_back_from_parquet_and_from_crawls(spark, write, tmp_path, seed):
    graph = graph_of(random_links(random.Random(seed)), "http://h{0}.example.org/{0}.html")
    for url in graph:
        write(f"mirror/{url.removeprefix('http://')}", html(*graph[url]))
    paths = [
        write("lists", pd.DataFrame(pages(graph)).to_parquet()),
        write("warc", warc(graph)),
        write("wacz", wacz(graph)),
        tmp_path / "mirror",
    ]
    for path in paths:
        with read_links(spark, path, keep_self_links=True) as found:
            assert (set(links_of(found)), set(names_of(found))) == (set(graph.edges), set(graph)), path.name


MUTATIONS = 40


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        at, other = chance.randrange(len(data) + 1), chance.randrange(len(data) + 1)
        size = chance.choice([0, 1, 1, 8, len(data)])
        noise = bytes(chance.choices(b"\0\xff\t\n ,;|\"'\\[]{}<>#%@:-.019a", k=chance.randint(0, 3)))
        data[at : at + size] = chance.choice([noise, data[other : other + 20]])
    return bytes(data)


@pytest.mark.parametrize("form", [*WRITERS, *FOR_NUMBERS, *FOR_WORDS, "workbook"])
def test_a_damaged_file_gives_links_or_an_explanation(form):
    chance = random.Random(form)
    links = random_links(chance)
    for _ in range(MUTATIONS):
        graph = graph_of(links, "{}" if form in FOR_NUMBERS else chance.choice(NAMES))
        if form == "workbook":
            data = workbook(Links=[("source", "target"), *graph.edges])
        else:
            text = (WRITERS | FOR_NUMBERS | FOR_WORDS)[form](graph)
            data = SAVED[chance.choice(["plain"] * 20 + list(SAVED))](text)
        try:
            assert all(source and target for source, target, *_ in read(mutated(data, chance)).links)
        except InputError as error:
            assert str(error).startswith("input")  # noqa: PT017


def test_a_damaged_wacz_file_gives_its_own_pages_or_an_explanation():
    chance = random.Random("wacz")
    graph = graph_of(random_links(chance), "http://example.org/{}")
    for _ in range(5 * MUTATIONS):
        stream = Stream("input", True, iter([mutated(wacz(graph), chance)]))
        try:
            batches = list(archives._parse(iter, Stripe(), [stream]))
        except InputError as error:
            assert str(error).startswith("input")  # noqa: PT017
        else:
            assert {url for batch in batches for url in batch["url"].drop_null().to_pylist()} <= set(graph)
