"""The package as a user installs it, away from the checkout."""

import shutil
import sys
import sysconfig
import zipfile

import pandas as pd
import pytest

from benchmarks.harness import wait_for_archive
from scripts.kernels.signatures import LIST
from tests.system.tools import ROOT, borrowing_environment
from webcomm_spark.core import precompiled

pytestmark = pytest.mark.slow


def test_a_wheel_and_a_git_url_install_the_same_files_and_the_command_runs(processes, tmp_path):
    def call(*command):
        processes.run(
            command,
            tmp_path,
            WEBCOMM_CLASS_ARCHIVE="off",
            PIP_CONSTRAINT=ROOT / "constraints.txt",
            PIP_BUILD_CONSTRAINT=ROOT / "constraints.txt",
            PYTHONPATH="",
        )

    def installed(name, requirement):
        call(sys.executable, "-m", "venv", "--without-pip", name)
        (packages,) = tmp_path.glob(f"{name}/lib/*/site-packages")
        # The dependencies are borrowed. The README's test installs them from nothing.
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        pip = [
            f"{name}/bin/python",
            "-m",
            "pip",
            "install",
            "--no-deps",
            "--no-compile",
            "--ignore-installed",
        ]
        call(*pip, requirement)
        call(f"{name}/bin/webcomm", "--version")
        files = [file for file in (packages / "webcomm_spark").rglob("*.*") if file.suffix != ".pyc"]
        # Machine code has the name of its source, but its bytes differ from build to build.
        return {file.relative_to(packages): file.suffix == ".bin" or file.read_bytes() for file in files}

    call("git", "clone", "--quiet", ROOT, "clone")
    # The wheel takes over the checkout's machine code, and the install from git compiles its own.
    shutil.copytree(precompiled.FOLDER, tmp_path / "clone" / precompiled.FOLDER.relative_to(ROOT))
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, "clone")
    assert installed("env", *tmp_path.glob("*.whl")) == installed("other", f"git+{ROOT.as_uri()}")
    call("env/bin/python", "-c", "import sys, webcomm_spark as w; assert w.__file__.startswith(sys.prefix)")
    (tmp_path / "links.csv").write_text("source,target\nhttp://a.org/,http://b.org/\n")
    call("env/bin/webcomm", "run", "links.csv", "-o", "out")
    assert sorted(pd.read_parquet(tmp_path / "out" / "pagerank")["pagerank"].round(4)) == [0.3509, 0.6491]
    assert len(list(tmp_path.glob("env/**/machine_code/*.bin"))) == len(LIST.read_text().splitlines())
    assert list(tmp_path.glob("env/**/*.nbi")) == [], "a kernel was compiled"


def test_a_wheel_is_built_though_no_kernel_compiles(processes, tmp_path):
    processes.run(["git", "clone", "--quiet", ROOT, "clone"], tmp_path)
    (tmp_path / "clone" / "scripts" / "kernels" / "precompile.py").write_text("import os; os.abort()")
    shutil.copytree(tmp_path / "clone" / "conf", tmp_path / "clone/webcomm_spark/core/machine_code")
    processes.run([sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, "clone"], tmp_path)
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        assert "webcomm_spark/engine/link_kernels.py" in wheel.namelist()
        assert [name for name in wheel.namelist() if "machine_code" in name] == []


def test_the_list_has_every_kernel_that_the_common_commands_call(processes, tmp_path):
    processes.run([sys.executable, "-m", "scripts.kernels.record", tmp_path / "called.txt"], ROOT)
    called, listed = (set(file.read_text().splitlines()) for file in (tmp_path / "called.txt", LIST))
    assert called
    assert called - listed == set(), "run `make kernels`"


def test_a_first_command_leaves_a_class_archive_that_the_next_one_uses(processes, tmp_path):
    borrowing_environment(tmp_path / "env")
    (tmp_path / "links.csv").write_text("source,target\nhttp://a.org/,http://b.org/\n")
    ingest = ["env/bin/python", "-m", "webcomm_spark", "ingest", "links.csv", "--overwrite", "-o", "graph"]
    processes.run(ingest, tmp_path)
    wait_for_archive(tmp_path / "env")
    assert sorted(file.suffix for file in (tmp_path / "env/var/cache/webcomm").iterdir()) == ["", ".jsa"]
    processes.run(ingest, tmp_path, JAVA_TOOL_OPTIONS="-Xlog:class+load:file=loaded-%p.txt")
    loaded = "".join(file.read_text() for file in tmp_path.glob("loaded-*.txt"))
    assert "org.apache.spark.SparkContext source: shared objects file" in loaded
