"""Rows that hold a list of links."""

import json

import pandas as pd
import pytest

from tests.ingest.support import anchors, cells, in_blocks, read
from webcomm_spark import InputError
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.tables import json_values
from webcomm_spark.ingest.whole_files import read_file

A, B, C, LONE = (
    "https://a.example/",
    "https://a.example/0,1,b.html",
    "https://a.example/@@view",
    "https://z.example/",
)
LISTS = {A: [B, C], B: [A], C: [A, B], LONE: []}
LINKS = sorted((page, target) for page, targets in LISTS.items() for target in targets)


def items(key="links", write=lambda targets: targets):
    return [{"url": page, "status": 200, key: write(targets)} for page, targets in LISTS.items()]


def json_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def table(rows, separator=","):
    return pd.DataFrame(rows).to_csv(index=False, sep=separator)


FORMS = {
    "JSON Lines": json_lines(items("linked_urls")),
    "JSON array": json.dumps(items()),
    "JSON array, as Scrapy appends": "".join(f"[\n{json.dumps(row)}\n]" for row in items("outlinks")),
    "JSON, indented": json.dumps(items(), indent=2).encode("utf-16"),
    "JSON objects, indented": "\n".join(json.dumps(row, indent=2) for row in items()),
    "JSON object of lists": json.dumps(LISTS, indent=1),
    "objects as items": json_lines(items(write=lambda targets: [{"href": url, "x": [1]} for url in targets])),
    "relative links": json_lines(items(write=lambda targets: [url.removeprefix(A[:-1]) for url in targets])),
    "advertools": json_lines(items("links_url", "@@".join)),
    "advertools as CSV": table(items("links_url", "@@".join)),
    "Scrapy's CSV": table(items(write=",".join)),
    "spaces": table(items(write=" ".join), "\t"),
    "under the name target": table(items("target", " | ".join)).replace("url", "source"),
    "pandas' lists": table(items()),
    "NumPy's arrays": table(items(write=lambda targets: str(targets).replace("', '", "'\n '"))),
    "Spark's arrays": table(items(write=lambda targets: f"[{', '.join(targets)}]")),
    "semicolons": table(items(write=",".join), ";"),
    "tabs": table(items(write=",".join), "\t").replace("\t200", "").replace("\tstatus", ""),
    "item loaders": json_lines({"url": [page], "links": targets} for page, targets in LISTS.items()),
    "pairs of link and text": table(items(write=lambda targets: [(url, "text") for url in targets])),
    "Scrapy's Link objects": table(
        items(write=lambda targets: f"[{', '.join(f'Link(url={url!r}, nofollow=False)' for url in targets)}]")
    ),
    "Python's sets": table(items(write=set)),
    "pandas' missing values": table(items(write=lambda targets: targets or "nan")),
    "PostgreSQL's arrays": table(
        items(write=lambda targets: "{" + json.dumps(targets)[1:-1].replace(" ", "") + "}")
    ),
    "R's vectors": table(
        items(write=lambda targets: f"c({json.dumps(targets)[1:-1]})" if targets else "character(0)")
    ),
    "objects in CSV": table(
        items(write=lambda targets: [{"url": url, "nofollow": False} for url in targets])
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_list_gives_a_link_for_each_item_and_its_page_stays(form, monkeypatch):
    monkeypatch.setattr(json_values, "_LEAST_CHARACTERS", 20)
    reading = read(FORMS[form], block=7)
    assert (reading.links, reading.pages) == (LINKS, set(LISTS))
    assert (reading.rejected, reading.warnings) == ([], [])


def test_parallel_lists_give_anchors_and_nofollow():
    row = {"url": A, "links_url": f"{B}@@{C}@@{LONE}", "links_text": "One, two@@@@x"}
    row |= {"links_nofollow": "False@@False@@True", "nav_links_url": C, "nav_links_text": "Menu"}
    text = json_lines([row, {"url": B, "errors": "timeout"}])
    assert anchors(text) == {(A, B): "One, two", (A, C): ""}
    assert read(text).skipped == {"nofollow": 1}
    assert anchors(text, columns=("url", "nav_links_url")) == {(A, C): "Menu"}


def test_the_fields_of_an_item_do_too():
    links = [{"url": B, "text": "Bee", "nofollow": False}, {"url": C, "text": "x", "nofollow": True}]
    assert anchors(json_lines([{"url": A, "links": links}])) == {(A, B): "Bee"}


def test_lists_that_differ_in_length_are_not_paired():
    rows = [
        {"url": A, "links_url": f"{B}@@{C}", "links_text": "me@@home@@x", "links_nofollow": "False@@False"},
        {
            "url": B,
            "links_url": f"{A}@@{C}@@{LONE}",
            "links_text": "a@@b@@c",
            "links_nofollow": "True@@False",
        },
    ]
    reading = read(json_lines(rows))
    assert anchors(json_lines(rows)) == {(A, B): None, (A, C): None}
    assert [reason for _, reason in reading.rejected] == [
        "a list of weights, types or follow states is not as long as the list of links"
    ]
    assert ["anchors were dropped" in warning for warning in reading.warnings] == [True]


def test_a_list_that_was_shortened_for_display_is_rejected():
    reading = read("url,links\na,['b' ... 'z']\nb,['a']\n")
    assert (reading.links, len(reading.rejected)) == ([("b", "a")], 1)


def test_weights_may_be_a_list_or_one_for_the_row():
    rows = [{"from": "a", "to": ["b", "c"], "weight": [2, 3]}, {"from": "b", "to": ["a", "c"], "weight": 5}]
    assert read(json_lines(rows)).links == [("a", "b", 2), ("a", "c", 3), ("b", "a", 5), ("b", "c", 5)]


def test_the_urls_that_redirect_to_a_page_link_to_it():
    row = {"url": C, "links_url": A, "redirect_urls": f"{A}@@{B}"}
    assert read(json_lines([row])).links == sorted([(A, B), (B, C), (C, A)])


def test_a_third_column_is_a_weight_only_beside_single_links():
    assert read("page,links,n\n1,2,5\n2,1,7\n").links == [("1", "2", 5), ("2", "1", 7)]
    assert read('page,links,count\n1,"2,3",2\n2,1,1\n').links == [("1", "2"), ("1", "3"), ("2", "1")]


def test_advertools_links_of_any_scheme_are_split():
    row = {"url": A, "links_url": f"{B}@@viber:123@@{C}", "links_nofollow": "False@@False@@False"}
    assert read(json_lines([row])).links == sorted([(A, B), (A, "viber:123"), (A, C)])


def test_links_as_they_were_written_are_split_and_resolved():
    text = f'url,links\n{A},"/x,contact.html,{C}"\n{A},"/x,#top"\n'
    assert {target for _, target in read(text).links} == {f"{A}x", f"{A}contact.html", C, f"{A}#top"}


def test_the_separator_is_the_one_that_gives_pages():
    text = "page\tlinks\nParis\tFrance|Washington, D.C.\nFrance\tParis|Seine\nSeine\tParis|France\n"
    assert read(text).pages == {"Paris", "France", "Seine", "Washington, D.C."}


@pytest.mark.parametrize("names", [["[1]", "[2]", "[3]"], [A, f"{A}?u=1,{B}", f"{A}?u=2|{B}"]])
def test_single_names_that_look_like_lists_stay_whole(names):
    links = [(names[0], names[1]), (names[0], names[2])]
    assert read("source\ttarget\n" + "".join(f"{a}\t{b}\n" for a, b in links)).links == links


def test_a_list_or_an_object_beside_a_single_link_does_no_harm():
    rows = [
        {"source": "a", "target": "b", "rel": ["noopener", "noreferrer"], "type": {"id": 1}},
        {"source": "a", "target": "c", "rel": ["noopener", "nofollow"]},
        {
            "source": "b",
            "target": [{"url": "c", "rel": ["ugc"]}, {"uri": "a"}, {"url": "d", "sponsored": True}],
        },
    ]
    assert (read(json_lines(rows[:2])).links, read(json_lines(rows[2:])).links) == (
        [("a", "b")],
        [("b", "a")],
    )


def test_a_url_with_a_url_in_it_is_no_list():
    odd = f"{A}?u=x,{B}"
    text = "source\ttarget\n" + "".join(f"{A}\t{B}{page}\n" for page in range(9)) + f"{A}\t{odd}\n"
    assert odd in read(text).pages


def test_a_long_list_is_expanded_in_parts():
    text = json_lines([{"url": "p" * 16_000, "links": ["1"] * 5000}])
    batches = list(read_file(in_blocks(text), "input", ReadOptions()))
    assert sum(len(rows) for rows in batches if "source" in rows.columns) == 5000
    assert max(rows.nbytes for rows in batches) < 10 << 20


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(items())[:-1], "cut off"),
        (json.dumps(items())[:-20], "not valid JSON from"),
        (json.dumps(items()).replace("200", "2 00"), "not valid JSON from"),
        ('[{"a":' * 50_000, "nested too deeply"),
        ("#-\n# GMT Mon Jan  1 00:00:00 2024\n# \n1 1\n2 {}\n2 0\n", "multiline"),
    ],
    ids=range(5),
)
def test_what_cannot_be_read_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


