"""The commands and the code in the manual run as they are written."""

import re
import sys

import pandas as pd
import pytest

from tests.system.tools import ROOT, without_java

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


@pytest.mark.slow
def test_the_readme_and_the_python_page_in_a_clean_clone_with_no_java(processes, tmp_path):
    processes.run(["git", "clone", "--quiet", ROOT, "clone"], tmp_path)
    clone = tmp_path / "clone"
    (clone / "links.tsv").write_text("http://a.org/\thttp://b.org/\n")
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines()]
    assert any(line.startswith("make test") for line in lines)
    script = "\n".join(line for line in lines if not line.startswith("make test"))  # which is running now
    hidden = without_java(tmp_path / "bin") | {"WEBCOMM_CLASS_ARCHIVE": "off"}  # test_install.py tests that
    out, err = processes.run(
        ["bash", "-ec", script], clone, PYTHON=sys.executable, PIP_NO_COMPILE="false", **hidden
    )
    assert err.count("Installing conda-forge's OpenJDK") == 1
    assert "photography, darkroom" in out
    assert sorted(pd.read_parquet(clone / "out" / "pagerank")["pagerank"].round(4)) == [0.3509, 0.6491]

    (clone / "examples.py").write_text(
        "\n".join(blocks("README.md", "python") + blocks("docs/python.md", "python"))
    )
    settings = ("ui.enabled=false", "sql.shuffle.partitions=2", f"jars.ivy={tmp_path}/ivy")
    local = "".join(f"--conf spark.{setting} " for setting in settings) + "pyspark-shell"
    activated = hidden | {"PATH": f"{clone}/.venv/bin:{hidden['PATH']}"}
    out, _ = processes.run(["python", "examples.py"], clone, PYSPARK_SUBMIT_ARGS=local, **activated)
    assert "http://b.org/" in out
    assert "authority" in out
