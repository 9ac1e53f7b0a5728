"""A session of Spark Connect: the driver is a server elsewhere, which may refuse what classic Spark allows."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from typing import Any, TypeVar, cast
from uuid import uuid4

import pyspark
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.file_systems.base import FileSystem
from webcomm_spark.spark.backend import Backend, RunningStage
from webcomm_spark.spark.connect.driver_calls import DriverCalls
from webcomm_spark.spark.connect.installation import prepare_workers
from webcomm_spark.spark.connect.local_checkpoints import RemoteCheckpoints
from webcomm_spark.spark.connect.server_hadoop import ServerHadoop
from webcomm_spark.spark.failures import explained, is_disconnection
from webcomm_spark.spark.jars import graphframes_artifact

T = TypeVar("T")

_WEBCOMM_PREFIX = "spark.webcomm."


class ConnectBackend(Backend):
    is_remote = True

    def __init__(self, spark: SparkSession) -> None:
        super().__init__(spark)
        require_connect_client()
        self._refused: set[str] = set()
        self._kept_on_client: dict[str, str | None] = {}
        """The settings of webcomm itself that the server has refused to keep."""
        self._hadoop_settings: dict[str, str] = {}
        """The Hadoop settings that this client has made. The server does not reveal one that holds a secret."""
        self._site_settings: dict[object, dict[str, str]] = {}
        self._master = self.setting("spark.master") or ""  # read first, since a session can overwrite the key
        self._checkpoints = RemoteCheckpoints(spark, self.setting)
        self._driver = DriverCalls(spark, self)
        with explained():
            prepare_workers(spark, self._driver)

    def current_cores(self) -> int:
        # Spark cuts a range into as many partitions as it has cores, and its plan says so without a job.
        numbers = f"range({1 << 20})"
        plan = self.spark.sql(f"EXPLAIN SELECT * FROM {numbers}").collect()[0][0]
        if planned := re.search(r"splits=(\d+)", plan):
            return int(planned[1])
        return int(self.spark.sql(f"SELECT max(spark_partition_id()) + 1 FROM {numbers}").collect()[0][0])

    def executor_count(self) -> None:
        return None

    def can_pin_tasks(self) -> bool:
        return False

    def pinning_tasks(self, seconds: int) -> AbstractContextManager[None]:
        return nullcontext()

    def master(self) -> str:
        return self._master

    def setting(self, key: str) -> str | None:
        if key in self._kept_on_client:
            return self._kept_on_client[key]
        return _unless_refused(lambda: self.spark.conf.get(key, None), None)

    def configure(self, values: Mapping[str, str | None]) -> set[str]:
        for key, value in values.items():
            if key not in self._refused and not self._accepts(key, value):
                self._refused.add(key)
            if key in self._refused and key.startswith(_WEBCOMM_PREFIX):
                self._kept_on_client[key] = value
            if key not in self._refused and not key.startswith("spark.") and value is not None:
                self._hadoop_settings[key] = value
        return self._refused & values.keys() - self._kept_on_client.keys()

    def _accepts(self, key: str, value: str | None) -> bool:
        try:
            if value is None:
                self.spark.conf.unset(key)
            else:
                self.spark.conf.set(key, value)
        except PySparkException as error:
            if is_disconnection(error):
                raise
            if "INVALID_CONF_VALUE" in str(error):
                raise InputError(f"Check --conf. {str(error).splitlines()[0]}") from error
            return False
        return True

    def allows_local_checkpoints(self) -> bool:
        return self._allows_local_checkpoints

    @cached_property
    def _allows_local_checkpoints(self) -> bool:
        return (
            _unless_refused(lambda: self.local_checkpoint(self.spark.range(1), eager=False), None) is not None
        )

    def local_checkpoint(self, frame: DataFrame, eager: bool) -> DataFrame:
        return self._checkpoints.make(frame, eager)

    def free(self, checkpoint: DataFrame) -> None:
        self._checkpoints.free(checkpoint)

    def workers_with_webcomm(self) -> AbstractContextManager[None]:
        return nullcontext()  # `prepare_workers` has already installed webcomm

    def on_driver(self, function: Callable[[], T]) -> T:
        return self._driver.call(function)

    def working_directory(self) -> str:
        return self._working_directory

    @cached_property
    def _working_directory(self) -> str:
        """The server's working directory. Connect has no call for it, but the error for a missing file shows it."""
        name = f"webcomm-{uuid4().hex}"
        try:
            self.spark.read.text(name).inputFiles()
        except PySparkException as error:
            if is_disconnection(error):
                raise
            if match := re.search(rf"\b([a-z][a-z0-9]*:/.*?){name}", str(error)):
                return match[1]
        raise OSError(None, "the server does not tell its default file system. Begin the path with a scheme.")

    def hadoop_settings(self) -> dict[str, str]:
        hadoop = self._server_hadoop("")
        if hadoop.keys not in self._site_settings:
            self._site_settings[hadoop.keys] = self.on_driver(hadoop.site_settings)
        return self._site_settings[hadoop.keys]

    def hadoop_file_system(self, root: str) -> FileSystem:
        return cast(FileSystem, self._server_hadoop(root))

    def _server_hadoop(self, root: str) -> ServerHadoop:
        server_settings: dict[str, str] = _unless_refused(lambda: self.spark.conf.getAll, {})
        return ServerHadoop(root, self._hadoop_settings | server_settings)

    @contextmanager
    def watching_stages(self) -> Iterator[Callable[[], RunningStage | None]]:
        latest: RunningStage | None = None

        def update(stages: Iterable[Any] | None, done: bool, **_: object) -> None:
            nonlocal latest
            ordered = sorted(stages or (), key=lambda stage: int(stage.stage_id))
            ids = [stage.stage_id for stage in ordered]
            running = (
                RunningStage(stage.stage_id, stage.num_completed_tasks, stage.num_tasks, ids)
                for stage in ordered
                if not (stage.done or done)
            )
            latest = next(running, None)

        self.spark.registerProgressHandler(cast(Any, update))
        try:
            yield lambda: latest
        finally:
            self.spark.removeProgressHandler(cast(Any, update))

    def cancel_jobs(self) -> None:
        if self.spark.interruptAll():
            progress.log.warning(
                "tasks on the Connect server may still write to the output's hidden work folder. The next run on "
                "that output removes it."
            )

    def attach_graphframes(self) -> None:
        """A client cannot add GraphFrames' plugin, without which only its algorithms fail."""
        key, plugin = "spark.connect.extensions.relation.classes", "GraphFramesConnect"
        if plugin not in (self.setting(key) or ""):
            progress.log.warning(
                "GraphFrames' algorithms need its plugin on the Connect server. Start that with\n"
                "--packages %s --conf %s=org.apache.spark.sql.graphframes.%s",
                graphframes_artifact("graphframes-connect", self.spark.version, "2.13"),
                key,
                plugin,
            )


def require_connect_client() -> None:
    if pyspark.__version__.startswith("3."):
        raise InputError(
            f"webcomm needs Spark 4.0 or later for Spark Connect, and this is PySpark {pyspark.__version__}.\n"
            "Upgrade the client and the server, or use spark-submit."
        )


def _unless_refused(request: Callable[[], T], otherwise: T) -> T:
    """Each service has its own errors for what it does not allow, so any answer that is an error counts."""
    try:
        return request()
    except PySparkException as error:
        if is_disconnection(error):
            raise
        return otherwise
