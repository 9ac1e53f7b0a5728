"""A process can use classic Spark or Spark Connect, but not both. So every client here is a process of its own."""

import re
import sys
import textwrap

import pytest

from tests.connect.server import connect_server
from tests.every_command import write_inputs
from tests.system.tools import ROOT, WEBCOMM


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One whose files the client cannot see. Put inputs into `server.files`, and name them by relative paths."""
    with connect_server(tmp_path_factory.mktemp("server")) as started:
        yield started


@pytest.fixture
def remote(processes, server, tmp_path):
    """Run the command on the server, from an empty folder. Returns its output and its errors."""
    return lambda *arguments, code=0: processes.run(
        [*WEBCOMM, *arguments], tmp_path, code, SPARK_REMOTE=server.url
    )


@pytest.fixture
def program(processes, server, tmp_path):
    """Run Python as `client.py` does. Returns its output and its errors."""

    def run(text, url=server.url, **variables):
        command = [sys.executable, "-m", "tests.connect.client", url, textwrap.dedent(text)]
        return processes.run(command, tmp_path, PYTHONPATH=ROOT, **variables)

    return run


@pytest.fixture
def site(server, request):
    """A new folder on the server with a small crawl in `inputs`: its relative path, and where the test finds it."""
    name = re.sub(r"\W", "_", request.node.name)
    return name, write_inputs(server.files / name)
