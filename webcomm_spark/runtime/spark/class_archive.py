"""The JVM's own cache of the classes that Spark loads, which takes about five seconds off every local command.

The first command that succeeds writes it into the Python environment, where it goes when that is removed.
The JVM checks it against itself and Spark's jars, and does without it if either has changed.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path

from pyspark.find_spark_home import _find_spark_home

from webcomm_spark.runtime.spark.machine import Java
from webcomm_spark.runtime.storage.manifest import digest

SWITCH = "WEBCOMM_CLASS_ARCHIVE"
# The JVM cannot archive a class path that has folders with files in them.
_CLASS_PATH_VARIABLES = ("HADOOP_CONF_DIR", "YARN_CONF_DIR", "SPARK_CONF_DIR", "SPARK_DIST_CLASSPATH")


class ClassArchive:
    def __init__(self, java: Java, may_write: bool) -> None:
        self.java_option = ""
        self.draft: Path | None = None
        """Where the JVM will write the archive as it exits, if it is to."""
        home = Path(_find_spark_home())
        is_plain = not any(map(os.environ.get, _CLASS_PATH_VARIABLES)) and not (home / "conf").exists()
        if (
            os.environ.get(SWITCH) == "off"
            or not java.shares_classes
            or not is_plain
            or not (home / "jars").exists()
        ):
            return
        folder = Path(sys.prefix, "var", "cache", "webcomm")
        self._file = folder / f"{digest(java.version_text, str(home), (home / 'jars').stat().st_mtime)}.jsa"
        if self._file.exists():
            self.java_option = f'"-XX:SharedArchiveFile={self._file}"'
        elif may_write:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                self.draft = folder / f"{os.getpid()}.draft"
                self.java_option = f'"-XX:ArchiveClassesAtExit={self.draft}"'

    def settle(self, is_whole: bool) -> None:
        """Keep the draft in place of older archives, or drop it. Call after the JVM has ended."""
        if self.draft is None:
            return
        with suppress(OSError):
            if is_whole and self.draft.exists():
                for older in self.draft.parent.glob("*.jsa"):
                    older.unlink()
                self.draft.rename(self._file)
            self.draft.unlink(missing_ok=True)
