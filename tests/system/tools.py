"""What tests of whole processes share."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import sysconfig
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pyspark
import pytest

SPARK_HOME = Path(pyspark.__file__).parent
ROOT = Path(__file__).parents[2]
WEBCOMM = [sys.executable, "-m", "webcomm_spark"]
UNSHARE = ["unshare", "--map-root-user", "--mount"]
PATIENCE = 1800
"""Seconds. It only ends a test that hangs, so it allows for a crowded machine."""


def quick_jvm_options():
    """For a JVM of Spark that lives only seconds: no optimising compiler, and the class archive if there is one."""
    archives = Path(sys.prefix, "var", "cache", "webcomm").glob("*.jsa")
    options = ["-XX:TieredStopAtLevel=1", "-XX:ReservedCodeCacheSize=240m", "-XX:+UseParallelGC"]
    return " ".join([*options, *(f"-XX:SharedArchiveFile={archive}" for archive in archives)])


class Processes:
    """Starts processes, and ends them and their children."""

    def __init__(self):
        self._started = []

    def start(self, command, cwd, log=None, **variables):
        output = subprocess.PIPE if log is None else log.open("w")
        not_inherited = (
            "PYSPARK_",
            "MAKEFLAGS",
            "ARGS",
        )  # they are for the session and the make of the tests
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(not_inherited)
        }
        environment |= {"SPARK_LOCAL_IP": "127.0.0.1"} | {
            name: str(value) for name, value in variables.items()
        }
        arguments = [str(part) for part in command]
        self._started.append(
            subprocess.Popen(arguments, cwd=cwd, env=environment, stdout=output, stderr=output, text=True)
        )
        return self._started[-1]

    def run(self, command, cwd, code=0, **variables):
        """Its output and its errors."""
        process = self.start(command, cwd, **variables)
        out, err = process.communicate(timeout=PATIENCE)
        assert process.returncode == code, (out + err)[-6000:]
        return out, err

    def kill(self, process):
        if process.poll() is None:
            kill_with_descendants(process.pid)
        process.wait()

    def end_all(self):
        for process in reversed(self._started):
            self.kill(process)


def kill_with_descendants(pid):
    with suppress(psutil.NoSuchProcess):
        for process in [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_for(condition, process=None):
    """It fails if the process ends first."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.05)


def borrowing_environment(folder):
    """The Python of a new virtual environment, which borrows the checkout and the tests' packages."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(f"{ROOT}\n{sysconfig.get_path('purelib')}")
    return folder / "bin" / "python"


def without_java(folder):
    """Variables that hide Java. The folder gets a link to every other program on PATH."""
    folder.mkdir()
    for place in reversed(os.get_exec_path()):
        for program in Path(place).glob("*"):
            if program.name != "java":
                (folder / program.name).unlink(missing_ok=True)
                (folder / program.name).symlink_to(program.absolute())
    return {"PATH": folder, "JAVA_HOME": ""}


def documented_command(start):
    """The command of the cluster manual that begins so, with its continuation lines."""
    manual = (ROOT / "docs" / "cluster.md").read_text()
    (command,) = re.findall(rf"^{re.escape(start)}(?:.*\\\n)*.*", manual, re.MULTILINE)
    return command


def pack_environment(processes, folder):
    """Run `make dist` into the folder. Gives a PATH for executors, whose Python has neither webcomm nor PySpark."""
    venv = os.path.relpath(sys.prefix, ROOT)
    processes.run(["make", "-o", f"{venv}/.installed-dev", "dist", f"VENV={venv}", f"DIST={folder}"], ROOT)
    processes.run([sys.executable, "-m", "venv", "--without-pip", "bare"], folder)
    processes.run(["bare/bin/python", "-c", "import webcomm_spark"], folder, code=1)
    return f"{folder}/bare/bin:{os.environ['PATH']}"


def can_unshare():
    """In CI it is a failure if not, since tests would check less without saying so."""
    can = bool(shutil.which("unshare")) and subprocess.run([*UNSHARE, "true"], check=False).returncode == 0
    assert can or not os.environ.get("CI"), "CI needs the right to make namespaces"
    return can


def require_namespaces():
    if not can_unshare():
        pytest.skip("this user may not make namespaces")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def manifest(folder):
    return json.loads((folder / "_manifest.json").read_text())
