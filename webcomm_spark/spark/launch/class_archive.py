"""The JVM's own cache of the classes that Spark loads, which takes seconds off every local command.

The first command that succeeds lists its classes. A process that outlives it then archives them, so nobody waits.
The archive is kept in the Python environment, and goes when that is removed.
The JVM checks it against itself and Spark's jars, and does without it if either has changed.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from webcomm_spark.core.digests import digest
from webcomm_spark.spark import internals
from webcomm_spark.spark.launch.java import Java

SWITCH = "WEBCOMM_CLASS_ARCHIVE"
# The JVM cannot archive a class path that has folders with files in them.
_CLASS_PATH_VARIABLES = ("HADOOP_CONF_DIR", "YARN_CONF_DIR", "SPARK_CONF_DIR", "SPARK_DIST_CLASSPATH")
_WRITER = Path(__file__).with_name("class_archive_writer.py")


class ClassArchive:
    def __init__(self, java: Java, scratch: Path, may_write: bool) -> None:
        self.java_option = ""
        self._class_list: Path | None = None
        home = internals.spark_home()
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
        elif may_write and not self._file.with_suffix(".failed").exists():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                self._class_list = scratch / "classes.txt"
                self.java_option = f'"-XX:DumpLoadedClassList={self._class_list}"'

    def write_in_background(self, jvm: Any) -> None:
        """Start archiving the classes that this JVM has loaded, if it has listed them."""
        if self._class_list is None:
            return
        java_home, class_path = map(jvm.System.getProperty, ("java.home", "java.class.path"))
        with suppress(OSError), tempfile.TemporaryFile() as classes:
            listed = self._class_list.read_bytes()
            classes.write(listed[: listed.rfind(b"\n") + 1])  # the JVM may be in the middle of a line
            classes.seek(0)
            subprocess.run(
                [sys.executable, "-I", _WRITER, Path(java_home, "bin", "java"), class_path, self._file],
                stdin=classes,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
                check=False,
            )
