"""URL PROGRAM: run a Python program on one Connect session. It has `spark`, and `webcomm(...)` for any command."""

import sys
from contextlib import nullcontext

from webcomm_spark.cli import main, with_spark
from webcomm_spark.spark.launch.session import session


def webcomm(*arguments):
    assert main.main([*map(str, arguments)]) == 0, arguments


if __name__ == "__main__":
    with session("tests", remote=sys.argv[1]) as spark:
        with_spark.session = lambda *_: nullcontext(
            spark
        )  # a session of its own would take seconds to warm up
        exec(sys.argv[2], {"spark": spark, "webcomm": webcomm})
