"""Released flags, defaults, signatures and exit codes stay. Never edit interface.json to make a test pass."""

import json
from pathlib import Path

import pytest

import webcomm_spark
from tests.release.interface import describe
from webcomm_spark.cli import main

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())


def broken_promises():
    today = describe()
    return sorted(key for key, value in RELEASED.items() if key not in today or today[key] != value)


def test_nothing_released_is_removed_or_changed():
    assert broken_promises() == []


@pytest.mark.parametrize(
    ("stats", "broken"),
    [
        (lambda graph, *, components=False, shards=None, more=1: None, []),
        (lambda graph, *, components=False, shards=None, more: None, ["stats() needs"]),
        (lambda graph, *, components=True, shards=None: None, ["stats(components)"]),
        (lambda graph, *, components=False: None, ["stats(shards)"]),
        (lambda *, graph, components=False, shards=None: None, ["stats(graph) position"]),
    ],
)
def test_adding_passes_and_removing_or_changing_fails(monkeypatch, stats, broken):
    monkeypatch.setattr(webcomm_spark, "stats", stats, raising=False)
    assert broken_promises() == broken


@pytest.mark.parametrize(
    ("failure", "code"),
    [
        (None, 0),
        (webcomm_spark.InputError("bad"), 2),
        (webcomm_spark.NotConvergedError(1, 0.5, 1e-8), 3),
        (webcomm_spark.WebcommError("full"), 1),
        (KeyboardInterrupt(), 1),
        (RuntimeError(), 1),
    ],
)
def test_exit_codes(monkeypatch, failure, code):
    def execute(request):
        if failure:
            raise failure

    monkeypatch.setattr(main, "_execute", execute)
    assert main.main(["show", "result"]) == code


def test_each_released_job_script_is_there():
    jobs = {path.stem for path in (Path(__file__).parents[2] / "jobs").glob("*.py")}
    commands = {key.split()[1] for key in RELEASED if key.startswith("webcomm ")}
    assert commands - jobs <= {"show", "export"}
