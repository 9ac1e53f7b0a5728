"""Progress and warnings go to the `webcomm` logger; the command line decides how they look."""

import logging
import math
import time

log = logging.getLogger("webcomm")

LONG_SECONDS = 10
"""Work that takes longer says how much time is left."""

_latest_step = ""


def step(stage: str, message: str) -> None:
    """Report work under way. On a terminal the next step replaces it."""
    global _latest_step
    _latest_step = f"{stage}: {message}"
    log.info("%s", _latest_step, extra={"transient": True})


def detail(message: str) -> None:
    """Report how far the latest step has come."""
    log.info("%s (%s)", _latest_step, message, extra={"transient": True})


def note(stage: str, message: str) -> None:
    """Report a choice or an outcome that the user should keep seeing."""
    log.info("%s: %s", stage, message)


def time_left(seconds: float) -> str:
    if seconds < 90:
        return f"about {max(5 * round(seconds / 5), 5)} s left"
    return f"about {seconds / 60:.0f} min left" if seconds < 5400 else f"about {seconds / 3600:.1f} h left"


class RoundReporter:
    """Reports each round of a solve. The time left assumes that the error keeps falling as it has of late."""

    _RECENT = 6

    def __init__(self, stage: str, tolerance: float) -> None:
        self._stage, self._tolerance = stage, tolerance
        self._rounds: list[tuple[float, float]] = []

    def __call__(self, number: int, error: float) -> None:
        if number > 1 and not self._rounds:
            note(self._stage, f"resuming after round {number - 1}")
        now, message = time.monotonic(), f"round {number}, error {error:.1e}"
        # An error of 1 or more only says that nothing is known yet.
        self._rounds = [*(past for past in self._rounds if past[1] < 1), (now, error)][-self._RECENT :]
        then, earlier_error = self._rounds[0]
        if 0 < self._tolerance < error < earlier_error:
            seconds = (now - then) * math.log(error / self._tolerance) / math.log(earlier_error / error)
            message += f", {time_left(seconds)}" if seconds >= LONG_SECONDS else ""
        step(self._stage, message)
