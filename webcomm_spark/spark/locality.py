"""How long a task waits for the executor that has its cached partition.

Spark cannot set this for one job. But it reads the application's setting again for each stage, so that is changed.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Lock
from typing import Any

from webcomm_spark.spark.failures import SESSION_ERRORS

_KEY = "spark.locality.wait.process"


class _LocalityWait:
    """One for the process, since all its sessions and threads share the application's settings."""

    def __init__(self) -> None:
        self._lock, self._open_blocks = Lock(), 0
        self._usual: str | None = None

    @contextmanager
    def at_least(self, conf: Any, seconds: int) -> Iterator[None]:
        """`conf` is the JVM's SparkConf. The last block to end puts back what was there."""
        with self._lock:
            if not self._open_blocks:
                self._usual = conf.get(_KEY, None)
            current = conf.getTimeAsMs(_KEY, conf.get("spark.locality.wait", "3s")) // 1000
            conf.set(_KEY, f"{max(seconds, current)}s")
            self._open_blocks += 1
        try:
            yield
        finally:
            with self._lock, suppress(*SESSION_ERRORS):
                self._open_blocks -= 1
                if not self._open_blocks and self._usual is None:
                    conf.remove(_KEY)
                elif not self._open_blocks:
                    conf.set(_KEY, self._usual)


LOCALITY_WAIT = _LocalityWait()
