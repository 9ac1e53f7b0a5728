"""Running a function where the files are: on Spark's driver, which under Spark Connect is the server."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def on_driver(function: F) -> F:
    """For a function whose first argument is a `Location`. Through Connect it then costs one call to the server.

    Its arguments, result and errors are pickled there. So it must not use the session, log, or change its arguments.
    """

    @wraps(function)
    def call(place: Any, *arguments: Any, **options: Any) -> Any:
        return place.backend.on_driver(partial(_undecorated, call, place, *arguments, **options))

    return cast(F, call)


def _undecorated(call: Any, *arguments: Any, **options: Any) -> Any:
    # A function is pickled by its name, which belongs to the decorated one.
    return call.__wrapped__(*arguments, **options)
