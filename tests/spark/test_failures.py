"""A Python task that fails says why."""

from importlib import import_module

import pytest
from pyspark.errors import PythonException

from webcomm_spark import WebcommError
from webcomm_spark.spark.failures import explained
from webcomm_spark.storage.tables.table import Table


def run_task(spark, task):
    with explained():
        Table(spark.range(1, numPartitions=1)).map(task, "id long").collect()


def test_a_module_that_the_executors_lack_is_named(spark):
    with pytest.raises(WebcommError, match=r"no module not_installed\. Set PYSPARK_PYTHON"):
        run_task(spark, lambda _: import_module("not_installed"))


def test_any_other_failure_keeps_its_text_for_when_the_jvm_has_ended(spark):
    with pytest.raises(PythonException) as failure:
        run_task(spark, lambda _: 1 / 0)
    assert "ZeroDivisionError" in failure.value.__notes__[0]
