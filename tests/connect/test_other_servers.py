"""Servers that lack webcomm or its libraries, that reach S3, or that go away."""

import sys
import sysconfig
from pathlib import Path

import pytest

from tests.connect.server import connect_server, refusing
from tests.connect.test_connect import PAIR, scores
from tests.system.tools import PATIENCE, WEBCOMM, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    """A server, and the folder that is all its Python's site-packages: links to every library, but no webcomm."""
    folder = tmp_path_factory.mktemp("bare")
    packages = folder / "packages"
    packages.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "webcomm" not in entry.name:
            (packages / entry.name).symlink_to(entry)
    python = folder / "python"
    python.write_text(f'#!/bin/sh\nPYTHONPATH="$PYTHONPATH:{packages}" exec "{sys.executable}" -S "$@"\n')
    python.chmod(0o755)
    variables = {"PYSPARK_PYTHON": python, "PYSPARK_DRIVER_PYTHON": python, "PYTHONPATH": ""}
    with connect_server(folder, XDG_CACHE_HOME=folder / "cache", **variables) as server:
        (server.files / "links.csv").write_text("a.org,b.org\n")
        yield server, packages


def rank(processes, folder, url, output, code=0):
    command = [*WEBCOMM, "run", "links.csv", "-o", output, "--stages", "pagerank", "--remote", url]
    return processes.run(command, folder, code)[1]


def test_a_server_without_webcomm_that_refuses_files_is_told_what_to_install(processes, bare, tmp_path):
    with refusing(bare[0].url, "artifacts") as (url, _):
        assert "pip install --force-reinstall --no-deps webcomm_spark-" in rank(
            processes, tmp_path, url, "no", 2
        )


def test_a_missing_library_is_named(processes, bare, tmp_path):
    server, packages = bare
    (record,) = packages.glob("ada_url-*")
    hidden = record.rename(tmp_path / "record")
    try:
        assert "pip install 'ada-url>=4'\n" in rank(processes, tmp_path, server.url, "no", 2)
    finally:
        hidden.rename(record)


@pytest.mark.parametrize("installed", ["none", "another"])
def test_webcomm_is_sent_to_the_server(processes, bare, tmp_path, installed):
    server, packages = bare
    if installed == "another":
        (packages / "webcomm_spark").mkdir()
        (packages / "webcomm_spark" / "__init__.py").write_text("raise RuntimeError('another version')")
    assert "sending webcomm" in rank(processes, tmp_path, server.url, installed)
    assert scores(server.files / installed / "pagerank") == PAIR


def test_a_server_that_dies_is_named_and_nothing_is_published(processes, bare, tmp_path):
    """Last, since it ends the server."""
    server, _ = bare
    command = [*WEBCOMM, "generate", "--pages", 5_000_000, "-o", "lost", "--remote", server.url]
    client = processes.start(command, tmp_path)
    wait_for(lambda: any(server.files.glob(".lost.work/new-*")), client)
    processes.kill(server.process)
    assert "The session with the Spark Connect server was lost" in client.communicate(timeout=PATIENCE)[1]
    assert client.returncode == 1
    assert not (server.files / "lost").exists()
