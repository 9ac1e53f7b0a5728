"""A result appears whole or not at all, and replaces only what webcomm wrote.

All that is unfinished lies in a hidden folder beside the result. A new result is written there, marked
ready, and only then moved into place. A run that finds the mark of a killed run finishes that move first.
"""

import json
import posixpath
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from webcomm_spark.runtime.errors import InputError, NotConvergedError, Terminated, WebcommError
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.spark.failures import SESSION_ERRORS, is_full_disk
from webcomm_spark.runtime.storage import manifest
from webcomm_spark.runtime.storage.leases import LEASE_PREFIX, Lease
from webcomm_spark.runtime.storage.on_driver import on_driver
from webcomm_spark.runtime.storage.paths import Location
from webcomm_spark.runtime.storage.shared_disk import require_shared
from webcomm_spark.runtime.storage.targets import check_target

_READY, _CLEARED = "ready", "cleared"


def _discard(folder: Location) -> None:
    """A failed job's last tasks, and its own clean-up, may still be at work in the folder."""
    with suppress(WebcommError, *SESSION_ERRORS):
        for _ in range(20):
            folder.delete()
            time.sleep(0.5)
            if not folder.exists():
                return


class Workspace:
    """The right to write one result, and the hidden folder that comes with it."""

    def __init__(self, target: Location, folder: Location, lease: Lease) -> None:
        self.target, self._folder, self._lease = target, folder, lease
        self.saved = folder / "saved"
        """For work that a rerun can take up if this run is killed."""
        self.scratch = folder / "scratch"
        """For temporary tables."""
        self.keeps_saved = True
        """Until this run starts work of its own, which supersedes it."""

    def require_shared_disk(self) -> None:
        require_shared(self._folder, self.target)

    def publish(
        self,
        write: Callable[[Location], manifest.Tables],
        facts: Facts,
        identity: str | None,
        overwrite: bool,
    ) -> None:
        """Have `write` fill a new folder, and put that in place with its manifest."""
        check_target(self.target, overwrite)
        new = self._folder / f"new-{uuid.uuid4().hex[:12]}"  # a killed run's tasks may still write to theirs
        try:
            with facts.timed("write"):
                tables = write(new)
        except BaseException:
            _discard(new)
            raise
        self._commit(new, manifest.encode(facts, identity or uuid.uuid4().hex, tables), overwrite)

    def adopt(self, result: Location) -> None:
        """Move a whole result from elsewhere into place."""
        content, new = (result / manifest.FILE_NAME).read(), self._folder / "new-adopted"
        (result / manifest.FILE_NAME).delete()
        result.move_to(new)
        self._commit(new, content, overwrite=True)

    def _commit(self, new: Location, content: bytes, overwrite: bool) -> None:
        (new / manifest.FILE_NAME).write(content)
        self._lease.confirm()
        old_files = check_target(self.target, overwrite, list(json.loads(content)["tables"]))
        self.keeps_saved = False
        (self._folder / _READY).write(json.dumps({"new": new.name, "old_files": old_files}).encode())
        self.finish_move()

    def finish_move(self) -> None:
        _finish_move(self._folder, self.target)

    def sweep(self) -> None:
        _sweep(self._folder, self.saved.name if self.keeps_saved else None)


@on_driver
def _finish_move(folder: Location, target: Location) -> None:
    """Each step can be repeated."""
    ready, cleared = folder / _READY, folder / _CLEARED
    try:
        plan = json.loads(ready.read() if ready.exists() else b"")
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
    """The folder itself stays, with its permissions and its quota. Its manifest goes first and comes last."""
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
def _sweep(folder: Location, kept: str | None) -> None:
    for child in folder.children():
        if not child.name.startswith(LEASE_PREFIX) and child.name != kept:
            child.delete()


@on_driver
def _make_work_folder(target: Location) -> tuple[Location, list[Location]]:
    """Return the resolved target, and the folders that were made for it, the work folder first."""
    target = target.resolved()  # so that a link to another disk stays a link, and the work is on that disk
    made = [target.parent / f".{target.name}.work"]
    while not made[-1].parent.exists():
        made.append(made[-1].parent)
    made[0].make_folder()
    if target.is_folder():  # the work is then as private as the result
        target.copy_permissions_to(made[0])
    return target, made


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
    workspace = Workspace(target, made[0], lease)
    try:
        workspace.finish_move()
        workspace.sweep()
        yield workspace
    except BaseException as error:
        workspace.keeps_saved |= _may_be_retried(error)
        raise
    finally:
        with suppress(WebcommError, *SESSION_ERRORS):  # what is left here, the next run clears up
            try:
                lease.confirm()
                workspace.finish_move()
                workspace.sweep()
            finally:
                lease.release()
            for empty in made:
                empty.delete_if_empty()
