"""The `webcomm` command."""

import os
import sys
import traceback
from collections.abc import Sequence

from webcomm_spark.cli.arguments import Request, parse
from webcomm_spark.core.control_characters import escape_control_characters
from webcomm_spark.core.errors import WebcommError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    try:
        _execute(parse(sys.argv[1:] if argv is None else argv))
    except WebcommError as error:
        print(f"webcomm: {escape_control_characters(str(error))}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("webcomm: interrupted. Nothing unfinished was published.", file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception:
        print(escape_control_characters(traceback.format_exc()), file=sys.stderr)
        print("webcomm: failed unexpectedly. --verbose adds Spark's own log.", file=sys.stderr)
        return 1
    return 0


def _execute(request: Request) -> None:
    # Each imports only what it needs, since PySpark alone takes longer to import than `show` takes to answer.
    if request.command in ("show", "export"):
        from webcomm_spark.cli.without_spark import execute
    else:
        from webcomm_spark.cli.with_spark import execute
    execute(request)
