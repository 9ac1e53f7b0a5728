"""A result appears whole or not at all, and replaces only what webcomm wrote.

All that is unfinished lies in a hidden folder beside the result. A new result is written there, marked
ready, and only then moved into place. A run that finds the mark of a killed run finishes that move first.
On an object store nothing is moved: see `in_place.py`.
"""

import json
import posixpath
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from webcomm_spark.core.errors import InputError, NotConvergedError, Terminated, WebcommError
from webcomm_spark.core.facts import Facts
from webcomm_spark.file_systems import uris
from webcomm_spark.spark.failures import SESSION_ERRORS, is_full_disk
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.on_driver import on_driver
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.files.shared_disk import require_shared
from webcomm_spark.storage.results import in_place
from webcomm_spark.storage.results.leases import LEASE_PREFIX, Lease
from webcomm_spark.storage.results.targets import check_no_other_files, check_target, work_folder
from webcomm_spark.storage.tables.table_writer import new_write_id

ResultWriter = Callable[[Location, str], manifest.Tables]
"""Writes a result's tables into a folder. The names of their part files must hold the given id."""

_READY, _CLEARED = "ready", "cleared"
_LAST_TASKS_SECONDS = 0.5  # for a failed job's last tasks to finish their files


def _discard(folder: Location) -> None:
    """Delete a folder in which a failed job's last tasks, and its own clean-up, may still be at work."""
    with suppress(WebcommError, *SESSION_ERRORS):
        for _ in range(20):
            folder.delete()
            time.sleep(_LAST_TASKS_SECONDS)
            if not folder.exists():
                return


class Workspace:
    """The right to write one result, and the hidden folder that comes with it."""

    def __init__(self, target: Location, folder: Location, lease: Lease) -> None:
        self.target, self._folder, self._lease = target, folder, lease
        self.saved = folder / "saved"
        """The folder for work that a rerun can take up if this run is killed."""
        self.scratch = folder / "scratch"
        """The folder for temporary tables."""
        self.keeps_saved = True
        """Whether `sweep` keeps what an earlier run left in `saved`. False once this run's work replaces it."""

    def require_shared_disk(self) -> None:
        require_shared(self._folder, self.target)

    def publish(self, write: ResultWriter, facts: Facts, identity: str | None, overwrite: bool) -> None:
        """Have `write` make the tables, and put them in place with their manifest."""
        old_files, write_id = check_target(self.target, overwrite), new_write_id()

        def manifest_after_writing(folder: Location) -> bytes:
            with facts.timed("write"):
                tables = write(folder, write_id)
            return manifest.encode(facts, identity or uuid.uuid4().hex, tables)

        if self.target.is_on_object_store:
            self._write_in_place(manifest_after_writing, write_id, old_files)
            return
        new = self._folder / f"new-{write_id}"  # a killed run's tasks may still write to theirs
        try:
            content = manifest_after_writing(new)
        except BaseException:
            _discard(new)
            raise
        self._move_into_place(new, content, overwrite)

    def adopt(self, result: Location) -> None:
        """Move a whole result from elsewhere into place. A store copies its files, within itself."""
        content = (result / manifest.FILE_NAME).read()
        if result.has_atomic_moves:
            (result / manifest.FILE_NAME).delete()
            result.move_to(self._folder / "new-adopted")
            result = self._folder / "new-adopted"
        self._move_into_place(result, content, overwrite=True)

    def _write_in_place(
        self, write: Callable[[Location], bytes], write_id: str, old_files: list[str]
    ) -> None:
        self._lease.confirm()
        try:
            in_place.begin(self._folder, self.target, write_id, old_files)
            content = write(self.target)
            check_no_other_files(self.target, json.loads(content), old_files)
            self._lease.confirm()
        except BaseException:
            with suppress(WebcommError, *SESSION_ERRORS):  # what is left here, the next run clears up
                time.sleep(_LAST_TASKS_SECONDS)
                in_place.discard(self.target, write_id)  # even if another run has taken the output over
                self._lease.confirm()
                self.finish_or_undo()
            raise
        self.keeps_saved = False
        in_place.commit(self._folder, content)
        self.finish_or_undo()
        if (self.target / manifest.FILE_NAME).read_if_there() != content:
            raise WebcommError(
                f"Another program changed {self.target} while it was written. Nothing was published."
            )

    def _move_into_place(self, new: Location, content: bytes, overwrite: bool) -> None:
        (new / manifest.FILE_NAME).write(content)
        self._lease.confirm()
        old_files = check_target(self.target, overwrite, list(json.loads(content)["tables"]))
        self.keeps_saved = False
        plan = {
            "new": posixpath.relpath(uris.split(new.uri)[1], uris.split(self._folder.uri)[1]),
            "old_files": old_files,
        }
        (self._folder / _READY).write(json.dumps(plan).encode())
        self.finish_or_undo()

    def finish_or_undo(self) -> None:
        """Finish publishing a result that is whole, or else bring the one before it back."""
        _finish_or_undo(self._folder, self.target)

    def sweep(self, has_succeeded: bool = False) -> None:
        """Delete what no later run needs."""
        kept = [LEASE_PREFIX]
        if self.keeps_saved:
            kept.append(self.saved.name)
        if not has_succeeded:
            kept.append(in_place.UNDONE_PREFIX)
        _sweep(self._folder, tuple(kept))


