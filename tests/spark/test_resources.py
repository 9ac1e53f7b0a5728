from types import SimpleNamespace

import pytest

from webcomm_spark.spark import resources


@pytest.mark.parametrize(
    ("overhead", "cpus", "expected"),
    [
        ("6Gi", "1", (8, 3 << 30, 1)),
        ("6GiB", "2", (4, 6 << 30, 2)),
        ("8gb", "0.5", (16, 2 << 30, 1)),
        ("8192", "1", (8, 4 << 30, 1)),
    ],
)
def test_sizes_and_cores_are_read_as_spark_reads_them(monkeypatch, overhead, cpus, expected):
    settings = {
        "spark.executor.memoryOverhead": overhead,
        "spark.task.cpus": cpus,
        "spark.executor.cores": "2",
    }
    backend = SimpleNamespace(setting=settings.get, master=lambda: "yarn")
    monkeypatch.setattr(resources, "backend_of", lambda _: backend)
    monkeypatch.setattr(resources, "parallelism", lambda _: 8)
    assert resources.resources_of(None)[:3] == expected
