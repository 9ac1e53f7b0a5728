"""Results with side tables, or from a log of visits, in the terminal, `show`, `export` and the report."""

from itertools import combinations, product

import pandas as pd
import pytest

from webcomm_spark.report.show import show


def urls(prefix, count):
    return [f"http://{prefix}{number}.org/" for number in range(count)]


FANS, CENTERS = urls("fan", 5), urls("center", 8)
MISSING = (FANS[0], CENTERS[0])
LINKS = [
    *sorted({*product(FANS, CENTERS)} - {MISSING}),
    *combinations(urls("club", 7), 2),
    (FANS[1], "http://club0.org/"),
]
COMMANDS = {
    "connectivity": ("communities --method connectivity", "connectivity 6, within community 0"),
    "lattice": ("communities --method lattice", "Suggested links"),
    "senses": ("search --query org --cluster matrix --eigenvectors 2", "Clusters of the roots"),
}


@pytest.mark.slow
def test_each_appears_in_every_display(spark, graph_of, webcomm, without_spark, tmp_path):
    graph_of(LINKS).save(tmp_path / "graph")
    visits = (
        f"u{user},{1_700_000_000 + at},http://shop.org/{'ab'[user % 2]}{at}\n"
        for user in range(4)
        for at in range(2)
    )
    (tmp_path / "log.csv").write_text("user,time,url\n" + "".join(visits))
    for folder, (line, expected) in (
        COMMANDS | {"usage": ("usage --k 2", "2 members, 50% of the usage")}
    ).items():
        given, out = tmp_path / ("log.csv" if folder == "usage" else "graph"), tmp_path / folder
        assert expected in webcomm(*line.split(), given, "-o", out).out
        assert expected in show(out)
        assert show(out, spark=spark) == show(out)
        assert without_spark("export", out, "-o", tmp_path / f"{folder}.csv").code == 0
        assert len(pd.read_csv(tmp_path / f"{folder}.csv")) == len(pd.read_parquet(out))

    assert ": club" in show(tmp_path / "connectivity").splitlines()[1]
    assert "Eigenvector communities" in show(tmp_path / "senses", name="center1.org", topic="org")
    assert (
        without_spark("export", tmp_path / "lattice", "--table", "suggested", "-o", tmp_path / "s.csv").code
        == 0
    )
    assert [
        tuple(row)
        for row in pd.read_csv(tmp_path / "s.csv").query("community == 0")[["source", "target"]].values
    ] == [MISSING]
    assert "log of visits" in without_spark("export", tmp_path / "usage", "-o", tmp_path / "u.gexf").err

    assert "warning" not in webcomm("report", tmp_path).err
    page = (tmp_path / "report.html").read_text()
    assert all(expected in page for _, expected in COMMANDS.values())
    assert "http://shop.org/a1" in page
