"""How many cores to plan for. A cluster's executors come one by one, so those that are there need not be all."""

import time
from weakref import WeakSet

from webcomm_spark.spark.backend import Backend

# Dynamic allocation's limit is often far above the cluster's size, or absent. Planning for this many cores costs
# a smaller cluster little.
_MOST_ASSUMED_CORES = 64
_INITIAL_EXECUTORS = (
    "spark.executor.instances",
    "spark.dynamicAllocation.initialExecutors",
    "spark.dynamicAllocation.minExecutors",
)
_LONGEST_WAIT_SECONDS, _QUIET_SECONDS = 30, 3
_settled = WeakSet[Backend]()


def expected_cores(backend: Backend) -> int:
    """The cores that the session has or has asked for. `spark.default.parallelism` overrides both."""
    master = backend.master()
    if master.partition("[")[0] == "local" or backend.setting("spark.default.parallelism"):
        return backend.current_cores()
    limit, cores_each = _number(backend, "spark.cores.max"), _number(backend, "spark.executor.cores")
    if (backend.setting("spark.dynamicAllocation.enabled") or "").strip().lower() == "true":
        # Without that setting, a standalone executor takes all the cores of its worker.
        cores_each = cores_each or (0 if master.startswith("spark://") else 1)
        most = _number(backend, "spark.dynamicAllocation.maxExecutors") * cores_each
        at_start = cores_each * max(_number(backend, key) for key in _INITIAL_EXECUTORS)
        asked = min(filter(None, (most, limit, max(at_start, _MOST_ASSUMED_CORES))))
    elif master.startswith("spark://"):
        # A standalone master grants at once what it can, which may be less than was asked for.
        _wait_for_executors(backend, limit)
        asked = 0
    else:  # YARN and Kubernetes keep a request until they can meet it
        asked = _number(backend, "spark.executor.instances") * (cores_each or 1)
    return max(backend.current_cores(), asked)


def _wait_for_executors(backend: Backend, cores: int) -> None:
    """Wait until they have `cores` cores (0 is no target), or none has joined for a while."""
    count, deadline = backend.executor_count(), time.monotonic() + _LONGEST_WAIT_SECONDS
    if count is None or backend in _settled:
        return
    changed = time.monotonic()
    while (now := time.monotonic()) < deadline:
        if 0 < cores <= count * executor_cores(backend) or (count and now - changed >= _QUIET_SECONDS):
            break
        time.sleep(0.05)
        if (latest := backend.executor_count() or 0) != count:
            count, changed = latest, now
    if count:  # an application that is still queued waits again when it is next asked
        _settled.add(backend)


def executor_cores(backend: Backend) -> int:
    """The least number of cores that each executor has."""
    return _number(backend, "spark.executor.cores") or 1


def _number(backend: Backend, key: str) -> int:
    return int(backend.setting(key) or 0)
