"""A machine with Python and make, and no Java."""

import os
import shlex
import ssl
import sys

import pandas as pd
import pytest

from tests.system.tools import ROOT, borrowing_environment, wait_for, without_java


def folder_with_new_authority(processes, folder, name):
    """A folder for SSL_CERT_DIR."""
    folder.mkdir()
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", "../key.pem"]
    processes.run([*request, "-subj", f"/CN={name}", "-out", "authority.pem"], folder)
    processes.run(["openssl", "rehash", "."], folder)
    return folder


def test_no_java_is_exit_2(processes, tmp_path):
    python = borrowing_environment(tmp_path / "env")
    command = [python, "-m", "webcomm_spark", "generate", "--pages", "100", "-o", "out"]
    _, err = processes.run(command, tmp_path, code=2, PATH="", JAVA_HOME="")
    assert "Java 17" in err
    assert f"{python} -m webcomm_spark.install_java" in err
    assert "Traceback" not in err


@pytest.mark.slow
def test_the_named_command_installs_a_java_in_the_environment_even_after_a_kill(processes, tmp_path):
    python = borrowing_environment(tmp_path / "an env")
    outside = {name: tmp_path / name for name in ("HOME", "TMPDIR", "XDG_CACHE_HOME")}
    for folder in outside.values():
        folder.mkdir()
    variables = without_java(tmp_path / "bin") | outside | {"WEBCOMM_CLASS_ARCHIVE": "off"}
    # The download needs the machine's own authorities, whose folder SSL_CERT_DIR replaces.
    variables["SSL_CERT_FILE"] = ssl.get_default_verify_paths().cafile or ""
    variables["SSL_CERT_DIR"] = folder_with_new_authority(processes, tmp_path / "ca", "A company's proxy")
    (tmp_path / "links.csv").write_text("source,target\nhttp://a.org/,http://b.org/\n")
    run = [python, "-m", "webcomm_spark", "run", "links.csv", "-o", "out", "--stages", "pagerank"]

    def advice():
        return shlex.split(processes.run(run, tmp_path, code=2, **variables)[1].splitlines()[-1])

    killed = processes.start(advice(), tmp_path, **variables)
    wait_for(lambda: any(tmp_path.glob("an env/lib/webcomm-java/lib/*")), killed)
    processes.kill(killed)
    out, err = processes.run(advice(), tmp_path, **variables)
    assert "Installing conda-forge's OpenJDK 17" in err
    assert 'Installed openjdk version "17.' in out
    assert [name for folder in outside.values() for name in os.listdir(folder)] == []
    (keytool,) = tmp_path.glob("an env/lib/webcomm-java/lib/jvm/bin/keytool")
    trusted, _ = processes.run([keytool, "-list", "-v", "-cacerts", "-storepass", "changeit"], tmp_path)
    assert "Owner: CN=A company's proxy" in trusted

    processes.run(run, tmp_path, **variables)
    assert sorted(pd.read_parquet(tmp_path / "out" / "pagerank")["pagerank"].round(4)) == [0.3509, 0.6491]

    # Every Spark that `make test` starts finds it too.
    (tmp_path / "test_spark.py").write_text(
        "import subprocess, pyspark\n"
        "def test_spark_submit():\n"
        "    home = pyspark.__path__[0]\n"
        "    subprocess.run(['env', f'SPARK_HOME={home}', f'{home}/bin/spark-submit', '--version'], check=True)\n"
    )
    venv = tmp_path / "env"  # make takes no path with a space
    venv.symlink_to("an env")
    made = [f"--old-file={venv}/{name}" for name in (".installed-dev", ".precompiled")]
    arguments = f"ARGS=-n 0 -p no:cacheprovider --rootdir {tmp_path} {tmp_path}/test_spark.py"
    make = ["make", *made, "test", f"VENV={venv}", f"PYTHON={sys.executable}", arguments]
    assert "1 passed" in processes.run(make, ROOT, **variables)[0]
