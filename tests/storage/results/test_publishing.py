import contextlib
import itertools
import json
import math
import os
import stat
import sys

import pandas as pd
import pytest
from py4j.protocol import Py4JNetworkError

from tests.system.tools import PATIENCE, UNSHARE, require_namespaces, wait_for
from webcomm_spark import InputError, Result, WebcommError
from webcomm_spark.core.errors import Terminated
from webcomm_spark.core.facts import Facts
from webcomm_spark.report.show import show
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.results import leases, publishing
from webcomm_spark.storage.results.publishing import leased
from webcomm_spark.storage.tables.table import Table


def numbers(spark, count, expression="id"):
    return Result(
        Table(spark.range(count, numPartitions=2).selectExpr(f"{expression} AS id")), Facts("numbers")
    )


@pytest.fixture(params=["by a rename", "in place"])
def commit(request, monkeypatch):
    """Each way of publishing. A disk that lacks renames stands for an object store."""
    monkeypatch.setattr(Location, "has_atomic_moves", request.param == "by a rename")
    monkeypatch.setattr(publishing, "_LAST_TASKS_SECONDS", 0.1)
    return request.param


def test_a_result_opens_in_pandas_and_spark(spark, tmp_path, commit):
    path = tmp_path / "new folder" / "out"
    numbers(spark, 3).save(path)
    assert sorted(pd.read_parquet(path)["id"]) == [0, 1, 2]
    assert spark.read.parquet(str(path)).count() == 3
    assert json.loads((path / "_manifest.json").read_text())["format_version"] == 3


def test_replacing_needs_overwrite_and_a_failure_keeps_the_old_result(spark, tmp_path, commit):
    numbers(spark, 3).save(tmp_path / "out")
    with pytest.raises(InputError, match="--overwrite"):
        numbers(spark, 5).save(tmp_path / "out")
    with pytest.raises(Exception, match="boom"):
        numbers(spark, 5, "if(id < 4, id, raise_error('boom'))").save(tmp_path / "out", overwrite=True)
    assert len(pd.read_parquet(tmp_path / "out")) == 3
    numbers(spark, 5).save(tmp_path / "out", overwrite=True)
    assert len(pd.read_parquet(tmp_path / "out")) == 5
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_result_that_has_lost_all_but_its_manifest_is_replaced(spark, tmp_path, commit):
    numbers(spark, 3).save(tmp_path / "out")
    for file in [*tmp_path.glob("out/part-*"), tmp_path / "out" / "_SUCCESS"]:
        file.unlink()
    numbers(spark, 5).save(tmp_path / "out", overwrite=True)
    assert json.loads((tmp_path / "out" / "_manifest.json").read_text())["tables"]["."]["rows"] == 5


@pytest.mark.parametrize("commit", ["in place"], indirect=True)
@pytest.mark.classic(reason="the patches do not reach a Connect server")
def test_a_file_that_arrives_after_its_write_was_undone_is_deleted_by_the_next_run(spark, tmp_path, commit):
    out, late = tmp_path / "out", []

    def fail(_, write_id):
        late.append(out / f"part-00000-{write_id}.parquet")
        with pytest.raises(InputError, match="is being written"):
            show(out)
        raise Terminated

    numbers(spark, 3).save(out)
    with pytest.raises(Terminated), leased(Location(spark, out)) as workspace:
        workspace.publish(fail, Facts("late"), None, overwrite=True)
    late[0].write_bytes(b"PAR1")
    with leased(Location(spark, out)):
        assert len(pd.read_parquet(out)) == 3
    assert os.listdir(tmp_path) == ["out"]


@pytest.mark.parametrize("name", ["notes.txt", "_manifest.json", "part-0.parquet"])
def test_a_folder_of_other_files_is_never_replaced(spark, tmp_path, name):
    (tmp_path / name).write_text('{"format_version": 1}')
    with pytest.raises(InputError, match="did not write"):
        numbers(spark, 1).save(tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def with_side_table(spark, name):
    return Result(Table(spark.range(2, numPartitions=1)), Facts("numbers"), {name: Table(spark.range(1))})


@pytest.mark.parametrize(
    "path", ["notes.txt", "part-mine.parquet", "links/a", "_old/notes.txt", "_new/notes.txt"]
)
def test_a_file_that_would_be_read_with_the_result_stops_its_replacement(spark, tmp_path, path, commit):
    with_side_table(spark, "old").save(tmp_path)
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=f"holds {path.removesuffix('/a')}, which webcomm did not write"):
        with_side_table(spark, "new").save(tmp_path, overwrite=True)
    assert sorted(tmp_path.rglob("*")) == before