ADJACENT = {"1": ["2", "3", "4"], "2": ["3"], "3": [], "4": ["1", "2"], "5": []}


@pytest.mark.parametrize(
    "line",
    [
        lambda page, targets: " ".join([page, *targets]),
        lambda page, targets: ",".join([page, *targets, *[""] * (3 - len(targets))]),
        lambda page, targets: f"{page}\t{','.join(targets)}",
        lambda page, targets: f"{page}: {' '.join(targets)}",
        lambda page, targets: f"{page} -> {', '.join(targets)}",
        lambda page, targets: f"{page}\t[{', '.join(targets)}]",
        lambda page, targets: " ".join([page, str(len(targets)), *targets]),
    ],
)
@pytest.mark.parametrize("name", ["{}", "http://a.org/{}"])
def test_adjacency_lists(line, name):
    lists = {name.format(page): list(map(name.format, targets)) for page, targets in ADJACENT.items()}
    reading = read("# made by hand\n" + "\n".join(line(*row) for row in lists.items()))
    assert reading.links == [(page, target) for page, targets in lists.items() for target in targets]
    assert (reading.pages, reading.rejected) == (set(lists), [])


def test_an_adjacency_list_of_names_with_spaces():
    text = "New York\tRome\tSão Paulo\tOslo\nRome\tNew York\nOslo\nSão Paulo\tOslo\tRome\n"
    assert [row["target"] for row in cells(text) if "target" in row][:3] == ["Rome", "São Paulo", "Oslo"]


