import os
import sys

import pytest

from webcomm_spark import InputError, install_java
from webcomm_spark.spark.launch.java import InstalledJava, require_java

JAVA_8, JAVA_11 = 'java version "1.8.0_402"', 'openjdk version "11.0.2"'
JAVA_17, JAVA_21 = 'openjdk version "17.0.9"', 'openjdk version "21.0.1"'


def write_java(home, answer, runs_programs=True):
    java = home / "bin" / "java"
    java.parent.mkdir(parents=True, exist_ok=True)
    java.write_text(f"#!/bin/sh\necho '{answer}' >&2\n" + ("" if runs_programs else 'test "$1" = -version\n'))
    java.chmod(0o755)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """The only folder on PATH is its `bin`, and the Python environment is an empty virtual one."""
    for folder in ("bin", "lib"):
        (tmp_path / "env" / folder).mkdir(parents=True)
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "env"))
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("JAVA_HOME", "")
    return tmp_path


@pytest.fixture
def install(machine, monkeypatch, capsys):
    """Run the installer with a mock of the download, which may end in an error. Gives its exit code and messages."""

    def run(error=None, answer=JAVA_17, runs_programs=True):
        async def download(prefix, cache):
            write_java(prefix / "lib" / "jvm", answer, runs_programs)
            cache.mkdir()
            if error:
                raise error

        monkeypatch.setattr(install_java, "_download", download)
        monkeypatch.setattr(sys, "argv", ["install_java"])
        code = install_java.main()
        os.environ["JAVA_HOME"] = ""
        return code, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("answer", "message"),
    [(None, "no `java` on PATH"), (JAVA_8, "is Java 8"), (JAVA_11, "is Java 11"), ("", "does not run")],
)
def test_a_missing_or_old_java_is_named_with_the_command_that_gets_one(machine, answer, message):
    if answer is not None:
        write_java(machine, answer)
    with pytest.raises(InputError, match=message) as refusal:
        require_java()
    assert str(refusal.value).endswith(f"\n  {sys.executable} -m webcomm_spark.install_java")


def test_a_wrong_java_home_is_named(machine, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", str(machine))
    with pytest.raises(InputError, match="under JAVA_HOME"):
        require_java()


@pytest.mark.parametrize("variable", ["JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS"])
def test_options_in_the_environment_do_not_make_it_another_java(monkeypatch, variable):
    before = require_java()
    monkeypatch.setenv(variable, "-Dcolour=blue")
    assert require_java() == before


@pytest.mark.parametrize(("on_path", "in_java_home"), [(None, None), (JAVA_11, None), (None, JAVA_8)])
def test_the_installed_java_stands_in_for_a_missing_or_old_one(machine, install, on_path, in_java_home):
    code, said = install()
    assert code == 0
    assert "Installing conda-forge's OpenJDK 17" in said
    if on_path:
        write_java(machine, on_path)
    if in_java_home:
        write_java(machine / "old", in_java_home)
        os.environ["JAVA_HOME"] = str(machine / "old")
    assert require_java().version_text.strip() == JAVA_17
    assert os.path.samefile(f"{os.environ['JAVA_HOME']}/bin/java", machine / "env" / "bin" / "java")


def test_a_recent_java_of_the_machine_is_preferred(machine, install):
    install()
    write_java(machine, JAVA_21)
    assert require_java().version_text.strip() == JAVA_21
    assert os.environ["JAVA_HOME"] == ""


def test_nothing_is_installed_beside_a_recent_java(machine, install):
    write_java(machine, JAVA_21)
    assert install() == (0, f"Nothing to install. Spark will use {JAVA_21}\n")
    assert list(machine.glob("env/*/*")) == []


@pytest.mark.parametrize(
    ("error", "answer", "message"),
    [
        (KeyboardInterrupt(), JAVA_17, "interrupted"),
        (RuntimeError("no route"), JAVA_17, "Could not install OpenJDK from conda-forge: no route"),
        (None, "", "does not run"),
    ],
)
def test_an_install_that_did_not_finish_is_no_java_and_is_done_again(
    machine, install, error, answer, message
):
    code, said = install(error, answer)
    assert code == 1
    assert message in said
    with pytest.raises(InputError, match="install_java"):
        require_java()
    assert os.listdir(machine / "env" / "bin") == []
    assert install()[0] == 0
    assert require_java().version_text.strip() == JAVA_17


def test_a_java_that_takes_no_certificates_is_kept_with_a_warning(install):
    code, said = install(runs_programs=False)
    assert code == 0
    assert "could not add this machine's certificate authorities" in said
    assert require_java().version_text.strip() == JAVA_17


def test_an_installed_java_that_was_damaged_is_installed_again(install):
    install()
    (InstalledJava().home / "bin" / "java").unlink()
    assert "Installing" in install()[1]
    assert require_java().version_text.strip() == JAVA_17


def test_an_environment_that_cannot_be_written_is_named(machine, install):
    (machine / "env" / "lib").rmdir()  # permissions do not stop root
    code, said = install()
    assert code == 1
    assert f"Cannot install Java in {machine}/env" in said
