import csv
import gzip
import json
import os
import re
import shutil
from functools import partial
from xml.etree import ElementTree

import igraph
import networkx as nx
import pandas as pd
import pytest

from tests.report.support import CENTERS, FANS, HOME, HOSTILE, LINKS, add_later_methods, store, store_run
from webcomm_spark import InputError
from webcomm_spark.report.export import export
from webcomm_spark.report.export_formats import networks

read_csv = partial(pd.read_csv, float_precision="round_trip")
read_lines = partial(pd.read_json, lines=True, precise_float=True)
FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", "  =1", "\u00a0=1", "＝1", "-1\n+1"]
PLAIN = ["-12", "a=b", 'a,"b"', "tab\there", "line\nbreak", "é漢"]


def best_first(result, column):
    return pd.read_parquet(result).sort_values([column, "id"], ascending=[False, True])


def labelled_edges(network):
    return {
        (network.nodes[source]["label"], network.nodes[target]["label"]) for source, target in network.edges
    }


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("a.csv", read_csv),
        ("a.TSV", partial(read_csv, sep="\t")),
        ("a.jsonl", read_lines),
        ("a.csv.gz", read_csv),
    ],
)
def test_a_ranking_is_written_best_first_with_every_digit(run, tmp_path, name, read):
    assert export(run / "pagerank", tmp_path / "new" / name) == 27
    assert read(tmp_path / "new" / name).to_dict("records") == best_first(
        run / "pagerank", "pagerank"
    ).to_dict("records")


def test_the_order_and_the_length_can_be_chosen(run, tmp_path):
    assert export(run / "hits", tmp_path / "a.csv", by="hub", top=5) == 5
    assert list(read_csv(tmp_path / "a.csv")["name"]) == list(best_first(run / "hits", "hub")["name"][:5])


def test_a_run_has_its_scores_side_by_side(run, tmp_path):
    shutil.copytree(run / "pagerank", run / "again")
    export(run, tmp_path / "a.csv")
    wanted = best_first(run / "pagerank", "pagerank").merge(pd.read_parquet(run / "hits"))
    wanted["again.pagerank"] = wanted["pagerank"]
    wanted = wanted.merge(pd.read_parquet(run / "graph" / "pages"))
    wanted["fetched"] = wanted["out_degree"] > 0
    assert read_csv(tmp_path / "a.csv").to_dict("records") == wanted.to_dict("records")


def test_a_graph_is_written_as_named_links(run, tmp_path):
    export(run / "graph", tmp_path / "a.csv")
    links = read_csv(tmp_path / "a.csv")
    assert sorted(zip(links["source"], links["target"], strict=True)) == sorted(LINKS)
    assert links["weight"].is_monotonic_decreasing


def test_top_counts_within_each_topic_and_whole_communities(run, tmp_path):
    add_later_methods(run)
    export(run / "topics", tmp_path / "a.csv", top=2)
    assert read_csv(tmp_path / "a.csv")[["topic", "id"]].values.tolist() == [
        ["down", 0],
        ["down", 1],
        ["up", 26],
        ["up", 25],
    ]
    export(run / "communities", tmp_path / "b.csv", top=1)
    assert list(read_csv(tmp_path / "b.csv")["name"]) == FANS[::-1] + CENTERS[::-1]


def test_any_other_result_is_written_as_it_is(tmp_path):
    store(tmp_path / "sample", pd.DataFrame(LINKS, columns=["source", "target"]), "generate")
    export(tmp_path / "sample", tmp_path / "a.csv")
    assert set(read_csv(tmp_path / "a.csv").itertuples(index=False)) == set(LINKS)


def test_formulas_stay_text_for_spreadsheets_and_exact_in_json(tmp_path):
    names = FORMULAS + PLAIN
    run = store_run(tmp_path / "run", [(name, "z") for name in names], [], are_urls=False)
    for ending, delimiter in (("csv", ","), ("tsv", "\t")):
        export(run / "pagerank", tmp_path / f"a.{ending}")
        with open(tmp_path / f"a.{ending}", newline="", encoding="utf-8") as file:
            cells = {row["name"] for row in csv.DictReader(file, delimiter=delimiter)}
        assert cells == {"z", *PLAIN, *(f"'{name}" for name in FORMULAS)}
    export(run / "pagerank", tmp_path / "a.jsonl")
    assert {json.loads(line)["name"] for line in (tmp_path / "a.jsonl").read_bytes().splitlines()} == {
        "z",
        *names,
    }


