"""Which results `show` and `export` start Spark for."""

import pytest

from tests.report.support import store_run
from webcomm_spark import InputError
from webcomm_spark.cli import with_spark


@pytest.mark.parametrize(
    ("line", "server", "answer"),
    [
        ("show out", "", "PageRank"),
        ("show out --master yarn --conf spark.a=b", "", "PageRank"),
        ("show absent", "", "absent does not exist"),
        ("show absent --master yarn", "", "Spark on yarn"),
        ("show hdfs:/out", "", "Spark on None"),
        ("export out -o a.txt --pagerank hdfs://crawl/ranks", "", "Spark on None"),
        ("show out --remote sc://flag", "sc://variable", "Spark on sc://flag"),
        ("export out -o a.csv", "sc://variable", "Spark on sc://variable"),
        ("show out --master local", "sc://variable", "PageRank"),
    ],
)
def test_spark_reads_what_is_not_on_this_machine(without_spark, tmp_path, monkeypatch, line, server, answer):
    def started(request):
        raise InputError(f"Spark on {request.master or request.remote}")

    store_run(tmp_path / "out")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SPARK_REMOTE", server)
    monkeypatch.setattr(with_spark, "started", started)
    ended = without_spark(*line.split())
    assert answer in ended.out + ended.err
