"""Which kind of `Backend` a session has."""

from threading import Lock

from pyspark.sql import SparkSession

from webcomm_spark.spark.backend import Backend

_ATTRIBUTE = "_webcomm_backend"
_creating = Lock()


def backend_of(spark: SparkSession) -> Backend:
    with _creating:
        if _ATTRIBUTE not in vars(spark):
            vars(spark)[_ATTRIBUTE] = _kind_of(spark)(spark)
    backend: Backend = vars(spark)[_ATTRIBUTE]
    return backend


def _kind_of(spark: SparkSession) -> type[Backend]:
    # Imported here: Connect's client takes a second to import, and may come without the classic one.
    if any(kind.__module__.startswith("pyspark.sql.connect") for kind in type(spark).__mro__):
        from webcomm_spark.spark.connect.connect_backend import ConnectBackend

        return ConnectBackend
    from webcomm_spark.spark.classic import ClassicBackend

    return ClassicBackend
