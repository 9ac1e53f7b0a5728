"""Starts Python workers in local mode, from the installed PySpark rather than from Spark's zip of it.

The zip has no compiled files, so every worker would compile PySpark's source again.
"""

import runpy
import sys
from importlib.machinery import PathFinder

if __name__ == "__main__":
    unzipped = [path for path in sys.path if not path.endswith((".zip", ".jar"))]
    if all(PathFinder.find_spec(package, unzipped) for package in ("pyspark", "py4j")):
        sys.path[:] = unzipped
    runpy.run_module("pyspark.daemon", run_name="__main__")
