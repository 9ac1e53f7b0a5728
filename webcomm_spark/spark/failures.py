"""Spark's failures, put in a few lines."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JError, Py4JJavaError
from pyspark.errors import PySparkException

from webcomm_spark.core.errors import DamagedError, InputError, WebcommError, missing_file_error
from webcomm_spark.spark import internals

JOB_ERRORS = (Py4JJavaError, PySparkException)
"""What Spark raises when a query fails."""
SESSION_ERRORS = (Py4JError, PySparkException, ConnectionError)
"""Query failures, and what Spark raises when its JVM or its Connect server is gone."""

_DISCONNECTED = re.compile(
    r"RETRIES_EXCEEDED|NO_ACTIVE_SESSION|INVALID_HANDLE\.SESSION|StatusCode\.UNAVAILABLE"
)
_UNREADABLE = re.compile(
    r"FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER|error while reading file|Could not read footer"
)
_FILE = re.compile(r"(?:reading file|for file:?) (?:\S*\{path=)?([a-z][a-z0-9]*:/[^\s;]+?)[.;]?(?:\s|$)")
_MISSING = re.compile(
    r"FileNotFoundException: File (\w+:/.+?) does not exist|reading file (\S+)\. File does not exist"
    r"|\[PATH_NOT_FOUND\] Path does not exist: (\S+)\."
)
_OWN_ERROR = re.compile(rf"^{re.escape(WebcommError.__module__)}\.(\w+): (.+)$", re.MULTILINE)
_OWN_KINDS = {kind.__name__: kind for kind in (WebcommError, InputError, DamagedError)}
_NO_MODULE = re.compile(r"ModuleNotFoundError: No module named '([\w.]+)'")
_CAUSE = re.compile(r"^Caused by: [\w.$]+: (.+)$", re.MULTILINE)


def full_text(error: BaseException) -> str:
    """The message with the JVM's causes, which PySpark's own exceptions leave out."""
    return f"{error}\n{internals.jvm_stack_trace(error)}"


def is_disconnection(error: Exception) -> bool:
    """Whether a Connect server has stopped answering, or has ended the session."""
    return bool(_DISCONNECTED.search(str(error)[:1000]))


def is_full_disk(error: BaseException) -> bool:
    return any(sign in full_text(error) for sign in ("No space left on device", "Disk quota exceeded"))


@contextmanager
def explained() -> Iterator[None]:
    """Turn the Spark failures that a user can fix into errors that say how."""
    try:
        yield
    except JOB_ERRORS as error:
        text = full_text(error)
        if is_disconnection(error):
            raise WebcommError(
                "The session with the Spark Connect server was lost. Nothing unfinished was published.\n"
                "The same command goes on from its last checkpoint."
            ) from error
        if is_full_disk(error):
            raise WebcommError(
                "The disk is full. Nothing was published, and earlier results are as they were.\n"
                "Free space at the output and in Spark's scratch folder (TMPDIR, or --conf spark.local.dir=PATH)."
            ) from error
        if "java.lang.OutOfMemoryError" in text:
            raise WebcommError(
                "Spark ran out of memory. Raise spark.executor.memory, or in local mode pass\n"
                "--conf spark.driver.memory=SIZE."
            ) from error
        if (raised := _OWN_ERROR.search(text)) and raised[1] in _OWN_KINDS:
            raise _OWN_KINDS[raised[1]](raised[2].strip()) from error
        if "input contains unmappable characters" in text:
            raise InputError(
                "Spark's Java was started in a locale that cannot encode this path.\n"
                "Set LC_ALL=C.UTF-8 before it starts: on the driver, and on the executors."
            ) from error
        if missing := _MISSING.search(text):
            raise missing_file_error(next(filter(None, missing.groups()))) from error
        if module := _NO_MODULE.search(text):
            raise WebcommError(
                f"The executors' Python has no module {module[1]}. Set PYSPARK_PYTHON to a Python that has "
                "webcomm, or ship one with --archives as docs/cluster.md shows."
            ) from error
        if _UNREADABLE.search(text):
            file = match[1] if (match := _FILE.search(text)) else "A file"
            causes = _CAUSE.findall(text) or ["it cannot be read"]
            raise DamagedError(f"{file} is damaged or cut off: {causes[-1][:300]}") from error
        # Printing the error asks the JVM for its text, and the JVM may have ended by then.
        error.__notes__ = [text]
        raise
