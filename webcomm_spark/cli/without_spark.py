"""`show` and `export`, which start Spark only if asked to, or for a path that needs it."""

import os
from typing import TYPE_CHECKING

from webcomm_spark.cli.arguments import Request
from webcomm_spark.core.control_characters import escape_control_characters
from webcomm_spark.core.errors import InputError, WebcommError
from webcomm_spark.file_systems.this_process import HADOOP_PREFIX, with_spark_settings
from webcomm_spark.registry import COMMANDS
from webcomm_spark.report.database.locations import is_remote_uri, local_or_remote
from webcomm_spark.storage.files.paths import Location

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def execute(request: Request) -> None:
    with with_spark_settings(request.conf):
        if _needs_spark(request):
            from webcomm_spark.cli.with_spark import started

            with started(request) as spark:
                text = _answer(request, spark)
        else:
            text = _answer(request, None)
    if text:
        print(text, flush=True)


def _needs_spark(request: Request) -> bool:
    results = list(filter(None, [request.inputs[0], request.options[request.command].get("pagerank")]))
    remote_paths = list(filter(is_remote_uri, [*results, request.output or ""]))
    if request.remote or (
        any(map(is_remote_uri, results)) and (request.master or "spark.master" in request.conf)
    ):
        return True
    # A plain path that is not here may be on the default file system of the Spark that the user has set up.
    plain_paths = (local_or_remote(path, None) for path in results if not is_remote_uri(path))
    if (request.master or request.conf) and not all(path.exists() for path in plain_paths):
        return True
    return not all(_is_reachable(path, request) for path in remote_paths)


def _is_reachable(path: str, request: Request) -> bool:
    """Whether this process can use the path without Spark. Raises if Spark would fail too."""
    try:
        location = Location(None, path)
    except InputError:
        return False
    try:
        location.exists()
    except WebcommError as error:
        # With only Hadoop settings, Spark would have no extra jar or trust store, and would fail too.
        if all(key.startswith(HADOOP_PREFIX) for key in request.conf):
            raise InputError(str(error)) from None
        return False
    return True


def _answer(request: Request, spark: "SparkSession | None") -> str:
    function, options = COMMANDS[request.command].function, request.options[request.command]
    result = request.inputs[0]
    if request.command == "show":
        return str(function(result, spark=spark, **options))
    if spark and not request.remote and os.path.exists(result):  # Spark would look on its default file system
        result = Location(None, result).uri
    rows = function(result, request.output, spark=spark, overwrite=request.overwrite, **options)
    return "" if request.quiet else escape_control_characters(f"{rows:,} rows -> {request.output}")
