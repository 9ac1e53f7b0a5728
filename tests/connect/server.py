"""A real Spark Connect server on loopback, and a proxy that refuses what managed services refuse."""

import re
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmarks.cluster import free_port
from tests.system.tools import (
    SPARK_HOME,
    UNSHARE,
    Processes,
    can_unshare,
    is_listening,
    quick_jvm_options,
    wait_for,
)


class Server(NamedTuple):
    url: str
    home: Path
    """Its working folder. If the server hides its files, every other process finds that folder empty."""
    files: Path
    """Where tests can reach what the server has in `home`."""
    process: object


@contextmanager
def connect_server(folder, *arguments, hides_files=True, master="local[2]", **variables):
    """`arguments` are for spark-submit."""
    home, files, port = folder / "home", folder / "files", free_port()
    home.mkdir(parents=True)
    command = [SPARK_HOME / "bin" / "spark-submit", "--master", master, "--driver-memory", "2g", *arguments]
    command += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    for key, value in {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.ui.enabled": "false",
        "spark.log.level": "WARN",
        "spark.local.dir": folder,
        "spark.cleaner.periodicGC.interval": "1min",  # as the manual advises
        "spark.sql.shuffle.partitions": 2,
        "spark.driver.defaultJavaOptions": quick_jvm_options(),
    }.items():
        command += ["--conf", f"{key}={value}"]
    if hides_files and can_unshare():
        files.mkdir()
        command = [
            *UNSHARE,
            "sh",
            "-c",
            f'mount --bind "{files}" "{home}" && cd "{home}" && exec "$0" "$@"',
            *command,
        ]
    else:
        files = home
    processes = Processes()
    variables = {"PYSPARK_PYTHON": sys.executable, "PYSPARK_DRIVER_PYTHON": sys.executable} | variables
    try:
        process = processes.start([*command, "spark-internal"], home, folder / "server.log", **variables)
        wait_for(lambda: is_listening(port), process)
        yield Server(f"sc://127.0.0.1:{port}", home, files, process)
    finally:
        processes.end_all()


REFUSABLE = ("checkpoints", "settings", "data sources", "artifacts")


@contextmanager
def refusing(url, *refused):
    """The URL of a proxy for the server, and the set of those `REFUSABLE` things that it has refused so far."""
    import grpc
    from pyspark.sql.connect import proto

    seen = set()

    def kinds(method, message):
        if method == "ExecutePlan":
            command = proto.ExecutePlanRequest.FromString(message).plan.command.WhichOneof("command_type")
            return {"checkpoint_command": "checkpoints", "register_data_source": "data sources"}.get(command)
        if method == "AnalyzePlan":
            return "checkpoints" if proto.AnalyzePlanRequest.FromString(message).HasField("persist") else None
        return {"Config": "settings", "AddArtifacts": "artifacts"}.get(method)

    def is_for_pyspark(message):
        """PySpark itself reads these, and every service answers."""
        operation = proto.ConfigRequest.FromString(message).operation
        return operation.WhichOneof("op_type") in ("get", "get_option") or (
            operation.HasField("get_with_default")
            and all(
                re.search(r"\.connect\.|binaryAsBytes|dataFrameDebugging", pair.key)
                for pair in operation.get_with_default.pairs
            )
        )

    class Proxy(grpc.GenericRpcHandler):
        def service(self, call):
            def forward(requests, context):
                messages, method = list(requests), call.method.rpartition("/")[2]
                kind = kinds(method, messages[0])
                if kind in refused and not (kind == "settings" and is_for_pyspark(messages[0])):
                    seen.add(kind)
                    context.abort(
                        grpc.StatusCode.UNIMPLEMENTED, f"[NOT_SUPPORTED] This service has no {kind}."
                    )
                answers = channel.stream_stream(call.method)(iter(messages))
                context.add_callback(answers.cancel)
                try:
                    yield from answers
                except grpc.RpcError as error:
                    context.set_trailing_metadata(error.trailing_metadata() or ())
                    context.abort(error.code(), error.details())

            return grpc.stream_stream_rpc_method_handler(forward)

    limits = [(f"grpc.max_{what}", 1 << 27) for what in ("send_message_length", "receive_message_length")]
    with grpc.insecure_channel(url.removeprefix("sc://"), limits) as channel:
        proxy = grpc.server(ThreadPoolExecutor(32), [Proxy()], options=limits)
        port = proxy.add_insecure_port("127.0.0.1:0")
        proxy.start()
        try:
            yield f"sc://127.0.0.1:{port}", seen
        finally:
            proxy.stop(0).wait()
