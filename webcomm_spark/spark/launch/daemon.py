"""A fork server for Python workers in local mode, so that they start with their imports done.

It is started before the JVM, and imports while the JVM starts. Spark then runs this module as its worker daemon.
That process hands its streams and environment to the server, whose fork runs PySpark's own daemon in its place.

On two cores that saves half a second to a second, or 7% of a small command.
"""

import gc
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path

SOCKET_VARIABLE = "WEBCOMM_FORK_SERVER"
_DRIVER_ONLY = ("webcomm_spark.cli", "webcomm_spark.report", "webcomm_spark.__main__")


@contextmanager
def fork_server(path: Path, variables: Mapping[str, str]) -> Iterator[None]:
    """Serve at this path, with the package's modules that this process has imported."""
    modules = [
        name
        for name in sys.modules
        if name.startswith("webcomm_spark.") and not name.startswith(_DRIVER_ONLY)
    ]
    hash_seed = os.environ.get("PYTHONHASHSEED", "0")  # as Spark sets it
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, "-m", __name__, "--serve", str(listener.fileno()), *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            env={**os.environ, **variables, "PYTHONHASHSEED": hash_seed},
            start_new_session=True,  # Ctrl-C is the driver's to handle
        )
    with server:
        try:
            yield
        finally:
            server.kill()


def _serve(listener: socket.socket, modules: list[str]) -> None:
    for module in ("pyspark.worker", *modules):
        import_module(module)
    if "numba" in sys.modules:  # load its runtime, which each worker's first kernel would otherwise do
        with suppress(Exception):  # these are internals of Numba, and workers can do without
            import_module("numba.core.registry").cpu_target.target_context.refresh()
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while listener in select.select([listener, sys.stdin], [], [])[0]:  # stdin ends with the driver
        connection, _ = listener.accept()
        if os.fork() == 0:
            listener.close()
            for number, stream in enumerate(socket.recv_fds(connection, 1, 3)[1]):
                os.dup2(stream, number)
                os.close(stream)
            sys.argv[:], variables, paths = json.loads(connection.makefile().readline())
            os.environ.update(variables)
            sys.path += [path for path in paths if path not in sys.path]
            connection.sendall(b"!")
            _run_pyspark_daemon()
            return
        connection.close()


def _hand_over() -> bool:
    """Wait while a fork of the server does this process's work. False if there is no server."""
    with socket.socket(socket.AF_UNIX) as connection, suppress(OSError, KeyError):
        connection.connect(os.environ[SOCKET_VARIABLE])
        socket.send_fds(connection, [b"?"], [0, 1, 2])
        connection.sendall(json.dumps([sys.argv, dict(os.environ), sys.path]).encode() + b"\n")
        return connection.makefile("rb").read() == b"!"
    return False


def _run_pyspark_daemon() -> None:
    # Spark's zip of PySpark has no compiled files, so every worker would compile its source again.
    unzipped = [path for path in sys.path if not path.endswith((".zip", ".jar"))]
    if all(PathFinder.find_spec(package, unzipped) for package in ("pyspark", "py4j")):
        sys.path[:] = unzipped
    runpy.run_module("pyspark.daemon", run_name="__main__")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        _serve(socket.socket(fileno=int(sys.argv[2])), sys.argv[3:])
    elif not _hand_over():
        _run_pyspark_daemon()
