"""A real HDFS and YARN on loopback: Hadoop's own four daemons, from the jar `hadoop-client-minicluster`."""

import json
import os
import shutil
import sys
from pathlib import Path
from urllib.parse import unquote, urlparse
from urllib.request import ProxyHandler, build_opener
from xml.sax.saxutils import escape

from benchmarks.cluster import free_port
from tests.system.tools import SPARK_HOME, is_listening, wait_for

_PRINT_JARS = """
from pyspark import SparkConf, SparkContext
SparkContext._ensure_initialized()
print(SparkConf().get("spark.jars"))
"""
_BOUNCY_CASTLE = (
    "org.bouncycastle:bcpkix-jdk18on:1.82"  # the ResourceManager needs it, and the jar leaves it out
)
_JAVA_OPTIONS = ["-Xmx512m", "-XX:TieredStopAtLevel=1", "--add-opens=java.base/java.lang=ALL-UNNAMED"]
_LOGGING = """
rootLogger.level = info
rootLogger.appenderRef.console.ref = console
appender.console.type = Console
appender.console.name = console
appender.console.target = SYSTEM_ERR
appender.console.layout.type = PatternLayout
appender.console.layout.pattern = %d %p %c{1}: %m%n
"""


class Hdfs:
    """A NameNode and a DataNode. A process that has `variables` takes it as its default file system."""

    def __init__(self, processes, folder):
        self.processes, self.folder, self.conf = processes, folder, folder / "conf"
        self.conf.mkdir()
        (folder / "log4j2.properties").write_text(_LOGGING)
        self._class_path = os.pathsep.join([str(self.conf), f"{SPARK_HOME}/jars/*", *self._fetch()])
        port = free_port()
        self.url = f"hdfs://127.0.0.1:{port}"
        self.variables = {"HADOOP_CONF_DIR": self.conf}
        self.configure("core", {"fs.defaultFS": self.url, "hadoop.tmp.dir": folder / "data"})
        servers = (
            "namenode.http-address",
            "datanode.address",
            "datanode.ipc.address",
            "datanode.http.address",
        )
        self.configure("hdfs", {"dfs.replication": 1} | {f"dfs.{name}": "127.0.0.1:0" for name in servers})
        processes.run(self._java("hdfs.server.namenode.NameNode", "-format"), folder)
        namenode = self.serve("hdfs.server.namenode.NameNode")
        wait_for(lambda: is_listening(port), namenode)
        datanode = self.serve("hdfs.server.datanode.DataNode")
        wait_for(lambda: "Successfully sent block report" in (folder / "DataNode.log").read_text(), datanode)

    def dfs(self, *arguments, code=0):
        """What `hdfs dfs` prints."""
        return self.processes.run(self._java("fs.FsShell", *arguments), self.folder, code)[0]

    def admin(self, *arguments):
        self.processes.run(self._java("hdfs.tools.DFSAdmin", *arguments), self.folder)

    def put(self, local, path):
        """Copy a file or folder into the folder `path`, which is made if need be."""
        self.dfs("-mkdir", "-p", path)
        self.dfs("-put", local, path)

    def get(self, path, local):
        self.dfs("-get", path, local)
        return local

    def configure(self, site, values):
        properties = "".join(
            f"<property><name>{name}</name><value>{escape(str(value))}</value></property>\n"
            for name, value in values.items()
        )
        (self.conf / f"{site}-site.xml").write_text(f"<configuration>\n{properties}</configuration>\n")

    def serve(self, main_class, **variables):
        log = self.folder / f"{main_class.rpartition('.')[2]}.log"
        return self.processes.start(self._java(main_class), self.folder, log, **variables)

    def _java(self, main_class, *arguments):
        options = [*_JAVA_OPTIONS, f"-Dlog4j2.configurationFile={self.folder}/log4j2.properties"]
        options.append(f"-Djava.io.tmpdir={self.folder}")
        java = java_home() / "bin" / "java"
        return [java, *options, "-cp", self._class_path, f"org.apache.hadoop.{main_class}", *arguments]

    def _fetch(self):
        """The jars for Spark's own Hadoop version. Spark fetches them, so its settings for a mirror apply."""
        version = next(SPARK_HOME.glob("jars/hadoop-client-api-*")).stem.rpartition("-")[2]
        (self.folder / "print_jars.py").write_text(_PRINT_JARS)
        own = ",".join(f"org.apache.hadoop:hadoop-client-{name}" for name in ("api", "runtime"))
        submit = [SPARK_HOME / "bin" / "spark-submit", "--exclude-packages", own]
        submit += [
            "--packages",
            f"org.apache.hadoop:hadoop-client-minicluster:{version},{_BOUNCY_CASTLE}",
            "print_jars.py",
        ]
        out, _ = self.processes.run(submit, self.folder, SPARK_HOME=SPARK_HOME, PYSPARK_PYTHON=sys.executable)
        return [unquote(urlparse(url).path) for url in out.splitlines()[-1].split(",")]


class Yarn:
    """A ResourceManager and a NodeManager beside an `Hdfs`. Containers have `path` as their PATH."""

    def __init__(self, hdfs, path):
        self._logs, web_port = hdfs.folder / "containers", free_port()
        self._api = f"http://127.0.0.1:{web_port}/ws/v1/cluster"
        servers = ("address", "scheduler.address", "resource-tracker.address", "admin.address")
        site = {f"resourcemanager.{name}": f"127.0.0.1:{free_port()}" for name in servers}
        servers = ("address", "localizer.address", "webapp.address")
        site |= {f"nodemanager.{name}": f"127.0.0.1:{free_port()}" for name in servers}
        site |= {
            "resourcemanager.webapp.address": f"127.0.0.1:{web_port}",
            "resourcemanager.scheduler.class": (
                "org.apache.hadoop.yarn.server.resourcemanager.scheduler.fifo.FifoScheduler"
            ),
            "resourcemanager.nodemanagers.heartbeat-interval-ms": 200,
            "scheduler.minimum-allocation-mb": 256,
            "nodemanager.resource.memory-mb": 12 << 10,
            "nodemanager.log-dirs": self._logs,
            "nodemanager.env-whitelist": "JAVA_HOME,PATH,LANG,SPARK_LOCAL_IP",
            "nodemanager.vmem-check-enabled": "false",  # a JVM reserves far more than it uses
            "nodemanager.disk-health-checker.enable": "false",  # or a disk that is 90% full stops the node
        }
        hdfs.configure("yarn", {f"yarn.{name}": value for name, value in site.items()})
        manager = hdfs.serve("yarn.server.resourcemanager.ResourceManager")
        wait_for(lambda: is_listening(web_port), manager)
        node = hdfs.serve("yarn.server.nodemanager.NodeManager", PATH=path, JAVA_HOME=java_home())
        wait_for(
            lambda: "Registered with ResourceManager" in (hdfs.folder / "NodeManager.log").read_text(), node
        )

    def applications(self):
        """The ResourceManager's reports, oldest first."""
        with build_opener(ProxyHandler({})).open(f"{self._api}/apps") as answer:
            return sorted((json.load(answer)["apps"] or {}).get("app", []), key=lambda found: found["id"])

    def driver_logs(self):
        """What each attempt at the latest application has printed, as `yarn logs` would give it."""
        drivers = sorted(self._logs.glob("application_*"))[-1].glob("container_*_000001")
        return ["".join(file.read_text() for file in sorted(each.glob("std*"))) for each in sorted(drivers)]


def java_home():
    return Path(os.environ.get("JAVA_HOME") or Path(shutil.which("java")).resolve().parents[1])
