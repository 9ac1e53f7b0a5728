from webcomm_spark.spark import machine


def test_the_heap_follows_the_data_and_stays_within_the_machine(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 16 << 30)
    small, large, unknown = (machine.heap_size(size) for size in (1000, 1 << 40, None))
    assert 1 << 30 <= small < large == unknown < 8 << 30
