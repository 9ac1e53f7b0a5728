"""What a new version of Spark Connect's client may break. Each assertion names its function in internals.py."""

import pytest

pytestmark = pytest.mark.slow


def test_the_internals_of_the_connect_client(program):
    program("""
        import gc, socket, weakref
        from pyspark.errors import PySparkException
        from pyspark.sql import SparkSession
        from webcomm_spark.spark import internals
        from webcomm_spark.spark.backend_choice import backend_of

        def error_of(action):
            try:
                action()
            except PySparkException as error:
                return error

        assert backend_of(spark).current_cores() == 2

        checkpoint = spark.range(3).localCheckpoint()
        key, reader = internals.remote_checkpoint_id(checkpoint), checkpoint.where("id > 0")
        assert key.encode() in internals.serialized_plan(reader), "serialized_plan, remote_checkpoint_id"
        relation = weakref.ref(internals.take_over_remote_checkpoint(checkpoint))
        del checkpoint
        gc.collect()
        assert relation(), "take_over_remote_checkpoint: its object must live as long as a reader"
        relation().__del__()
        assert not error_of(reader.collect), "take_over_remote_checkpoint: PySpark must not free it"

        unread = spark.range(3).localCheckpoint()  # the server keeps the plans that it has run
        key = internals.remote_checkpoint_id(unread)
        internals.take_over_remote_checkpoint(unread)
        internals.free_remote_checkpoint(spark, key)
        error = error_of(unread.collect)
        assert error and key in str(error), "free_remote_checkpoint"
        assert "org.apache.spark." in internals.jvm_stack_trace(error), "jvm_stack_trace"

        failures, silent = [], socket.socket()
        silent.bind(("127.0.0.1", 0))  # it does not listen
        unreachable = SparkSession.builder.remote(f"sc://127.0.0.1:{silent.getsockname()[1]}").create()
        internals.limit_retries(unreachable, 9, 1, lambda: failures.append(1) or len(failures) < 2)
        assert error_of(lambda: unreachable.version) and len(failures) == 2, "limit_retries"
    """)
