"""Finding a Java for Spark: the machine's, or else the one that `install_java` put in the Python environment."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from webcomm_spark.core.errors import InputError

LEAST_JAVA = 17


class Java(NamedTuple):
    version_text: str

    @property
    def shares_classes(self) -> bool:
        return "sharing" in self.version_text


class InstalledJava:
    """Where the Python environment keeps a Java of its own."""

    def __init__(self) -> None:
        self.folder = Path(sys.prefix, "lib", "webcomm-java")
        self.home = self.folder / "lib" / "jvm"
        self.marker = self.folder / "complete"
        """Written last, so an install that was cut short has none."""


def require_java() -> Java:
    """Check the Java that Spark's scripts would start. If it will not do, point JAVA_HOME at the installed one."""
    try:
        return java_in(os.environ.get("JAVA_HOME"))
    except InputError as error:
        installed = InstalledJava()
        if installed.marker.exists():
            with suppress(InputError):
                java = java_in(str(installed.home))
                os.environ["JAVA_HOME"] = str(installed.home)
                return java
        raise InputError(
            f"{error}\nSet JAVA_HOME to a Java {LEAST_JAVA} or later, or install one in this Python environment:\n"
            f"  {shlex.quote(sys.executable)} -m webcomm_spark.install_java"
        ) from None


def java_in(home: str | None) -> Java:
    """The Java in this folder, or else on PATH, if it is recent enough."""
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    if java is None:
        where = f"under JAVA_HOME ({home})" if home else "on PATH"
        raise InputError(f"Spark needs Java, and there is no `java` {where}.")
    text = ""
    with suppress(OSError):
        answer = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
        # The JVM echoes JAVA_TOOL_OPTIONS and the like, which say nothing about its version.
        text = re.sub(r"(?m)^(NOTE: )?Picked up .*\n", "", answer.stderr + answer.stdout)
    version = re.search(r'version "(?:1\.)?(\d+)', text)
    if version is None or int(version[1]) < LEAST_JAVA:
        problem = f"is Java {version[1]}" if version else "does not run"
        raise InputError(f"Spark needs Java {LEAST_JAVA} or later, and {java} {problem}.")
    return Java(text)
