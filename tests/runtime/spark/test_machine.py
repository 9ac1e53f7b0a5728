import pytest

from webcomm_spark import InputError
from webcomm_spark.runtime.spark import machine


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "no `java` on PATH"),
        ('java version "1.8.0_402"', "is Java 8"),
        ('openjdk version "11.0.2"', "is Java 11"),
    ],
)
def test_a_missing_or_old_java_is_named(tmp_path, monkeypatch, answer, message):
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    if answer:
        (tmp_path / "java").write_text(f"#!/bin/sh\necho '{answer}' >&2\n")
        (tmp_path / "java").chmod(0o755)
    with pytest.raises(InputError, match=message):
        machine.require_java()


@pytest.mark.parametrize("variable", ["JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS"])
def test_options_in_the_environment_do_not_make_it_another_java(monkeypatch, variable):
    before = machine.require_java()
    monkeypatch.setenv(variable, "-Dcolour=blue")
    assert machine.require_java() == before


def test_a_wrong_java_home_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(InputError, match="JAVA_HOME"):
        machine.require_java()


def test_the_heap_follows_the_data_and_stays_within_the_machine(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 16 << 30)
    small, large, unknown = (machine.heap_size(size) for size in (1000, 1 << 40, None))
    assert 1 << 30 <= small < large == unknown < 8 << 30
