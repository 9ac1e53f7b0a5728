from dataclasses import dataclass

import pytest

from webcomm_spark.spark import cluster_size
from webcomm_spark.spark.cluster_size import expected_cores

STANDALONE, KUBERNETES = "spark://master:7077", "k8s://https://master:6443"
DYNAMIC = {"dynamicAllocation.enabled": "true"}


@dataclass(eq=False)
class Cluster:
    """A session and its clock. An executor of four cores registers at each of the `arrivals`."""

    url: str
    settings: dict
    arrivals: list
    now: float = 0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def master(self):
        return self.url

    def setting(self, key):
        return ({"executor.cores": "4"} | self.settings).get(key.removeprefix("spark."))

    def executor_count(self):
        return sum(arrival <= self.now for arrival in self.arrivals)

    def current_cores(self):
        return int(self.setting("default.parallelism") or max(4 * self.executor_count(), 2))


@pytest.mark.parametrize(
    ("url", "settings", "arrivals", "cores", "waited"),
    [
        ("yarn", DYNAMIC | {"dynamicAllocation.maxExecutors": "2"}, [], 8, 0),
        ("yarn", DYNAMIC | {"dynamicAllocation.maxExecutors": "10000"}, [0], 64, 0),
        ("yarn", DYNAMIC | {"dynamicAllocation.minExecutors": "200"}, [0], 800, 0),
        ("yarn", DYNAMIC, [0] * 20, 80, 0),
        ("yarn", DYNAMIC | {"default.parallelism": "12"}, [0], 12, 0),
        (STANDALONE, DYNAMIC | {"cores.max": "12"}, [], 12, 0),
        (KUBERNETES, {"executor.instances": "5"}, [0, 200], 20, 0),
        (STANDALONE, {"cores.max": "8"}, [5, 7], 8, 7),
        (STANDALONE, {"cores.max": "8"}, [0, 0], 8, 0),
        (STANDALONE, {"cores.max": "64", "executor.instances": "16"}, [5, 7], 8, 10),
        (STANDALONE, {}, [5, 7, 9], 12, 12),
        (STANDALONE, {}, [], 2, 60),  # no executor comes, so each plan waits
    ],
)
def test_the_plan_is_for_the_executors_that_will_come(monkeypatch, url, settings, arrivals, cores, waited):
    cluster = Cluster(url, settings, arrivals)
    monkeypatch.setattr(cluster_size, "time", cluster)
    assert [expected_cores(cluster), expected_cores(cluster)] == [cores, cores]
    assert cluster.now == pytest.approx(waited, abs=0.2)
