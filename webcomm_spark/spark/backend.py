"""All that differs between a classic session and one of Spark Connect. Everything else is DataFrames."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import NamedTuple, TypeVar

from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.file_systems.base import FileSystem
from webcomm_spark.file_systems.this_process import ThisProcess

T = TypeVar("T")


class RunningStage(NamedTuple):
    id: int
    finished_tasks: int
    tasks: int
    stages_of_job: list[int]


class Backend(ABC):
    is_remote = False
    """Whether Spark's driver is a server, whose files this process cannot open."""

    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark
        self.has_lost_task_caches = False
        """Set when a task did not find its `TaskCache`, as on a busy cluster. Later solves keep a copy in Spark."""

    def __reduce__(self) -> tuple[type[ThisProcess], tuple[()]]:
        """A session cannot leave the driver, but the paths that refer to it are sent to tasks."""
        return ThisProcess, ()

    @abstractmethod
    def current_cores(self) -> int:
        """How many tasks the session runs at once now. Plans use `parallelism`, which counts the executors to come."""

    @abstractmethod
    def executor_count(self) -> int | None:
        """How many executors a cluster has now. None if the session does not tell."""

    @abstractmethod
    def can_pin_tasks(self) -> bool:
        """Whether `pinning_tasks` has an effect."""

    @abstractmethod
    def pinning_tasks(self, seconds: int) -> AbstractContextManager[None]:
        """Tasks that begin in this block wait at least `seconds` for the executor that has their cached partition."""

    @abstractmethod
    def master(self) -> str:
        """The URL that the driver was started with. Empty if the session does not tell."""

    @abstractmethod
    def setting(self, key: str) -> str | None:
        """A setting's value. None if it is not set, or if the session does not tell."""

    @abstractmethod
    def configure(self, values: Mapping[str, str | None]) -> set[str]:
        """Set these keys, or unset those whose value is None. Return the keys that the session refuses."""

    @abstractmethod
    def allows_local_checkpoints(self) -> bool:
        """Whether tables may be held on the executors."""

    @abstractmethod
    def local_checkpoint(self, frame: DataFrame, eager: bool) -> DataFrame:
        """Hold the rows of a table on the executors, and cut its lineage."""

    @abstractmethod
    def free(self, checkpoint: DataFrame) -> None: ...

    @abstractmethod
    def workers_with_webcomm(self) -> AbstractContextManager[None]:
        """Python tasks that are defined in this block run on a Python that can import this webcomm."""

    @abstractmethod
    def on_driver(self, function: Callable[[], T]) -> T:
        """Call a function on the machine of Spark's driver."""

    @abstractmethod
    def working_directory(self) -> str:
        """The URI at which relative paths start. Paths without a scheme are on its file system."""

    @abstractmethod
    def hadoop_settings(self) -> dict[str, str]:
        """What the site and the session have set for Hadoop's file systems, secrets included."""

    @abstractmethod
    def hadoop_file_system(self, root: str) -> FileSystem:
        """The file system with this scheme and authority. Use it only within `on_driver`."""

    @abstractmethod
    def watching_stages(self) -> AbstractContextManager[Callable[[], RunningStage | None]]:
        """Within the block, any thread can ask which stage is running."""

    @abstractmethod
    def cancel_jobs(self) -> None:
        """Stop the session's jobs, and wait for their tasks to end if the session can tell that."""

    @abstractmethod
    def attach_graphframes(self) -> None:
        """Make GraphFrames usable, or tell the user how to."""
