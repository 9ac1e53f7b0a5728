"""Lists of pages. Only the choice among a list's readings needs Spark."""

import os
import threading
from itertools import chain

import pytest

from tests.ingest.support import in_blocks
from webcomm_spark.core.facts import Facts
from webcomm_spark.ingest.inputs import pipes
from webcomm_spark.ingest.list_rows import ListNaming, scheme_of
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.side_files import listed_pages
from webcomm_spark.ingest.whole_files import read_file
from webcomm_spark.storage.tables.scratch import Scratch

A, B = "http://a.org/", "http://b.org/x,y"
TELEPORT = scheme_of(["topic"], weighted=True)


def readings(data, as_urls=True, level="page", scheme=TELEPORT):
    """The rows of each reading: a name, a label and a weight, or a name and a problem."""
    found = {}
    for rows in read_file(in_blocks(data), "list", ReadOptions(scheme)):
        assert not rows.unreadable
        for row in ListNaming(as_urls, level).spelled(rows).to_pylist() if len(rows) else ():
            if not row["may_be_header_or_comment"]:
                values = (row["problem"],) if row["problem"] else (row["label"], row["weight"])
                found.setdefault(row["reading"], []).append((row["name"], *values))
    return list(found.values())


@pytest.mark.parametrize(
    "data",
    [
        f"A.org\n{B}#top\n",
        f"# seeds\r\n\r\n  {A}  \r\n#http://old.org/\r\n{B}".encode("utf-16"),
        f'\ufeffURL\n{A}\n"{B}"\n',
        f'{A},,\n,,\n"{B}",,\n',
        f'{{"url": "{A}"}}\n{{"url": "{B}"}}\n',
        f'1,{A}\n2,"{B}"\n',
        f"0\t{A}\n1\t{B}\n",
        f"1.0;{A}\n2.0;{B}\n",
        f"9. {A}\n10. {B}\n",
        f'rank,url\n1,{A}\n5,"{B}"\n',
    ],
)
def test_names_alone(data):
    assert [(A, None, 1), (B, None, 1)] in readings(data)


@pytest.mark.parametrize(
    "data",
    [
        f"{A}\t0.5\tmusic\n{B}\t2\tfine art\n",
        f"music\t{A}\t0.5\nfine art\t{B}\t2\n",
        f'{A},music,0.5\n"{B}",fine art,2\n',
        f"1;{A};0,5;music\n2;{B};2;fine art\n",
        f"My topics\nTopic;Weight;URL\nmusic;0,5;{A}\nfine art;2;{B}\n",
        f"# url\tweight\ttopic\n{A}\t0.5\tmusic\n{B}\t2\tfine art\n",
    ],
)
def test_names_with_weights_and_topics(data):
    assert [(A, "music", 0.5), (B, "fine art", 2)] in readings(data)


@pytest.mark.parametrize("separator", ["\t", ",", ";", " ", ", "])
def test_names_with_topics_and_no_header(separator):
    found = readings(f"a.org{separator}music\nhttp://b.org/x{separator}art\n")
    assert [(A, "music", 1), ("http://b.org/x", "art", 1)] in found


def test_falling_numbers_before_the_names_are_weights_and_rising_ones_are_unclear():
    assert readings(f"  12 {A}\n   3 {B}\n")[-1] == [(A, None, 12), (B, None, 3)]
    for numbers in ((1, 5), (1, 10, 2), (1, 2, 3, 1, 2), (2, 3, 1)):
        text = "".join(f"{number}\t{A}{place}\n" for place, number in enumerate(numbers))
        assert "may be ranks or weights" in readings(text)[-1][0][1]
    assert [weight for *_, weight in readings(f"5 {A}\n1 {B}\n7 {A}c\n")[-1]] == [5, 1, 7]
    assert readings(f"1\t{A}\n5\t{B}\n", scheme=scheme_of(["set"]))[-1] == [(A, None, 1), (B, None, 1)]