@pytest.mark.parametrize(
    "text",
    [
        '"a","b","c"\n"b","c"\n"c","a"\n',
        "a: ['b', 'c']\nb: ['c']\nc: ['a']\n",
        "node,neighbors\na,b c\nb,c\nc,a\n",
    ],
)
def test_the_flag_reads_an_adjacency_list_with_quotes_or_a_header(text):
    assert read(text, format="adjlist").links == [("a", "b"), ("a", "c"), ("b", "c"), ("c", "a")]


@pytest.mark.parametrize(
    "text",
    [
        "A\t1.0\tB,C\nB\t1.0\tC\nC\t1.0\tA,B,D\n",
        ";A;B;C\nA;0;1;0\nB;0;0;1\nC;1;0;0\n",
        "0: 1 2 -1\n1: 2 -1\n",
        "1 2:5 3:7\n2 3:1\n",
    ],
)
def test_what_only_looks_like_an_adjacency_list_is_refused(text):
    with pytest.raises(InputError, match="no plain adjacency list"):
        read(text, format="adjlist")


def test_decimal_commas_are_no_adjacency_list():
    assert read("1;2;0,5\n2;3;1\n3;1;2,25\n").links == [("1", "2", 0.5), ("2", "3", 1), ("3", "1", 2.25)]
