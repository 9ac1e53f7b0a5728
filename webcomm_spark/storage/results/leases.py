"""One writer at a time, on any file system: each writer leaves a lease file, and then looks for others.

Whoever sees no other goes ahead, which needs no atomic create. A live writer keeps renewing its lease,
so the lease of one that was killed can be told from it without trusting any clock.
"""

import json
import os
import socket
import sys
import threading
import time
import uuid
from contextlib import suppress
from itertools import count
from pathlib import Path

import psutil

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError, WebcommError
from webcomm_spark.spark.failures import SESSION_ERRORS
from webcomm_spark.storage.files.paths import Location

LEASE_PREFIX = "claim-"
RENEW_SECONDS = 5.0
_MISSED_RENEWALS = 6


class Lease:
    def __init__(self, folder: Location, subject: Location) -> None:
        """Lease `subject` by a file in `folder`, or raise if a live run has."""
        self._file, self._subject = folder / f"{LEASE_PREFIX}{uuid.uuid4().hex}", subject
        self._ended = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)
        self._renew(0)
        self._renewer.start()
        try:
            for other_lease in (entry.location for entry in folder.entries_if_any()):
                if other_lease.name.startswith(LEASE_PREFIX) and other_lease.name != self._file.name:
                    self._wait_out(other_lease)
        except BaseException:
            self.release()
            raise

    def confirm(self) -> None:
        if not self._file.exists():
            raise WebcommError(
                f"Another run took {self._subject} over while this one seemed dead. Nothing was published."
            )

    def release(self) -> None:
        self._ended.set()
        self._renewer.join()
        self._file.delete_file()

    def _renew(self, number: int) -> None:
        owner = {
            "host": socket.gethostname(),
            "pid_namespace": _pid_namespace(),
            "pid": os.getpid(),
            "born": psutil.Process().create_time(),
        }
        self._file.write(json.dumps(owner | {"renewal": number}).encode())

    def _keep_renewing(self) -> None:
        for number in count(1):
            if self._ended.wait(RENEW_SECONDS):
                return
            with suppress(WebcommError, *SESSION_ERRORS):
                if self._file.exists():
                    self._renew(number)

    def _wait_out(self, other_lease: Location) -> None:
        first = other_lease.read_if_there()
        busy = InputError(f"Another run is writing {self._subject}. Wait for it, or choose another output.")
        if first is not None and _lives_here(first) is not False:
            progress.note(
                "output", f"waiting to see whether the run that has leased {self._subject} is alive"
            )
            for _ in range(10 * _MISSED_RENEWALS):
                time.sleep(RENEW_SECONDS / 10)
                now = other_lease.read_if_there()
                if now is None:
                    return
                if now != first:
                    raise busy
            if _lives_here(first):  # the holder is alive but suspended, and may resume
                raise busy
        other_lease.delete_file()


def _pid_namespace() -> str:
    """Equal for two processes only if they see each other by their ids. Containers may share a host name."""
    parts = [socket.gethostname(), os.getuid()]
    if sys.platform == "linux":
        parts += [
            Path("/proc/sys/kernel/random/boot_id").read_text().strip(),
            os.readlink("/proc/self/ns/pid"),
        ]
    return " ".join(map(str, parts))


def _lives_here(content: bytes) -> bool | None:
    """Whether the lease's process lives, or None if this process cannot see it."""
    try:
        owner = json.loads(content)
        if owner.get("pid_namespace") != _pid_namespace():
            return None
        process = psutil.Process(owner["pid"])
        return bool(
            abs(process.create_time() - owner["born"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
        )
    except psutil.NoSuchProcess:
        return False
    except (ValueError, psutil.AccessDenied):  # caught in the middle of a renewal, or not ours to see
        return None
