"""How progress looks: one live line on a terminal, and one plain line a step in a log."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from webcomm_spark.core.control_characters import escape_control_characters
from webcomm_spark.core.progress import log


def plain_console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


class _Display(logging.Handler):
    def __init__(self, console: Console, live: Progress | None) -> None:
        super().__init__()
        self._console, self._live = console, live

    def emit(self, record: logging.LogRecord) -> None:
        text = escape_control_characters(record.getMessage())
        if record.levelno >= logging.WARNING:
            self._console.print(f"warning: {text}".replace("\n", "\n  "), style="yellow")
        elif self._live and getattr(record, "transient", False):
            self._live.update(self._live.task_ids[0], description=text)
        else:
            self._console.print(text)


@contextmanager
def showing_progress(quiet: bool, verbose: bool) -> Iterator[None]:
    console = plain_console(stderr=True)
    live = None
    if sys.stderr.isatty() and not quiet and not verbose:
        columns = (SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
        live = Progress(*columns, console=console, transient=True, refresh_per_second=4)
        live.add_task("starting Spark", total=None)
        live.start()
    handler = _Display(console, live)
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.propagate = False
    if not verbose:  # these log every failure, with its stack, before we can explain it
        for name in ("py4j", "DataFrameQueryContextLogger", "SQLQueryContextLogger"):
            logging.getLogger(name).disabled = True
        logging.getLogger().addHandler(logging.NullHandler())
    try:
        yield
    finally:
        log.removeHandler(handler)
        if live:
            live.stop()