def test_replacing_keeps_the_folder_and_the_users_hidden_files(spark, tmp_path, commit):
    out = tmp_path / "out"
    out.mkdir(0o700)
    inode = out.stat().st_ino
    with_side_table(spark, "old").save(out)
    mine = [out / "_notes" / "todo.txt", out / "_plot.png", out / ".git" / "HEAD"]
    for file in mine:
        file.parent.mkdir(exist_ok=True)
        file.write_text("mine")
    with leased(Location(spark, out)):
        assert stat.S_IMODE((tmp_path / ".out.work").stat().st_mode) == 0o700
    numbers(spark, 5).save(out, overwrite=True)
    assert [file.read_text() for file in mine] == ["mine"] * 3
    assert (out.stat().st_ino, stat.S_IMODE(out.stat().st_mode)) == (inode, 0o700)
    assert (len(pd.read_parquet(out)), (out / "_old").exists()) == (5, False)


@pytest.mark.parametrize("value", ["NaN", "Infinity", "-Infinity"])
@pytest.mark.parametrize("in_python", [False, True])
def test_no_result_holds_a_number_that_is_not_finite(spark, tmp_path, value, in_python):
    table = spark.range(3, numPartitions=1).selectExpr(f"array(1D, NULL, double('{value}'))[id] AS score")
    with pytest.raises(WebcommError, match="`score` came out as NaN or infinite"):
        Result(Table(table, iter, "score double") if in_python else Table(table), Facts("x")).save(
            tmp_path / "out"
        )
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize(
    ("failure", "are_kept"),
    [
        (Terminated(), True),
        (Py4JNetworkError("Answer from Java side is empty"), True),
        (ConnectionRefusedError(), True),
        (KeyboardInterrupt(), False),
        (InputError("bad"), False),
        (OSError("No space left on device"), False),
    ],
)
def test_checkpoints_outlive_a_failure_that_a_retry_may_mend(spark, tmp_path, failure, are_kept):
    def work():
        with leased(Location(spark, tmp_path / "out")) as workspace:
            workspace.keeps_saved = False
            (workspace.saved / "round").write(b"")
            raise failure

    with pytest.raises(type(failure)):
        work()
    assert (tmp_path / ".out.work" / "saved" / "round").exists() == are_kept


def test_a_path_with_a_password_is_refused_and_not_repeated(spark):
    with pytest.raises(InputError, match="holds a password") as refusal:
        Location(spark, "s3a://KEY:SE/CRET@bucket/out")
    assert "CRET" not in str(refusal.value)
    facts = Facts("ingest", {"base_url": "https://ann:secret@a.org:8080/x@y"})
    assert json.loads(manifest.encode(facts, "", {}))["parameters"] == {
        "base_url": "https://ann@a.org:8080/x@y"
    }


def test_a_path_that_cannot_be_a_folder(spark, tmp_path):
    (tmp_path / "file").write_text("mine")
    for path in (tmp_path / "file", tmp_path / "file" / "below", "nowhere://x/y", ""):
        with pytest.raises(InputError):
            numbers(spark, 1).save(path, overwrite=True)
    assert (tmp_path / "file").read_text() == "mine"


@pytest.mark.parametrize("exists", [True, False])
def test_a_symbolic_link_is_written_through(spark, tmp_path, exists):
    real = tmp_path / "other disk" / "results"
    (real if exists else real.parent).mkdir(parents=True)
    (tmp_path / "out").symlink_to(real)
    for count in (3, 5):
        numbers(spark, count).save(tmp_path / "out", overwrite=True)
        assert (tmp_path / "out").is_symlink()
        assert len(pd.read_parquet(real)) == count
    assert (sorted(os.listdir(tmp_path)), os.listdir(real.parent)) == (["other disk", "out"], ["results"])


class Killed(BaseException):
    pass


