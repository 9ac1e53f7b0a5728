"""Choosing how a session reaches a file system other than the disk.

Python reaches object stores directly, on the driver and in the tasks. All else falls back to Hadoop's connector in
the JVM, with Spark's own readers and writers. So does a store that Python cannot use and Hadoop can, as when only
Java trusts its certificate.
"""

import socket
from functools import partial
from queue import Empty, SimpleQueue
from threading import Thread
from weakref import WeakKeyDictionary

from webcomm_spark.core import progress
from webcomm_spark.core.digests import digest
from webcomm_spark.core.errors import WebcommError
from webcomm_spark.file_systems import uris
from webcomm_spark.file_systems.base import DirectFileSystem
from webcomm_spark.file_systems.object_stores.hadoop_keys import NeedsHadoopError
from webcomm_spark.file_systems.object_stores.settings import SCHEMES, object_store
from webcomm_spark.spark.backend import Backend
from webcomm_spark.spark.failures import SESSION_ERRORS
from webcomm_spark.spark.probes import faults_on_executors
from webcomm_spark.spark.resources import is_local

_HADOOP_SECONDS = 10  # Hadoop would retry a store that is down for many minutes

_chosen = WeakKeyDictionary[Backend, dict[str, DirectFileSystem | None]]()


def direct_file_system(backend: Backend, uri: str) -> DirectFileSystem | None:
    """The direct file system of a URI, or None if it needs Hadoop.

    The first path on each store is tried, from the driver and from the tasks.
    """
    root = uris.split(uri)[0]
    scheme = root.partition(":")[0]
    settings = backend.hadoop_settings() if scheme in SCHEMES and not uris.is_web(uri) else {}
    chosen, key = _chosen.setdefault(backend, {}), digest(root, settings)
    if key not in chosen:
        try:
            if scheme not in SCHEMES:
                raise NeedsHadoopError(f"only the JVM can reach {scheme}")
            chosen[key] = _tried(backend, object_store(root, settings), uri)
        except NeedsHadoopError as reason:
            progress.note("storage", f"using Hadoop for {root} (slower), since {reason}")
            chosen[key] = None
    return chosen[key]


def _tried(backend: Backend, store: DirectFileSystem, uri: str) -> DirectFileSystem:
    try:
        backend.on_driver(lambda: store.status(uri))
        if not is_local(backend.spark):
            for fault in faults_on_executors(backend.spark, partial(_failure_to_reach, store, uri)):
                raise OSError(None, fault)  # as when only the driver has credentials
    except OSError as error:
        if not uris.is_web(uri) and _hadoop_reaches(backend, uri):
            raise NeedsHadoopError(f"Python cannot use it: {error.strerror}") from None
        raise
    return store


def _hadoop_reaches(backend: Backend, uri: str) -> bool:
    answers = SimpleQueue[bool]()

    def look() -> None:
        try:
            hadoop = backend.hadoop_file_system(uris.split(uri)[0])
            # Hadoop may take a missing bucket for a missing file, so the path or the root must be there.
            is_reached = backend.on_driver(lambda: bool(hadoop.status(uri) or hadoop.entries(_root_of(uri))))
        except (OSError, WebcommError, *SESSION_ERRORS):
            is_reached = False
        answers.put(is_reached)

    Thread(target=look, daemon=True).start()
    try:
        return answers.get(timeout=_HADOOP_SECONDS)
    except Empty:
        return False


def _root_of(uri: str) -> str:
    return f"{uris.split(uri)[0]}/"


def _failure_to_reach(store: DirectFileSystem, uri: str) -> str | None:
    try:
        store.status(uri)
    except OSError as error:
        return f"the driver reaches it, but an executor on {socket.gethostname()} does not. {error.strerror}"
    return None
