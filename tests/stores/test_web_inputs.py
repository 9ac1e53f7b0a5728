"""Inputs on a web server, laid out as Common Crawl's are."""

import gzip

import pytest

from benchmarks.http_relay import Response
from tests.graph.support import links_of
from tests.stores.mocks import file_response
from webcomm_spark import InputError, read_links
from webcomm_spark.cli.stages import files_fingerprint

PARTS = [f"projects/hyperlinkgraph/2026/host/edges/part-{number}.txt.gz" for number in range(2)]
LIST = "/projects/hyperlinkgraph/2026/host/edges.paths.gz"


@pytest.fixture
def site(serve):
    """Its URL, and its files by their paths."""
    files = {f"/{path}": gzip.compress(f"{number}\t7\n".encode()) for number, path in enumerate(PARTS)}

    def respond(request):
        return file_response(request, files[request.path]) if request.path in files else Response(404)

    return serve(respond), files


def test_a_list_of_paths_is_read_from_the_top_of_its_site(spark, site):
    url, files = site
    files[LIST] = gzip.compress("\n".join(PARTS).encode())
    assert set(links_of(read_links(spark, url + LIST))) == {("0", "7"), ("1", "7")}


def test_a_list_on_a_server_cannot_name_this_machines_files(spark, site, tmp_path):
    url, files = site
    (tmp_path / "private.tsv").write_text("a\tb\n")
    files[LIST] = gzip.compress(str(tmp_path / "private.tsv").encode())
    with pytest.raises(InputError, match="outside the list's bucket or server"):
        read_links(spark, url + LIST)


def test_a_url_that_may_hold_a_secret_is_refused_and_not_repeated(spark, site, tmp_path):
    url, files = site
    signed = f"{url}/{PARTS[0]}?signature=hush"
    (tmp_path / "signed.paths").write_text(signed)
    files[LIST] = f"{PARTS[0]}?signature=hush".encode()
    for given in (
        signed,
        f"{url.replace('//', '//hush@')}/{PARTS[0]}",
        tmp_path / "signed.paths",
        url + LIST,
    ):
        with pytest.raises(InputError, match="may hold a secret") as refusal:
            read_links(spark, given)
        assert "hush" not in str(refusal.value)


def test_a_url_is_asked_for_as_it_is_written(spark, site):
    url, files = site
    files["/2026id_/http://a.org/links.tsv"] = b"1\t2\n"
    assert set(links_of(read_links(spark, f"{url}/2026id_/http://a.org/links.tsv"))) == {("1", "2")}


@pytest.mark.parametrize("has_etag", [True, False])
def test_a_file_without_a_time_is_not_taken_for_unchanged(spark, serve, has_etag):
    content = [b"1\t2\n"]

    def respond(request):
        response = file_response(request, content[0])
        response.headers = {
            key: value
            for key, value in response.headers.items()
            if key.lower() not in ("etag", "last-modified")
        }
        if has_etag:
            response.headers["ETag"] = f'"{content[0].hex()}"'
        return response

    inputs = [f"{serve(respond)}/links.tsv"]
    first = files_fingerprint(spark, inputs, [])
    assert (files_fingerprint(spark, inputs, []) == first) == has_etag
    content[0] = b"1\t3\n"
    assert files_fingerprint(spark, inputs, []) != first


def test_nothing_is_written_to_a_web_server(spark, site, graph_of):
    with pytest.raises(InputError, match="can only be read"):
        graph_of([("a", "b")]).save(f"{site[0]}/graph")