def test_words_are_never_cut_at_a_space():
    assert readings("New York\nLos Angeles\n", False) == [[("New York", None, 1), ("Los Angeles", None, 1)]]
    assert len(readings("Apollo 11\nApollo 13\n", False, scheme=scheme_of(["set"]))) == 1


def test_names_are_folded_as_the_graph_is():
    assert readings("https://WWW.a.co.uk/page\n", level="domain") == [[("a.co.uk", None, 1)]]
    whole, split = readings("http://a.org/x,2\n", level="host")
    assert (whole[0][0], split) == ("http://a.org/x,2", [("a.org", None, 2)])


def test_a_weight_that_is_none_is_a_problem():
    ((_, (_, problem)),) = readings(f"url\tweight\n{A}\t1\n{B}\tmany\n")
    assert "not a number from 0 up" in problem
    (name, problem), _ = readings(f"{A};\nb.org;2\n")[-1]
    assert (name, "does not have 2 fields" in problem) == (A, True)


def piped(text):
    reading, writing = os.pipe()
    os.write(writing, text.encode())
    os.close(writing)
    return reading


def test_a_named_pipe_is_read_once_for_each_command(tmp_path):
    os.mkfifo(path := str(tmp_path / "pipe"))
    assert (pipes.is_pipe(path), pipes.is_pipe(tmp_path)) == (True, False)
    for data in (b"a.org\n", b"b.org\n"):
        writer = threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[data])
        writer.start()
        with pipes.keeping_pipes():
            assert [pipes.read_pipe(None, path).data for _ in range(2)] == [data] * 2
        writer.join()


def test_the_graph_chooses_the_reading_of_each_file(graph_of, tmp_path):
    names = ["Apollo", "Apollo 11", "Apollo 13", "Moon", "Name", "New York", "Paris", "Paris, Texas", "7"]
    lists = {
        "Apollo 11\nApollo 13\nApollo 99\n": [("Apollo 11", 1), ("Apollo 13", 1), ("Apollo 99", 1)],
        "Name\nParis, Texas\nMoon\n": [("Name", 1), ("Paris, Texas", 1), ("Moon", 1)],
        "page\nMoon\n": [("Moon", 1)],
        "New York 3\nMoon 0.5\n": [("New York", 3), ("Moon", 0.5)],
        "1,Apollo 11\n2,Moon\n": [("Apollo 11", 1), ("Moon", 1)],
        "7,2\n": [("7", 2)],
    }
    for number, text in enumerate(lists):
        (tmp_path / f"{number}.txt").write_text(text)
    facts = Facts("test")
    with graph_of([("Moon", name) for name in names]) as graph, Scratch() as scratch:
        rows = listed_pages(graph, str(tmp_path), "--trusted", facts, scratch, weighted=True).collect()
    assert sorted((row.name, row.weight) for row in rows) == sorted(chain(*lists.values()))
    assert facts.warnings == ["1 of the 12 names in --trusted are not in the graph, such as 'Apollo 99'"]


def test_a_piped_list_of_bare_hosts_finds_their_pages(graph_of):
    pages = ["https://a.com/", "https://www.a.com/", "http://www.b.com/", "http://c.com/", "https://c.com/"]
    links = [("http://d.com/", page) for page in pages] + [("http://e.com/", "https://c.com/")]
    descriptor = piped("a.com\nb.com\nc.com\nhttp://c.com\nhttp://a.com/\n")
    with graph_of(links) as graph, Scratch() as scratch:
        listed = listed_pages(graph, f"/dev/fd/{descriptor}", "--seeds", Facts("test"), scratch)
        rows = [(row.name, row.id is not None) for row in listed.orderBy("position").collect()]
    os.close(descriptor)
    assert rows == [*((pages[place], True) for place in (0, 2, 4, 3)), ("http://a.com/", False)]
