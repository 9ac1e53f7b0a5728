"""What local mode needs to know of this machine."""

import glob
import os
import re
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import psutil

from webcomm_spark.runtime.errors import InputError

_LEAST_JAVA = 17
_GIB = 1 << 30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Java(NamedTuple):
    version_text: str

    @property
    def shares_classes(self) -> bool:
        return "sharing" in self.version_text


def require_java() -> Java:
    """Check the Java that Spark's scripts would start."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    mend = f"Install Java {_LEAST_JAVA} or later (such as OpenJDK), and put it on PATH or set JAVA_HOME."
    if java is None:
        where = f"under JAVA_HOME ({home})" if home else "on PATH"
        raise InputError(f"Spark needs Java, and there is no `java` {where}.\n{mend}")
    answer = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
    # The JVM echoes JAVA_TOOL_OPTIONS and the like, which say nothing about its version.
    text = re.sub(r"(?m)^(NOTE: )?Picked up .*\n", "", answer.stderr + answer.stdout)
    version = re.search(r'version "(?:1\.)?(\d+)', text)
    if version is None or int(version[1]) < _LEAST_JAVA:
        found = f"is Java {version[1]}" if version else "does not run"
        raise InputError(f"Spark needs Java {_LEAST_JAVA} or later, and {java} {found}.\n{mend}")
    return Java(text)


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


def size_on_disk(paths: Iterable[str]) -> int | None:
    """The bytes in local files, folders and globs. None if any is elsewhere."""
    total = 0
    for path in paths:
        matches = [path] if os.path.exists(path) else glob.glob(path.removeprefix("file:"))
        if not matches:
            return None
        for match in map(Path, matches):
            total += sum(file.stat().st_size for file in [match, *match.rglob("*")] if file.is_file())
    return total
