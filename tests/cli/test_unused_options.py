"""An option that has no effect earns a warning, and the call still works."""

import json

import pandas as pd
import pytest

from tests.ingest.support import in_blocks, response
from webcomm_spark import read_links
from webcomm_spark.cli.arguments import parse
from webcomm_spark.core.unused_options import exempt_from_warnings, unused_options
from webcomm_spark.ingest.request import VISITS, ReadOptions
from webcomm_spark.ingest.whole_files import read_file
from webcomm_spark.registry import STAGE_COMMANDS


def warnings_of(line):
    command, *flags = line.split()
    request, found = parse([command, "in", "-o", "out", *flags]), []
    for stage, options in request.options.items():
        with exempt_from_warnings(request.exempt[stage]):
            found += unused_options(STAGE_COMMANDS[stage].function, options).values()
    return found


@pytest.mark.parametrize(
    ("line", "owner"),
    [
        ("communities --levels 3", "--method dense"),
        ("communities --seed 1", "--method leiden, spectral or eigen"),
        ("communities --top 3", "--method eigen or chart"),
        ("communities --capacity 3", "--method flow"),
        ("communities --cores found --fans 4", "runs without --cores"),
        ("communities --method eigen --fans 4", "--method cores, dense, cooccurrence or lattice"),
        ("communities --method eigen --damping 0.5", "--method spectral"),
        ("communities --method spectral --k 2 --beta 0", "--walk two-step"),
        (
            "communities --method flow --seeds s --flow exact --expansions 2",
            "--flow approximate or hits",
        ),
        (
            "hits --variant salsa --tolerance 0.1",
            "--variant standard, randomized, subspace, host-weighted or multilink",
        ),
        ("hits --variant multilink --follow 0.5", "--variant randomized"),
        ("search --query q --svd-gap 0.2", "runs with --drop-noise"),
        ("related --name a --svd-gap 0.2", "--method lli"),
        ("pagerank --method power --iterations 2 --tolerance 0.1", "runs without --iterations"),
        ("trawl --no-filters --site host", "runs without --no-filters"),
        ("run --no-filters --min-fan-hosts 2", "runs without --no-filters"),
        ("search --roots r --root-size 5", "--method hilltop, or runs without --roots"),
        ("search --query q --method hilltop --shards 2", "--method hits"),
        ("stats --shards 2", "runs with --components"),
    ],
)
def test_the_last_option_is_for_another_method(line, owner):
    assert warnings_of(line) == [f"{line.split()[-2]} has no effect here. It is for {owner}."]


@pytest.mark.parametrize(
    "line",
    [
        "communities --method dense --fans 4 --levels 3 --expansions 2 --links all --shards 2",
        "communities --method spectral --k 2 --walk two-step --beta 0 --damping 0.5 --seed 1 --max-rounds 9",
        "communities --method flow --seeds s --flow hits --expansions 2 --capacity 3 --max-pages 9",
        "run --max-rounds 9 --variant salsa --tolerance 0.1",
    ],
)
def test_options_that_are_used_earn_none(line):
    assert warnings_of(line) == []


def test_only_the_top_of_a_config_file_is_meant_for_other_commands(tmp_path):
    (tmp_path / "c.toml").write_text("damping = 0.5\nseed = 2\n[communities]\nlevels = 3\n")
    found = warnings_of(f"communities --config {tmp_path}/c.toml --seed 1")
    assert [text.split()[0] for text in found] == ["--seed", "--levels"]


def test_the_warning_is_printed_and_stored(webcomm, graph_of, tmp_path):
    graph_of([(0, 1)]).save(tmp_path / "graph")
    ended = webcomm("stats", tmp_path / "graph", "--shards", 2, "-o", tmp_path / "out", "--quiet")
    (stored,) = json.loads((tmp_path / "out" / "_manifest.json").read_text())["warnings"]
    assert ended == (0, "", f"warning: {stored}\n")
    assert stored.startswith("--shards has no effect")


@pytest.mark.parametrize(
    ("data", "request_", "warning"),
    [
        (
            '{"source": "a", "target": "b", "weight": 1}',
            ReadOptions(decimal="comma"),
            "--decimal has no effect on JSON Lines.",
        ),
        (
            "a\tb",
            ReadOptions(keep_nofollow=True),
            "--keep-nofollow has no effect on tables without a follow column.",
        ),
        ("a\tb", ReadOptions(decimal="comma"), "--decimal has no effect on tables without a weight column."),
        (
            "%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n",
            ReadOptions(columns=("2", "1")),
            "--columns has no effect on Matrix Market files.",
        ),
        (
            '1.2.3.4 - - [17/May/2024:12:00:00 +0000] "GET / HTTP/1.1" 200 5\n',
            ReadOptions(VISITS, columns=("1", "2", "3")),
            "--columns has no effect on access logs.",
        ),
    ],
    ids=range(5),
)
def test_options_that_a_text_format_ignores(data, request_, warning):
    assert [text for rows in read_file(in_blocks(data), "file", request_) for text in rows.warnings] == [
        warning
    ]


def test_options_that_parquet_and_archives_ignore(spark, tmp_path):
    pd.DataFrame({"src": [0], "dst": [1]}).to_parquet(tmp_path / "links.parquet")
    (tmp_path / "crawl.warc").write_bytes(response("http://a.org/", "<a href=b>"))
    for name, options in (
        ("links.parquet", {"encoding": "cp1250", "no_text": True}),
        ("crawl.warc", {"columns": "2,1", "link_types": "Image"}),
    ):
        with read_links(spark, tmp_path / name, **options) as graph:
            assert [text.split()[0][2:].replace("-", "_") for text in graph.facts.warnings] == list(options)
