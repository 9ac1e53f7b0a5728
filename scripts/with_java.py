"""Run a command where Spark finds a Java, which is first installed if need be: COMMAND [ARGUMENT ...]."""

import os
import sys

from webcomm_spark.core.errors import WebcommError
from webcomm_spark.install_java import ensure_java

if __name__ == "__main__":
    try:
        ensure_java()
    except WebcommError as error:
        sys.exit(f"webcomm: {error}")
    os.execvp(sys.argv[1], sys.argv[1:])