@pytest.mark.parametrize(("atomic", "direct"), [(True, True), (False, True), (False, False)])
@pytest.mark.classic(reason="the patches do not reach a Connect server")
def test_a_kill_at_any_file_operation_loses_nothing_and_shows_no_part(
    spark, tmp_path, monkeypatch, atomic, direct
):
    """On a disk, on an object store, and on a store that only Hadoop reaches."""
    monkeypatch.setattr(Location, "is_direct", direct)
    monkeypatch.setattr(publishing, "_LAST_TASKS_SECONDS", 0)
    monkeypatch.setattr(Location, "has_atomic_moves", atomic)
    monkeypatch.setattr(leases, "_lives_here", lambda _: False)
    operations_left = [math.inf]

    def mortal(operation):
        def call(*arguments):
            operations_left[0] -= 1
            if operations_left[0] < 0:
                raise Killed
            return operation(*arguments)

        return call

    def file_by_file(source, target):
        target.make_folder()
        for child in source.children():
            child.move_to(target / child.name)

    move = Location.move_to
    if not atomic:
        monkeypatch.setattr(
            Location, "move_to", lambda a, b: (file_by_file if a.is_folder() else mortal(move))(a, b)
        )
    for name in ("write", "delete", "delete_file", "move_to"):
        monkeypatch.setattr(Location, name, mortal(getattr(Location, name)))
    monkeypatch.setattr(leases, "RENEW_SECONDS", 3600)

    def save(folder, version):
        def write(new, write_id):
            parts = [f"part-{version}-{part}-{write_id}.parquet" for part in range(2)]
            for part in parts:
                (new / part).write(b"")
            return {".": {"files": dict.fromkeys(parts)}}

        with leased(Location(spark, folder)) as workspace:
            workspace.publish(write, Facts(version), None, overwrite=True)

    def whole(folder):
        version = json.loads((folder / "_manifest.json").read_text())["command"]
        names = [name[:10] for name in sorted(os.listdir(folder))]
        return names == ["_manifest.", f"part-{version}-0", f"part-{version}-1"]

    for moment in itertools.count():
        out = tmp_path / str(moment) / "out"
        save(out, "old")
        operations_left[0] = moment
        with contextlib.suppress(Killed):
            save(out, "new")
        survived, operations_left[0] = operations_left[0] >= 0, math.inf
        if (out / "_manifest.json").exists():
            assert whole(out), moment
        with leased(Location(spark, out)):
            assert whole(out), moment
        assert os.listdir(out.parent) == ["out"]
        if survived:
            break
    assert moment > 8


def test_a_second_writer_is_refused_while_the_first_lives(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "RENEW_SECONDS", 0.1)
    with (
        leased(Location(spark, tmp_path / "out")),
        pytest.raises(InputError, match="Another run is writing"),
    ):
        numbers(spark, 1).save(tmp_path / "out")
    assert os.listdir(tmp_path) == []


def test_a_silent_lease_from_another_machine_is_taken_over(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "RENEW_SECONDS", 0.05)
    (tmp_path / ".out.work").mkdir()
    (tmp_path / ".out.work" / "claim-0").write_text('{"host": "elsewhere", "pid": 1, "born": 0, "beat": 3}')
    numbers(spark, 1).save(tmp_path / "out")
    assert os.listdir(tmp_path) == ["out"]


def test_a_live_lease_of_another_container_with_this_host_name_is_respected(
    spark, processes, tmp_path, monkeypatch
):
    require_namespaces()
    monkeypatch.setattr(leases, "RENEW_SECONDS", 1)
    holder = f"""
import time
from webcomm_spark.storage.files import paths
from webcomm_spark.storage.results import leases

leases.RENEW_SECONDS = 0.05
leases.Lease(paths.Location(None, {str(tmp_path / ".out.work")!r}), None)
time.sleep({PATIENCE})
"""
    (tmp_path / ".out.work").mkdir()
    container = processes.start(
        [*UNSHARE, "--pid", "--fork", "--mount-proc", sys.executable, "-c", holder], tmp_path
    )
    wait_for(lambda: any(tmp_path.glob(".out.work/claim-*")), container)
    with pytest.raises(InputError, match="Another run is writing"):
        numbers(spark, 1).save(tmp_path / "out")
    processes.kill(container)


def test_a_run_that_was_taken_over_publishes_nothing(spark, tmp_path, commit):
    def lose_the_claim(new, write_id):
        (new / f"part-0-{write_id}.parquet").write(b"")
        next(tmp_path.glob(".out.work/claim-*")).unlink()
        return {".": {"files": dict.fromkeys(new.file_sizes())}}

    with (
        pytest.raises(WebcommError, match=r"took .* over"),
        leased(Location(spark, tmp_path / "out")) as workspace,
    ):
        workspace.publish(lose_the_claim, Facts("late"), None, overwrite=False)
    assert not (tmp_path / "out").exists()
