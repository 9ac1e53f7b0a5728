"""The commands that start Spark."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from pyspark.sql import SparkSession
from rich.text import Text

from webcomm_spark.cli.arguments import Request
from webcomm_spark.cli.pipeline import carry_out
from webcomm_spark.cli.terminal import plain_console, showing_progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.unused_options import exempt_from_warnings
from webcomm_spark.file_systems.this_process import with_spark_settings
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.inputs.path_lists import is_path_list
from webcomm_spark.registry import COMMANDS
from webcomm_spark.report.database.opening import sharing_duckdb
from webcomm_spark.report.summary import report_line, summary, unsaved_stats
from webcomm_spark.spark import interrupts
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.failures import explained
from webcomm_spark.spark.launch.session import session
from webcomm_spark.spark.stage_progress import reporting_stages
from webcomm_spark.storage.files.input_sizes import stored_bytes
from webcomm_spark.storage.files.paths import Location

_BYTES_PER_GENERATED_PAGE = 150
_INGEST_ROW_SHARE = 1 / 64
# For scripts, since spark-submit may exit 0 after its driver has failed.
_SUCCESS_FILE = "spark.webcomm.successFile"


def execute(request: Request) -> None:
    with started(request) as spark, sharing_duckdb():
        lines = _lines_after(spark, request)
    console = plain_console()
    for line in lines:
        console.print(line)


@contextmanager
def started(request: Request) -> Iterator[SparkSession]:
    """The request's session, with its progress shown and its failures explained."""
    interrupts.watch()
    with with_spark_settings(request.conf):
        data_bytes, row_bytes = _sizes(request)
    # These commands load too few JVM classes for a useful class archive.
    archive_classes = request.command not in ("generate", "report", "show", "export")
    with (
        interrupts.reraising_interrupt(),
        showing_progress(request.quiet, request.verbose),
        session(
            f"webcomm {request.command}",
            request.master,
            request.conf,
            data_bytes,
            request.verbose,
            row_bytes,
            archive_classes,
            request.remote,
        ) as spark,
        nullcontext() if request.quiet else reporting_stages(spark, 1 if sys.stderr.isatty() else 30),
        explained(),
    ):
        interrupts.watch(spark)
        with _marking_success(spark):
            yield spark


@contextmanager
def _marking_success(spark: SparkSession) -> Iterator[None]:
    """Remove an earlier success file, and write a new one if the block succeeds."""
    path = backend_of(spark).setting(_SUCCESS_FILE)
    file = Location(spark, path) if path else None
    if file and file.exists():
        if file.is_folder() or file.status().size:
            raise InputError(
                f"{_SUCCESS_FILE} is {file}, which exists and is not empty. Choose another path."
            )
        file.delete_file()
    yield
    if file:
        file.write(b"")


def _lines_after(spark: SparkSession, request: Request) -> list[Text]:
    """Do the work, and return what to print."""
    if request.command == "report":
        COMMANDS["report"].function(spark, request.inputs[0], **request.options["report"])
        return [] if request.quiet else [report_line(Location(spark, request.inputs[0]))]
    if request.output is None:
        with WebGraph.load(request.inputs[0], spark) as graph, exempt_from_warnings(request.exempt["stats"]):
            described = COMMANDS["stats"].function(graph, **request.options["stats"])
            described.close()
        return unsaved_stats(described.facts.as_dict())
    output = Location(spark, request.output)
    folders = carry_out(spark, request, output)
    if request.quiet:
        return []
    lines = summary(folders)
    return (
        [*lines, Text(), report_line(output)]
        if request.command == "run" and "report" in request.wanted
        else lines
    )


def _sizes(request: Request) -> tuple[int | None, int | None]:
    """About how many bytes the command works on, and how many of them the JVM handles as rows."""
    if request.remote or not (request.master or request.conf.get("spark.master", "local")).startswith(
        "local"
    ):
        return None, None  # only local mode uses the sizes
    options = request.options.get(request.command, {})
    size = (
        options["pages"] * _BYTES_PER_GENERATED_PAGE
        if request.command == "generate"
        else stored_bytes(request.inputs)
    )
    if size is None or any(map(is_path_list, request.inputs)):
        return None, None
    if any(stage_options.get("method") == "joins" for stage_options in request.options.values()):
        return size, size
    if request.command in ("ingest", "run"):  # tasks read the files themselves, and send whole arrays
        return size, int(size * _INGEST_ROW_SHARE)
    is_packed = request.command in COMMANDS and COMMANDS[request.command].takes == "graph"
    return size, stored_bytes([f"{request.inputs[0]}/pages"]) if is_packed else size
