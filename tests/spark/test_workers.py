import gc
import sys
import types
import weakref

import pytest

from webcomm_spark.spark import workers
from webcomm_spark.storage.tables.table import Table


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def after_a_task(monkeypatch):
    monkeypatch.setattr(workers, "_frozen_modules", 0)
    yield workers._freeze_imports
    gc.unfreeze()


def is_walked(value):
    return any(value is other for other in gc.get_objects())


def test_collections_pass_over_imports_and_still_free_what_tasks_leave(after_a_task, monkeypatch):
    left_by_first = weakref.ref(Cycle())
    after_a_task()
    assert left_by_first() is None
    assert not is_walked(workers)

    held_by_second = Cycle()
    after_a_task()
    assert is_walked(held_by_second)

    monkeypatch.setitem(sys.modules, "late", types.ModuleType("late"))
    after_a_task()
    assert not is_walked(sys.modules["late"])


@pytest.mark.classic(reason="a server chooses its own Python")
def test_a_local_session_needs_no_pyspark_python(spark, monkeypatch):
    monkeypatch.delenv("PYSPARK_PYTHON")
    monkeypatch.setattr(spark.sparkContext, "pythonExec", "/a/python/without/webcomm")
    assert Table(spark.range(2, numPartitions=1)).map(iter, "id long").frame.count() == 2
    assert spark.sparkContext.pythonExec == "/a/python/without/webcomm"