@pytest.mark.parametrize(("name", "read"), [("a.graphml", nx.read_graphml), ("a.gexf", nx.read_gexf)])
def test_networkx_opens_a_run_its_cores_and_its_communities(run, tmp_path, name, read):
    def exported(result, **options):
        export(result, tmp_path / name, overwrite=True, **options)
        return read(tmp_path / name)

    whole = exported(run)
    assert labelled_edges(whole) == set(LINKS)
    ranks = best_first(run / "pagerank", "pagerank")
    assert dict(whole.nodes("pagerank")) == dict(zip(map(str, ranks["id"]), ranks["pagerank"], strict=True))
    assert labelled_edges(exported(run / "pagerank", top=5)) == set(
        nx.DiGraph(LINKS).subgraph(ranks["name"][:5]).edges
    )
    core = {(fan, center) for fan in FANS for center in CENTERS}
    cores = exported(run / "cores")
    assert labelled_edges(cores) == core
    assert {node["label"] for node in cores.nodes.values() if node["role"] == "fan"} == set(FANS)
    assert labelled_edges(exported(add_later_methods(run) / "communities", top=1)) == core


@pytest.mark.parametrize(
    ("result", "ids"), [("cores", {"label", "core", "edge_core"}), ("", {"label", "weight", "pagerank"})]
)
def test_graphml_keys_have_ids_that_the_schema_allows(run, tmp_path, result, ids):
    shutil.copytree(run / "pagerank", run / "my ranks")
    export(run / result, tmp_path / "a.graphml")
    root = ElementTree.parse(tmp_path / "a.graphml")
    keys = {key.get("id"): key.get("for") for key in root.iterfind("{*}key")}
    assert len(keys) == len(root.findall("{*}key"))
    assert keys.keys() >= ids
    assert all(re.fullmatch(r"[\w.-]+", key) for key in keys)
    for owner in ("node", "edge"):
        assert {keys[value.get("key")] for value in root.iterfind(f".//{{*}}{owner}/{{*}}data")} == {owner}


def test_a_symbolic_link_is_written_through(run, tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "real.csv")
    for top in (1, 2):
        export(run / "pagerank", tmp_path / "link.csv", top=top, overwrite=True)
        assert (tmp_path / "link.csv").is_symlink()
        assert len(pd.read_csv(tmp_path / "real.csv")) == top


def test_igraph_opens_the_graphml(run, tmp_path):
    export(run / "graph", tmp_path / "a.graphml")
    graph = igraph.Graph.Read_GraphML(str(tmp_path / "a.graphml"))
    assert graph.is_directed()
    assert {tuple(graph.vs[edge.tuple]["label"]) for edge in graph.es} == set(LINKS)
    assert sum(graph.es["weight"]) == pd.read_parquet(run / "graph" / "links")["weight"].sum()


@pytest.mark.parametrize("name", ["a.graphml.gz", "a.gexf.gz"])
def test_hostile_names_make_well_formed_xml(hostile_run, tmp_path, name):
    export(hostile_run, tmp_path / name)
    elements = list(ElementTree.fromstring(gzip.decompress((tmp_path / name).read_bytes())).iter())
    assert {HOSTILE[0], HOSTILE[1], HOME} <= {element.get("label", element.text) for element in elements}


def test_a_file_is_replaced_only_on_request_and_only_by_a_whole_one(run, tmp_path, monkeypatch):
    file = tmp_path / "exports" / "a.gexf"
    export(run / "cores", file)
    before = file.read_bytes()
    with pytest.raises(InputError, match="--overwrite"):
        export(run, file)
    monkeypatch.setattr(networks, "MOST_ELEMENTS", 50)
    with pytest.raises(InputError, match="--top N"):
        export(run, file, overwrite=True)
    assert list(file.parent.iterdir()) == [file]
    assert file.read_bytes() == before
    file.chmod(0o600)
    export(run / "cores", file, overwrite=True)
    assert file.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("result", "file", "options", "message"),
    [
        ("pagerank", "a.xlsx", {}, "names no format"),
        ("pagerank", "pagerank/a.csv", {}, "would lie inside"),
        ("pagerank", "graph/_manifest.json/a.csv", {}, "Cannot write"),
        ("hits", "a.csv", {"by": "pagerank"}, "one of authority, hub"),
        ("cores", "a.csv", {"by": "hub"}, "is none"),
        ("topics", "a.gexf", {}, "one row for each page"),
    ],
)
def test_bad_requests_are_explained(run, result, file, options, message):
    with pytest.raises(InputError, match=message):
        export(add_later_methods(run) / result, run / file, **options)
    assert not (run / file).exists()


def test_links_need_the_graph(run, tmp_path):
    shutil.rmtree(run / "graph")
    with pytest.raises(InputError, match="Put that graph at"):
        export(run / "pagerank", tmp_path / "a.gexf")


def test_a_local_path_means_what_it_does_to_the_system(tmp_path):
    ranks = store_run(tmp_path / "out") / "pagerank"
    (tmp_path / "real" / "inner").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "real" / "inner")
    name = os.fsdecode(b"caf\xe9.csv")
    export(ranks, f"{tmp_path}/link/../{name}")
    assert sorted(os.listdir(tmp_path / "real")) == [name, "inner"]
