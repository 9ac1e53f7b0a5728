"""spark-submit jobs/gaps.py ARGUMENTS, with the arguments of `webcomm gaps`."""

import sys

from webcomm_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["gaps", *sys.argv[1:]]))
