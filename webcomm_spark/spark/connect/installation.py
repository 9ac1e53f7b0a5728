"""Making sure that the server's Python workers run the client's webcomm.

webcomm is pure Python, so the client can send it. The libraries that it needs have machine code, so the user is
told which ones to install.
"""

import json
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow as pa
from packaging.requirements import Requirement
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.version import __version__
from webcomm_spark.spark.connect.driver_calls import DriverCalls
from webcomm_spark.spark.failures import is_disconnection

_PACKAGE = Path(__file__).parents[2]
_CLIENT_ONLY = {"duckdb", "graphframes-py", "jinja2", "packaging", "py-rattler", "pyspark", "rich"}
_CLIENT_ONLY |= {"googleapis-common-protos", "grpcio", "grpcio-status", "protobuf"}
_CLIENT_ONLY |= {"botocore"}  # tasks need it only for S3 without keys in the settings, and then say so
_SPARK_NEEDS = re.compile(
    r"No module named '(pyarrow|pandas|numpy)'|PACKAGE_NOT_INSTALLED|UNSUPPORTED_PACKAGE"
)


def prepare_workers(spark: SparkSession, driver: DriverCalls) -> None:
    requirements = _requirements()
    probe = _environment_probe([requirement.name for requirement in requirements])
    client_digest = json.loads(probe())["digest"]
    environments = _probe_server(spark, driver, probe, requirements)
    for environment in environments:
        if lacking := [needed for needed in requirements if not _is_met(needed, environment["versions"])]:
            raise _not_installed(
                lacking, f"The Connect server's Python ({environment['python']} on {environment['host']})"
            )
    if any(environment["digest"] != client_digest for environment in environments):
        _send_package(spark, client_digest)
        if any(
            environment["digest"] != client_digest
            for environment in _probe_server(spark, driver, probe, requirements)
        ):
            raise InputError(
                "The workers of this Connect session have already imported another version of webcomm.\n"
                "Start a new session."
            )
    driver.warn_if_using_tasks()


def _requirements() -> list[Requirement]:
    listed = map(Requirement, metadata.requires("webcomm-spark") or ())
    return [needed for needed in listed if needed.marker is None and needed.name not in _CLIENT_ONLY]


def _is_met(requirement: Requirement, versions: dict[str, str]) -> bool:
    version = versions.get(requirement.name)
    return version is not None and requirement.specifier.contains(version, prereleases=True)


def _not_installed(requirements: list[Requirement], who: str) -> InputError:
    listed = " ".join(f"'{requirement}'" for requirement in requirements)
    return InputError(
        f"{who} lacks libraries that webcomm needs, or has other versions. On the server and its executors, run:\n"
        f"  pip install {listed}"
    )


def _environment_probe(libraries: list[str]) -> Callable[[], bytes]:
    """A function that describes the Python it runs in. It must not import webcomm, which may yet be replaced."""

    def probe() -> bytes:
        import hashlib
        import socket
        import sys
        from contextlib import suppress
        from importlib.util import find_spec

        def sources(folder: Any) -> Iterator[bytes]:
            for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
                if entry.name.endswith(".py"):
                    yield entry.name.encode() + entry.read_bytes()
                elif entry.is_dir() and entry.name not in ("__pycache__", "machine_code"):
                    yield from sources(entry)

        # Two checkouts have the same version number, so it is their sources that are compared.
        digest, versions, spec = None, {}, find_spec("webcomm_spark")
        if spec and spec.origin:
            home = Path(spec.origin).parents[1]
            package = (zipfile.Path(home) if home.is_file() else home) / "webcomm_spark"
            digest = hashlib.sha256(b"".join(sources(package))).hexdigest()[:16]
        for library in libraries:
            with suppress(metadata.PackageNotFoundError):
                versions[library] = metadata.version(library)
        environment = {"python": sys.executable, "host": socket.gethostname()}
        return json.dumps(environment | {"digest": digest, "versions": versions}).encode()

    return probe


def _probe_server(
    spark: SparkSession, driver: DriverCalls, probe: Callable[[], bytes], requirements: list[Requirement]
) -> list[dict[str, Any]]:
    """What the driver and up to 64 tasks have. Each takes seconds to start its Python, so both run at once."""

    def task(batches: Any) -> Iterator[pa.RecordBatch]:
        if sum(map(len, batches)):
            yield pa.record_batch({"reply": [probe()]})

    def on_executors() -> list[bytes]:
        return [row[0] for row in spark.range(64).mapInArrow(task, "reply binary").collect()]

    try:
        with ThreadPoolExecutor(1) as pool:
            executors = pool.submit(on_executors)
            driver.register_data_source()
            return [json.loads(reply) for reply in (driver.call_by_value(probe), *executors.result())]
    except PySparkException as error:
        if _SPARK_NEEDS.search(str(error)):
            raise _not_installed(requirements, "The Connect server's Python") from error
        if mismatch := re.search(r"\[PYTHON_VERSION_MISMATCH\] (.+)", str(error)):
            raise InputError(f"{mismatch[1]}\nRun webcomm with the Python version of the workers.") from error
        raise


def _send_package(spark: SparkSession, digest: str) -> None:
    progress.note(
        "connect", f"sending webcomm {__version__} to the server, which has another version or none"
    )
    files = sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.glob("core/machine_code/*.bin")])
    with tempfile.TemporaryDirectory(prefix="webcomm-") as folder:
        path = Path(folder, f"webcomm-{digest}.zip")
        with zipfile.ZipFile(path, "w") as archive:
            for file in files:
                # No timestamps, so that sending it again gives an identical archive.
                member = zipfile.ZipInfo(file.relative_to(_PACKAGE.parent).as_posix())
                archive.writestr(member, file.read_bytes(), zipfile.ZIP_DEFLATED)
        try:
            spark.addArtifacts(str(path), pyfile=True)
        except Exception as error:  # PySpark passes gRPC's own errors on here
            if is_disconnection(error):
                raise
            raise InputError(
                f"The Connect server does not have this webcomm ({__version__}), and refuses to be sent it.\n"
                "On the server and its executors, install the wheel that `make dist` builds on the client:\n"
                f"  pip install --force-reinstall --no-deps webcomm_spark-{__version__}-*.whl"
            ) from error
