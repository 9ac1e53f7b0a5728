"""A standalone master, two workers, an S3 server and a client, each on a host of its own."""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from subprocess import run

from benchmarks.cluster import SPARK_HOME, spark_daemon, wait_for_line
from benchmarks.network import Network
from benchmarks.stores import SERVERS, Bucket, s3_server

WORKERS = ("first", "second")
MASTER_URL = "spark://master:7077"

# It runs on the client, since no other process reaches the store.
_COPY = """
import json, sys
from pyarrow import fs
keys, source, target = json.loads(sys.argv[1])
store = fs.S3FileSystem(
    endpoint_override=keys["fs.s3a.endpoint"], region=keys["fs.s3a.endpoint.region"],
    access_key=keys["fs.s3a.access.key"], secret_key=keys["fs.s3a.secret.key"],
)
systems = [store if "://" in path else fs.LocalFileSystem() for path in (source, target)]
paths = [path.removeprefix("s3a://") for path in (source, target)]
for file in systems[0].get_file_info(fs.FileSelector(paths[0], recursive=True)):
    if file.is_file:
        copy = paths[1] + file.path.removeprefix(paths[0])
        if systems[1] is not store:
            systems[1].create_dir(copy.rpartition("/")[0])
        fs.copy_files(file.path, copy, source_filesystem=systems[0], destination_filesystem=systems[1])
"""


class HostCluster:
    def __init__(self, network: Network, bucket: Bucket, variables: Mapping[str, str]) -> None:
        self.network, self.bucket, self.client = network, bucket, network["client"]
        self.variables = {"SPARK_HOME": str(SPARK_HOME), "AWS_EC2_METADATA_DISABLED": "true", **variables}
        """The environment variables of every host."""
        self._log = network["master"].folder / "log"
        self._daemons = {name: ExitStack() for name in (*WORKERS, "master")}

    def start_master(self) -> None:
        self._start("master", "master.Master", ["--port", 7077])
        wait_for_line(self._log, "ALIVE")

    def start_workers(self, *names: str) -> None:
        """Each offers one core, and the memory of an executor of conf/spark-cluster.conf."""
        registered = self._log.read_text().count("Registering worker")
        for name in names:
            self._start(
                name, "worker.Worker", ["--cores", 1, "--memory", "8g", "--work-dir", "/tmp", MASTER_URL]
            )
        wait_for_line(self._log, "Registering worker", registered + len(names))

    def kill(self, name: str) -> None:
        """End all of Spark's processes on a host."""
        self._daemons[name].close()

    def copy(self, source: object, target: object) -> None:
        """Copy a folder from the client's disk to the store, or back."""
        request = json.dumps([self.bucket.hadoop, str(source), str(target)])
        quiet = ["env", "AWS_EC2_METADATA_DISABLED=true"]
        run([*self.client.prefix, *quiet, sys.executable, "-c", _COPY, request], check=True)

    def _start(self, name: str, role: str, arguments: Sequence[object]) -> None:
        host = self.network[name]
        daemon = spark_daemon(role, arguments, host.folder / "log", name, host.prefix, self.variables)
        self._daemons[name].enter_context(daemon)


@contextmanager
def cluster_of_hosts(
    folder: Path, variables: Mapping[str, str], software: Sequence[Path] = ()
) -> Iterator[HostCluster]:
    names = ["client", "master", *WORKERS, "store"]
    with Network(folder, names, [SERVERS, *software]) as network, ExitStack() as running:
        store = network["store"]
        bucket = running.enter_context(s3_server(store.folder, store.address, store.prefix))
        cluster = HostCluster(network, bucket, variables)
        for name in ("master", *WORKERS):
            running.callback(cluster.kill, name)
        cluster.start_master()
        cluster.start_workers(*WORKERS)
        yield cluster
