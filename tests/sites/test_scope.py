"""Against Spreads that were worked out by hand, and against a plain walk down the tree."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy

from webcomm_spark import InputError, scope

SIZES = {"de": 100, "fr": 200, "it": 100}
LINKING = {"even": (10, 20, 10), "uneven": (30, 10, 0), "local": (40, 0, 0)}
SPREADS = {"cosine": (1, 0.6455, 0.4082), "entropy": (1, 0.3733, 0), "error": (1, 0.5, 0.4)}


@pytest.fixture(scope="module")
def graph(graph_of):
    links = [
        ("http://list.org/", f"http://s{n}.{land}/") for land, size in SIZES.items() for n in range(size)
    ]
    for target, counts in LINKING.items():
        sources = (
            f"http://s{n}.{land}/" for land, count in zip(SIZES, counts, strict=True) for n in range(count)
        )
        links += [(source, f"http://{target}.com/") for source in sources]
    return graph_of(links)


@pytest.mark.parametrize("measure", SPREADS)
def test_each_measure_of_spread_has_its_known_values(graph, measure):
    with scope(graph, spread=measure, min_spread=0) as result:
        rows = {row.host: (row.place, row.power, row.spread) for row in result.frame.collect()}
    assert rows == {
        f"{target}.com": ("world", 0.1, pytest.approx(value, abs=5e-5))
        for target, value in zip(LINKING, SPREADS[measure], strict=True)
    }


def test_country_domains_in_every_display(graph, webcomm, without_spark, tmp_path):
    graph.save(tmp_path / "graph")
    ended = webcomm(
        "scope", tmp_path / "graph", "-o", tmp_path / "scope", "--spread", "cosine", "--min-power", 0.06
    )
    assert "so many pages of 'world' are in 'fr'" in ended.err  # 200 / √(100² + 200² + 100²) is 0.816
    assert without_spark("export", tmp_path / "scope", "-o", tmp_path / "scope.csv").code == 0
    rows = pd.read_csv(tmp_path / "scope.csv")
    assert list(rows) == ["id", "name", "host", "place", "power", "spread"]
    assert rows[["host", "place", "power"]].values.tolist() == [
        ["even.com", "world", 0.1],
        ["local.com", "de", 0.4],
        ["uneven.com", "de", 0.3],
    ]
    assert webcomm("report", tmp_path).code == 0
    for text in (ended.out, without_spark("show", tmp_path).out, (tmp_path / "report.html").read_text()):
        assert "http://local.com/, http://uneven.com/" in text
    last = without_spark("show", tmp_path / "scope", "--host", "local.com").out.splitlines()[-1]
    assert last.split() == ["http://local.com/", "de", "0.4000", "1.000"]


def plain_scope(places, linking, path=()):
    """`places` has the path of each located page."""
    inside = {page for page, own in places.items() if own[: len(path)] == path}
    if not inside & linking:
        return []
    children = sorted({places[page][: len(path) + 1] for page in inside} - {path})
    pages = [{page for page in inside if places[page][: len(child)] == child} for child in children]
    rates = [len(own & linking) / len(own) for own in pages]
    spread = entropy(rates, base=len(rates)) if len(rates) > 1 else float(not rates)
    if spread >= 0.7:
        return [("/".join(path) or "world", len(inside & linking) / len(inside), spread)]
    return [row for child in children for row in plain_scope(places, linking, child)]


def test_a_tree_of_places_from_rows_for_domains_hosts_and_pages(graph_of, tmp_path, cached_tables):
    given = {
        ".no": "Europe/Norway/Oslo",
        "fr": "Europe/France/Paris",
        "lyon.fr": " Europe / France / Lyon",
        "http://a.lyon.fr/0": "Asia/Japan/",
        "JP": "Asia/Japan",
        "www.b.cn": "Asia/China",
        "absent.org": "Asia/Laos",
    }
    (tmp_path / "places.csv").write_text("name,place\n" + "".join(f"{a},{b}\n" for a, b in given.items()))
    hosts = {
        "a.no": ".no",
        "a.fr": "fr",
        "xlyon.fr": "fr",
        "a.lyon.fr": "lyon.fr",
        "a.jp": "JP",
        "b.cn": "www.b.cn",
    }
    rows = {f"http://{host}/{n}": given[row] for host, row in hosts.items() for n in range(3)}
    rows["http://a.lyon.fr/0"] = "Asia/Japan"
    places = {page: tuple(path.replace(" ", "").split("/")) for page, path in rows.items()}
    random = np.random.default_rng(0)
    fans = {f"http://t{n}.org/": set(map(str, random.choice(list(places), 1 + n % 8))) for n in range(60)}
    links = [(fan, target) for target, own in fans.items() for fan in own]
    graph = graph_of([*links, ("http://a.no/0", "http://a.no/1"), ("http://a.cn/", "http://t0.org/")])
    tables = cached_tables()
    with scope(graph, places=tmp_path / "places.csv", spread="entropy", min_spread=0.7, top=2) as result:
        found = {(row.name, row.place): (row.power, row.spread) for row in result.frame.collect()}
    assert found == {
        (target, place): pytest.approx(figures)
        for target, own in fans.items()
        for place, *figures in sorted(plain_scope(places, own), key=lambda row: (-row[1], row[0]))[:2]
    }
    assert {place.count("/") for _, place in found} == {0, 1, 2}
    assert "such as 'absent.org'" in result.facts.warnings[0]
    assert cached_tables() <= tables


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("s0.de", "A"), ("S0.de", "B")], "several places for 's0.de'"),
        ([("s0.de", "A"), ("s1.de", "A/B")], "some pages in 'A' and others in places inside it"),
        ([("s0.de", None)], "no place for 's0.de'"),
        ([("absent.org", "A")], "None of the 1 name.* in --places"),
    ],
)
def test_places_that_make_no_tree_are_refused(spark, graph, rows, message):
    with pytest.raises(InputError, match=message):
        scope(graph, places=spark.createDataFrame(rows, "name string, place string"))


def test_subsites_are_in_the_country_of_their_host(graph_of):
    graph = graph_of(
        [("http://a.fr/~ann/", "http://t.org/"), ("http://a.fr/", "http://u.org/")], level="subsite"
    )
    with scope(graph) as result:
        assert {(row.name, row.place, row.power) for row in result.frame.collect()} == {
            ("t.org", "fr", 0.5),
            ("u.org", "fr", 0.5),
        }


@pytest.mark.parametrize("link", [("http://a.org/", "http://b.com/"), (1, 2)])
def test_a_graph_without_country_domains_needs_places(graph_of, link):
    with pytest.raises(InputError, match="--places FILE"):
        scope(graph_of([link]))
