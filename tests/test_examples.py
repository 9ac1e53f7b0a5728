"""The examples in the public docstrings run as they are written, on the small graph that docs/python.md describes."""

import doctest
import inspect
from itertools import product

import pytest

import webcomm_spark
from webcomm_spark.registry import COMMANDS, PUBLIC, load

FUNCTIONS = {value.__name__: value for value in map(load, PUBLIC.values()) if inspect.isfunction(value)}
FUNCTIONS |= {command.function.__name__: command.function for command in COMMANDS.values()}
WITH_EXAMPLES = FUNCTIONS | {
    name: getattr(webcomm_spark.WebGraph, name) for name in ("from_links", "load", "save")
}
LINKS = [*product(("ann", "bob", "cat"), ("chess", "go", "shogi")), ("go", "chess"), ("shogi", "chess")]


@pytest.fixture(scope="module")
def examples(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    (folder / "links.tsv").write_text(
        "".join(f"http://{a}.example/\thttp://{b}.example/\n" for a, b in LINKS)
    )
    (folder / "topics.tsv").write_text("name\ttopic\nchess.example\tindia\nshogi.example\tjapan\n")
    (folder / "texts.tsv").write_text("url\ttext\ngo.example\tgo rules\nchess.example\tchess rules\n")
    visits = [
        (10, "go"),
        (12, "chess"),
        (600, "go"),
        (602, "chess"),
        (1200, "go"),
        (1202, "chess"),
        (1800, "go"),
    ]
    (folder / "visits.csv").write_text(
        "user,time,url\n"
        + "".join(f"ann,{1_700_000_000 + time},http://{host}.example/\n" for time, host in visits)
    )
    with webcomm_spark.read_links(spark, folder / "links.tsv") as built:
        built.save(folder / "out" / "graph")
    graph = webcomm_spark.WebGraph.load(folder / "out" / "graph")
    with webcomm_spark.find_communities(graph, links="all") as found:
        found.save(folder / "out" / "communities")
    return folder, FUNCTIONS | {"spark": spark, "graph": graph, "WebGraph": webcomm_spark.WebGraph}


@pytest.fixture
def variables(spark, examples, monkeypatch):
    """What the examples can use, with their folder as the working directory of Python and of the JVM."""
    folder, variables = examples
    monkeypatch.chdir(folder)
    hadoop = spark._jvm.org.apache.hadoop.fs
    disk = hadoop.FileSystem.getLocal(spark._jsc.hadoopConfiguration())
    earlier = disk.getWorkingDirectory()
    disk.setWorkingDirectory(hadoop.Path(str(folder)))
    yield variables
    disk.setWorkingDirectory(earlier)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*WITH_EXAMPLES, "package"])
def test_an_example_gives_what_it_shows(variables, name):
    text = WITH_EXAMPLES.get(name, webcomm_spark).__doc__
    outcome = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, dict(variables), name, None, 0)
    )
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_has_every_parameter_and_the_result_and_errors(name):
    text = inspect.getdoc(FUNCTIONS[name])
    parameters, _, rest = text.partition("Parameters\n")[2].partition("Returns\n")
    described = {
        word for line in parameters.splitlines() if " : " in line for word in line.split(" : ")[0].split(", ")
    }
    assert described == set(inspect.signature(FUNCTIONS[name]).parameters)
    assert "Raises\n" in rest
