"""What a new version of Spark may break. tests/connect/test_internals.py has the same for Spark Connect.

The shared session is started by `start_jvm` and `attach_to_jvm`, so every test here fails if those do.
"""

import pickle

import pyarrow as pa
import pytest
from pyspark import SparkContext
from pyspark.errors import PySparkException
from pyspark.sql.types import ArrayType, LongType, StringType, StructType

from webcomm_spark.spark import internals

pytestmark = pytest.mark.classic(reason="these are the internals of classic Spark")


def test_spark_home(spark):
    assert (internals.spark_home() / "bin" / "spark-submit").exists()


def test_has_running_context(spark):
    assert internals.has_running_context()


def test_detach_from_jvm(spark, monkeypatch):
    for name in ("_gateway", "_jvm"):  # they are put back after the test
        monkeypatch.setattr(SparkContext, name, getattr(SparkContext, name))
    internals.detach_from_jvm()
    assert [name for name, value in vars(SparkContext).items() if "py4j" in type(value).__module__] == []


def test_jvm_of(spark):
    assert internals.jvm_of(spark).java.lang.Math.max(2, 3) == 3


def test_application_conf(spark):
    internals.application_conf(spark).set("spark.webcomm.test", "live")
    assert internals.application_conf(spark).get("spark.webcomm.test") == "live"  # so it was no copy
    internals.application_conf(spark).remove("spark.webcomm.test")


def test_running_tasks_by_executor(spark):
    (tasks,) = internals.running_tasks_by_executor(spark)  # in local mode there is only the driver
    assert 0 <= tasks <= 2


def test_hadoop_configuration(spark):
    spark.conf.set("fs.test.key", "value")
    assert internals.hadoop_configuration(spark).get("fs.test.key") == "value"
    spark.conf.unset("fs.test.key")


def test_default_hadoop_configuration(spark):
    assert internals.default_hadoop_configuration(internals.jvm_of(spark)).get("fs.defaultFS") == "file:///"


def test_jar_class_loader(spark):
    assert internals.jar_class_loader(spark).loadClass("org.apache.spark.sql.Row").getSimpleName() == "Row"


def test_checkpoint_rdd(spark, cached_tables):
    before = cached_tables()
    rdd = internals.checkpoint_rdd(spark.range(3).localCheckpoint(eager=False))
    assert rdd.count() == 3
    assert cached_tables() - before == {rdd.id()}
    rdd.unpersist(False)
    assert rdd.id() not in cached_tables()


def test_worker_python(spark):
    with internals.worker_python(spark, "/no/such/python"):
        frame = spark.range(1, numPartitions=1).mapInArrow(lambda batches: batches, "id long")
    with pytest.raises(Exception, match="/no/such/python"):
        frame.collect()
    assert spark.sparkContext.pythonExec != "/no/such/python"


def test_jvm_stack_trace(spark):
    with pytest.raises(PySparkException) as raised:
        spark.sql("SELECT no_such_column")
    assert "\n\tat org.apache.spark." in internals.jvm_stack_trace(raised.value)
    assert internals.jvm_stack_trace(ValueError()) == ""


def test_arrow_schemas(spark):
    in_spark = StructType().add("id", LongType()).add("words", ArrayType(StringType()))
    in_arrow = pa.schema({"id": pa.int64(), "words": pa.list_(pa.string())})
    assert internals.to_arrow_schema(in_spark) == in_arrow
    assert internals.from_arrow_schema(in_arrow) == in_spark


def test_cloudpickle(spark):
    assert pickle.loads(internals.cloudpickle.dumps(lambda: 7))() == 7
    assert issubclass(internals.cloudpickle.CloudPickler, pickle.Pickler)
