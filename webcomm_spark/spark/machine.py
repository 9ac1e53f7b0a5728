"""What local mode needs to know of this machine."""

import os
from pathlib import Path

import psutil

_GIB = 1 << 30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory() -> int:
    """Bytes of memory, within the container's limit if there is one."""
    limits = [Path(path).read_text().strip() for path in _CONTAINER_LIMITS if os.path.exists(path)]
    return min([int(psutil.virtual_memory().total), *(int(limit) for limit in limits if limit.isdigit())])


def heap_size(data_bytes: int | None) -> int:
    """Bytes for the JVM. The kernels run in Python workers, so it leaves them the greater part."""
    most = max(_GIB, int(0.35 * memory()))
    return most if data_bytes is None else min(most, 2 * _GIB + 24 * data_bytes)


def task_slots() -> int:
    """All cores, unless memory cannot feed a worker on each."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(usable, memory() // _GIB))
