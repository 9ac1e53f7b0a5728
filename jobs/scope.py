"""spark-submit jobs/scope.py ARGUMENTS, with the arguments of `webcomm scope`."""

import sys

from webcomm_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["scope", *sys.argv[1:]]))
