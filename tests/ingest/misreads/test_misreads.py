"""Tables that seem to be misread. Every flag that a message suggests is run."""

import json
import random
import re
import shlex

import pytest

from tests.ingest.support import read
from webcomm_spark import InputError, read_links
from webcomm_spark.core.options import resolve
from webcomm_spark.ingest.ingest import listed


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def suggestions(message):
    return re.findall(r"(?:Pass|or) (--\w+ .*?) (?:if|to) ", message)


def read_with(text, flags):
    words = shlex.split(flags)
    given = {flag.removeprefix("--"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    resolve(read_links, given)  # the command accepts them
    given |= {
        "columns": listed(given.get("columns")),
        "separators": given.get("separators", "").replace(r"\t", "\t"),
    }
    return read(text, **given)


RING = [(page, (page + 1) % 6, (page + 2) % 6) for page in range(6)]
PAIRS = [(1, 2), (2, 3), (3, 1), (1, 3), (3, 2), (2, 1)]
HOSTS = [(f"h{source}.org", f"h{target}.org") for source, target in PAIRS]

# The text, the cause that is named, the first flags that are suggested, and a link that these give.
AMBIGUOUS = {
    "row numbers as weights": (
        lines((*pair, at) for at, pair in enumerate(PAIRS * 3)),
        "ids of the rows",
        "--columns 1,2",
        ("1", "2"),
    ),
    "two separators": (
        lines((f"2001|{source}|{target}", 4) for source, target in HOSTS).replace(" ", "\t"),
        r"sources still hold `\|`, though a tab",
        r"--separators '|\t' --columns 2,3,4",
        ("h1.org", "h2.org", 4),
    ),
    "a comma and a space": (
        lines((f"{source},{target}", 4) for source, target in HOSTS),
        "still hold a",
        "--separators ' ,' --columns 1,2,3",
        ("h1.org", "h2.org", 4),
    ),
    "lists as targets": (
        "a\tb;c\nb\ta;c\nc\ta;b\n",
        "targets still hold `;`",
        "--format adjlist",
        ("a", "c"),
    ),
    "counts as targets": ("apple\t3\npear\t12\nplum\t3\n", "small numbers", "--columns 1,2", ("apple", "3")),
    "counts under the name links": (
        "url,links\nhttp://a.org/,3\nhttp://b.org/,5\nhttp://c.org/,0\n",
        "small numbers",
        "--columns 1,2",
        ("http://a.org/", "3"),
    ),
    "scores as targets": ("1 0.25\n2 0.5\n3 0.25\n", "scores", "--columns 1,2", ("1", "0.25")),
    "labels as targets": (
        "a.org,left\nb.org,right\nc.org,left\n",
        "labels",
        "--columns 1,2",
        ("a.org", "left"),
    ),
    "vertices": ("0,ann\n1,bob\n2,cy\n", "--vertices", "--columns 1,2", ("0", "ann")),
    "pages and then links": (
        lines([(1, "ann"), (2, "bob"), (3, "cy"), *PAIRS]),
        "list of numbered pages, and then links",
        "--format tgf",
        ("ann", "bob"),
    ),
    "a line of counts": (lines([(3, 6), *PAIRS]), "may count", "--format tgf", ("1", "2")),
    "a matrix without its banner": (
        lines([(3, 3, 6), *((*pair, 9) for pair in PAIRS)]),
        "may count",
        "--format mtx",
        ("1", "2", 9),
    ),
    "two tables": (lines(HOSTS + PAIRS), "changes shape", "--columns 1,2", ("1", "2")),
    "two tables, far apart": (lines(PAIRS * 20_000 + HOSTS), "changes shape", "--columns 1,2", ("1", "2")),
    "neighbours as weights": (lines(RING), "ids of pages", "--format adjlist", ("0", "2")),
    "times as weights": (
        lines((*pair, 1_600_000_000 + at * 7) for at, pair in enumerate(PAIRS)),
        "look like times",
        "--columns 1,2",
        ("1", "2"),
    ),
    "four neighbours each": (lines((*row, 5) for row in RING), "4 columns", "--format adjlist", ("0", "5")),
    "a header or a link": ("parent,child\na,b\n", "header or a link", "--columns 'parent,child'", ("a", "b")),
    "a list with an unknown name": (
        json.dumps({"doc": "a", "tags": ["x"], "hyperlinked": ["b"]}),
        "which of the keys",
        "--columns doc,hyperlinked",
        ("a", "b"),
    ),
    "a list of backlinks": (
        json.dumps({"url": "a", "inlinks": ["b", "c"]}),
        "which of the keys",
        "--columns inlinks,url",
        ("b", "a"),
    ),
    "a column of backlinks": (
        'url,inlinks\nb.org,"a.org,c.org"\nc.org,a.org\n',
        "header suggests",
        "--columns 2,1",
        ("c.org", "b.org"),
    ),
    "a column of referrers": (
        "url,referer,status\nhttp://b.org/,http://a.org/,200\n",
        "header suggests",
        "--columns 2,1",
        ("http://a.org/", "http://b.org/"),
    ),
    "counts, and an empty cell": (
        "Address,Title,Outlinks,Depth\nhttp://a.org/,A,3,1\nhttp://b.org/,B,5,1\nhttp://c.org/,C,0,1\nhttp://d.org/,D,,1\n",
        "small numbers|labels",
        "--columns 1,3",
        ("http://a.org/", "3"),
    ),
    "numbered rows": (
        lines((row, row * 389 % 1000, row * 611 % 1000) for row in range(60)),
        "ids of pages",
        "--columns 2,3",
        ("389", "611"),
    ),
    "a table inside another": (lines(HOSTS + PAIRS + HOSTS), "changes shape", "--columns 1,2", ("1", "2")),
    "counts and commas": (lines([(3, 6), *PAIRS], ","), "may count", "--columns 1,2", ("3", "6")),
    "a dynamic network": (
        "% sym dynamic\n1 2 1 5\n1 2 -1 9\n",
        "add and remove",
        "--columns 1,2",
        ("2", "1"),
    ),
    "a matrix without its sizes": (
        "%MatrixMarket matrix coordinate pattern symmetric\n2 1\n",
        "lacks the line",
        "--format spaces",
        ("2", "1"),
    ),
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_an_ambiguous_table_is_refused_with_flags_that_work(case):
    text, cause, flags, link = AMBIGUOUS[case]
    with pytest.raises(InputError, match=cause) as refusal:
        read(text)
    first, *others = suggestions(str(refusal.value))
    assert first == flags
    assert link in read_with(text, first).links
    for other in others:
        assert read_with(text, other).links


def test_a_second_header_with_the_ends_swapped_is_refused():
    with pytest.raises(InputError, match="second header"):
        read("source,target\n1,2\ntarget,source\n3,4\n")


def test_a_refusal_shows_the_first_rows_as_they_were_understood():
    with pytest.raises(InputError, match=r"links:\n  '0' -> '1', weight 2\n  '1' -> '2', weight 3\n"):
        read(lines(RING))


CHANCE = random.Random(0)
ODD = {
    "years after titles": (lines([*zip("abcd", "bcda", strict=True), *PAIRS]), "changes shape"),
    "rows of two lengths": ("1 2\n2 3 4\n3 4\n4 1 2\n5 1\n", "differ in length"),
    "named columns": ("source,target\napple,3\npear,12\nplum,3\n", "small numbers"),
    "triples of ids": (lines(CHANCE.choices(range(50), k=3) for _ in range(200)), "ids of pages"),
    "names with bars": (lines((f"p|{a}x", f"p|{b}x") for a, b in PAIRS).replace(" ", "\t"), "still hold"),
    "one name in quotes": (
        'Help\tMusic\nMusic\tHelp\nMusic\t"Help"\n',
        """such as "Help". Pass --quotes literal""",
    ),
}


@pytest.mark.parametrize("case", ODD)
def test_an_odd_table_is_read_with_a_warning(case):
    text, cause = ODD[case]
    (warning,) = read(text).warnings
    assert cause in warning
    for flags in suggestions(warning):
        assert read_with(text, flags).links


@pytest.mark.parametrize(
    "text",
    [
        lines((*pair, at % 3 + 1) for at, pair in enumerate(PAIRS * 5)),
        lines((page, (page + 1) % 40, 1 + page % 4) for page in range(40)),
        lines([("Lee, Ann", "Ng, Bo"), ("Ng, Bo", "Li, Cy"), ("Li, Cy", "Lee, Ann")], "\t"),
        lines(((f"http://a.org/0,{a},0.html;s=1", f"http://a.org/0,{b},0.html;s=1") for a, b in PAIRS), "\t"),
        lines([(1999, name) for name in "abcde"] + [("Amazon.com", name) for name in "abcde"], "\t"),
        lines((source, target + 10) for source, target in PAIRS),
    ],
    ids=range(6),
)
def test_a_sound_table_passes_in_silence(text):
    reading = read(text)
    assert (len(reading.links), reading.warnings) == (text.count("\n"), [])


def test_no_real_graph_shows_a_sign(data):
    tables = [
        path for path in (data / "links").glob("*.tsv.gz") if not re.search("pages|categories", path.name)
    ]
    tables += [
        *(data / "exports").glob("[sw]*"),
        data / "exports/example_arcs",
        data / "ldbc/example-directed.e",
    ]
    assert len(tables) >= 12
    assert {path.name: read(path.read_bytes()).warnings for path in tables} == {
        path.name: [] for path in tables
    }


def test_a_graph_without_paths_is_warned_of(spark, write):
    pairs = [(f"old{page}", f"new{page}") for page in range(8)]
    for more, warnings in (([], 1), ([("new1", "old2")], 0)):
        with read_links(spark, write("links", lines([("from", "to"), *pairs, *more]))) as graph:
            assert ["No target is ever a source" in text for text in graph.facts.warnings] == [
                True
            ] * warnings
