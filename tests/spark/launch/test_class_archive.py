import os

from webcomm_spark.spark.launch import class_archive_writer
from webcomm_spark.spark.launch.class_archive import _CLASS_PATH_VARIABLES, SWITCH, ClassArchive
from webcomm_spark.spark.launch.java import Java


def test_an_archive_that_the_jvm_cannot_write_is_not_tried_again(tmp_path, monkeypatch):
    for variable in (SWITCH, *_CLASS_PATH_VARIABLES):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr("sys.prefix", str(tmp_path))
    first = ClassArchive(Java("sharing"), tmp_path, may_write=True)
    assert "DumpLoadedClassList" in first.java_option
    with open(os.devnull) as nothing:
        monkeypatch.setattr("sys.stdin", nothing)
        class_archive_writer._write("false", "", first._file, nothing.fileno())
    assert ClassArchive(Java("sharing"), tmp_path, may_write=True).java_option == ""
