"""spark-submit jobs/audit.py ARGUMENTS, with the arguments of `webcomm audit`."""

import sys

from webcomm_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["audit", *sys.argv[1:]]))
