"""spark-submit jobs/suggest.py ARGUMENTS, with the arguments of `webcomm suggest`."""

import sys

from webcomm_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["suggest", *sys.argv[1:]]))
