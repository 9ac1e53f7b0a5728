"""spark-submit jobs/usage.py ARGUMENTS, with the arguments of `webcomm usage`."""

import sys

from webcomm_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["usage", *sys.argv[1:]]))
