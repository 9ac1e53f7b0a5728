"""Publishing on an object store, where a move would copy every byte.

The new part files are written into the result's own folder, beside the old ones. Meanwhile the folder has no manifest,
so no reader takes the mixture for a result: the old manifest waits in the work folder, with a journal. Once the new
manifest is in the work folder too, the change is committed. `finish_or_undo` goes by that, in this run or,
if it is killed, in the next one.

A store may complete an upload after its task has died. So a write that was undone leaves its id in the work folder,
and the next run deletes any file with that id.
"""

import json
import posixpath
from collections.abc import Collection
from fnmatch import fnmatchcase

from webcomm_spark.file_systems.concurrency import concurrently
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.integrity import BORDERS_FILE, PART_FILES, SUCCESS_FILE, table_folder
from webcomm_spark.storage.files.on_driver import on_driver
from webcomm_spark.storage.files.paths import Location

UNDONE_PREFIX = "undone-"
_JOURNAL, _OLD, _NEW_MANIFEST = "journal", "old", "new-manifest"


@on_driver
def begin(work: Location, target: Location, write_id: str, old_files: list[str]) -> None:
    """Take the old result out of use. The new files must have `write_id` in their names."""
    old_parts = [path for path in old_files if fnmatchcase(posixpath.basename(path), PART_FILES)]
    # The manifest, `_SUCCESS` and `_borders.json` have fixed names, so the old ones must be moved aside.
    set_aside = [manifest.FILE_NAME] if manifest.FILE_NAME in target.file_sizes() else []
    set_aside += sorted(set(old_files) - set(old_parts))
    journal = {"write_id": write_id, "old_parts": old_parts, "set_aside": set_aside}
    (work / _JOURNAL).write(json.dumps(journal).encode())
    for path in set_aside:
        (work / _OLD / path).parent.make_folder()
        (target / path).move_to(work / _OLD / path)


def commit(work: Location, new_manifest: bytes) -> None:
    (work / _NEW_MANIFEST).write(new_manifest)


def finish_or_undo(work: Location, target: Location, names: Collection[str]) -> None:
    """`names` are the files in the work folder. Each step can be repeated."""
    for name in names:
        if name.startswith(UNDONE_PREFIX):
            discard(target, name.removeprefix(UNDONE_PREFIX))
    if _JOURNAL not in names:
        return
    journal = json.loads((work / _JOURNAL).read())
    if _NEW_MANIFEST in names:
        _finish(target, (work / _NEW_MANIFEST).read(), journal["old_parts"])
    else:
        (work / f"{UNDONE_PREFIX}{journal['write_id']}").write(b"")
        discard(target, journal["write_id"])
        _restore(work, target, journal["set_aside"], journal["old_parts"])
    (work / _JOURNAL).delete_file()
    (work / _NEW_MANIFEST).delete_file()


@on_driver
def discard(target: Location, write_id: str) -> None:
    """Delete what a write has added to the result's folder."""
    files = _files_of(target, write_id)
    if not (target / manifest.FILE_NAME).exists():  # or else they are those of another run's result
        side_files = [folder / name for folder in _folders_of(files) for name in (SUCCESS_FILE, BORDERS_FILE)]
        concurrently(Location.delete_file, side_files)
    _delete_with_empty_folders(files)


def _finish(target: Location, new_manifest: bytes, old_parts: list[str]) -> None:
    """Complete a committed write, unless the user has since deleted the folder or put another result there."""
    table, inventory = next(iter(json.loads(new_manifest)["tables"].items()))
    one_new_file = table_folder(target, table) / str(next(iter(inventory["files"])))
    if manifest.FILE_NAME not in target.file_sizes() and one_new_file.exists():
        _delete_with_empty_folders([target / path for path in old_parts])
        (target / manifest.FILE_NAME).write(new_manifest)


def _restore(work: Location, target: Location, set_aside: list[str], old_parts: list[str]) -> None:
    """Bring the old result back, unless the user has since changed the folder."""
    if old_parts and (target / old_parts[0]).exists() and not (target / manifest.FILE_NAME).exists():
        for path in reversed(set_aside):  # the manifest comes last
            if (work / _OLD / path).exists():
                (work / _OLD / path).move_to(target / path)


def _files_of(target: Location, write_id: str) -> list[Location]:
    """A result's tables are its own folder and the folders in it."""
    entries = target.entries_if_any()
    entries += [file for entry in entries if entry.is_folder for file in entry.location.entries_if_any()]
    return [entry.location for entry in entries if write_id in entry.location.name]


def _delete_with_empty_folders(files: list[Location]) -> None:
    """Some stores have real folders, which outlive their files."""
    concurrently(Location.delete_file, files)
    for folder in _folders_of(files):
        folder.delete_if_empty()


def _folders_of(files: list[Location]) -> list[Location]:
    """The folders of these files, the inner ones first."""
    folders = {file.parent.uri: file.parent for file in files}
    return [folders[uri] for uri in sorted(folders, reverse=True)]
