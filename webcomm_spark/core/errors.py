"""The failures that webcomm explains to its user. Each carries the command's exit code."""


class WebcommError(Exception):
    """A failure whose message says all that the user needs."""

    exit_code = 1


class Terminated(KeyboardInterrupt):
    """SIGTERM. Unlike Ctrl-C it keeps the checkpoints, since a scheduler will run the command again."""


class InputError(WebcommError, ValueError):
    """Bad usage or input. The message names the cause and the remedy."""

    exit_code = 2


class DamagedError(InputError):
    """A stored table is not as it was written. The message names the file."""


class NotConvergedError(WebcommError):
    """The round limit came before the tolerance."""

    exit_code = 3

    def __init__(self, rounds: int, error: float, tolerance: float) -> None:
        super().__init__(rounds, error, tolerance)
        self.rounds, self.error, self.tolerance = rounds, error, tolerance

    def __str__(self) -> str:
        return (
            f"did not converge in {self.rounds} round(s): the error is {self.error:.2e} and the tolerance "
            f"{self.tolerance:g}.\nRaise --max-rounds or --tolerance."
        )


def missing_file_error(path: str) -> InputError:
    return InputError(
        f"A task did not find {path}. If its graph or input was overwritten or removed after it was opened, "
        "open that again and compute again. Otherwise it is on a disk that the executors do not share."
    )


def not_finite_error(column: str) -> WebcommError:
    return WebcommError(
        f"`{column}` came out as NaN or infinite, so there is no result. Check for extreme weights or options."
    )


def is_disk_error(error: Exception) -> bool:
    """Whether the system failed to read, so that the file may be sound and Spark should retry the task."""
    return isinstance(error, OSError) and error.strerror is not None