@on_driver
def _finish_or_undo(folder: Location, target: Location) -> None:
    """Finish or undo an interrupted publication. Each step can be repeated."""
    names, ready, cleared = folder.file_sizes(), folder / _READY, folder / _CLEARED
    in_place.finish_or_undo(folder, target, names)
    try:
        plan = json.loads(ready.read() if _READY in names else b"")
    except ValueError:  # no result is ready, or the run was killed while saying so
        return
    new = folder / plan["new"]
    if target.has_atomic_moves and not target.exists() and new.exists():
        new.move_to(target)
    elif (new / manifest.FILE_NAME).exists():
        _replace_content(target, new, plan["old_files"], cleared)
    ready.delete()
    cleared.delete()


def _replace_content(target: Location, new: Location, old_files: list[str], cleared: Location) -> None:
    """Swap the folder's files, keeping its permissions and quota. The manifest is removed first and added last."""
    if not cleared.exists():
        for path in (manifest.FILE_NAME, *old_files):
            (target / path).delete()
        for table in set(filter(None, map(posixpath.dirname, old_files))):
            if not (new / table).exists():
                (target / table).delete_if_empty()
        cleared.write(b"")
    target.make_folder()
    for child in sorted(new.children(), key=lambda child: child.name == manifest.FILE_NAME):
        child.merge_into(target / child.name)


@on_driver
def _sweep(folder: Location, kept_prefixes: tuple[str, ...]) -> None:
    for child in (entry.location for entry in folder.entries_if_any()):
        if not child.name.startswith(kept_prefixes):
            child.delete()


@on_driver
def _make_work_folder(target: Location) -> tuple[Location, list[Location]]:
    """Return the resolved target, and the folders that were made for it, the work folder first."""
    if uris.is_web(target.uri):
        raise InputError(
            f"{target} is on a web server, whose files can only be read. Choose another output path."
        )
    target = target.resolved()  # so that a link to another disk stays a link, and the work is on that disk
    made = [work_folder(target)]
    if target.is_direct and not target.disk_path:  # a store has neither folders nor their permissions
        return target, made
    while not made[-1].parent.exists():
        made.append(made[-1].parent)
    made[0].make_folder()
    if target.is_folder():  # the work is then as private as the result
        target.copy_permissions_to(made[0])
    return target, made


def recover(target: Location) -> None:
    """Finish or undo what a killed run was publishing there."""
    if any(not name.startswith(LEASE_PREFIX) for name in work_folder(target.resolved()).file_sizes()):
        with leased(target):
            pass


def _may_be_retried(error: BaseException) -> bool:
    """Whether a scheduler may well run the command again, as it does after SIGTERM or the death of Spark's JVM."""
    if isinstance(error, KeyboardInterrupt):
        return isinstance(error, Terminated)
    return not (isinstance(error, InputError | NotConvergedError) or is_full_disk(error))


@contextmanager
def leased(target: Location) -> Iterator[Workspace]:
    """Keep other runs from the target, and leave nothing behind but the result."""
    target, made = _make_work_folder(target)
    lease = Lease(made[0], target)
    workspace, has_succeeded = Workspace(target, made[0], lease), False
    try:
        workspace.finish_or_undo()
        workspace.sweep()
        yield workspace
        has_succeeded = True
    except BaseException as error:
        workspace.keeps_saved |= _may_be_retried(error)
        raise
    finally:
        with suppress(WebcommError, *SESSION_ERRORS):  # what is left here, the next run clears up
            try:
                lease.confirm()
                workspace.finish_or_undo()
                workspace.sweep(has_succeeded)
            finally:
                lease.release()
            for empty in made:
                empty.delete_if_empty()
