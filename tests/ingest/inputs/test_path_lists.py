import gzip

import pytest

from tests.graph.support import links_of
from webcomm_spark import InputError, read_links
from webcomm_spark.ingest.inputs.listing import input_files

SEGMENT = "crawl-data/CC-MAIN-2026-51/segments/1/links"


@pytest.fixture
def crawl(tmp_path):
    """The folder of a crawl in Common Crawl's layout, with 30 files."""
    (tmp_path / SEGMENT).mkdir(parents=True)
    for number in range(30):
        (tmp_path / SEGMENT / f"{number}.tsv").write_text(f"{number}\t{number + 1}\n")
    return tmp_path / "crawl-data" / "CC-MAIN-2026-51"


def test_the_listed_files_are_read_and_no_others(spark, crawl):
    lines = "".join(f"{SEGMENT}/{number}.tsv\n" for number in range(25))
    (crawl / "links.paths.gz").write_bytes(gzip.compress(lines.encode()))
    graph = read_links(spark, crawl / "links.paths.gz")
    assert set(links_of(graph)) == {(str(number), str(number + 1)) for number in range(25)}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_list_may_be_saved_on_windows_and_mix_kinds_of_path(spark, crawl, tmp_path, encoding):
    lines = [
        f"{tmp_path}/{SEGMENT}/1.tsv ",
        "",
        f"file://{tmp_path}/{SEGMENT}/2.tsv",
        "segments/1/links/3.tsv",
    ]
    (crawl / "some.paths").write_text("\r\n".join(lines * 2), encoding)
    files = input_files(spark, crawl / "*.paths")
    assert [file.location.name for file in files] == ["1.tsv", "2.tsv", "3.tsv"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (f"{SEGMENT}/1.tsv\n{SEGMENT}/99.tsv", "99.tsv does not exist"),
        ("crawl-data/other/1.warc.gz", "in no folder above it"),
        (SEGMENT, "is a folder"),
        ("\n", "lists no path"),
    ],
)
def test_a_list_that_does_not_name_files_is_refused(spark, crawl, lines, message):
    (crawl / "bad.paths").write_text(lines)
    with pytest.raises(InputError, match=message):
        input_files(spark, crawl / "bad.paths")
