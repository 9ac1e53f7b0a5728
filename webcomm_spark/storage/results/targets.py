"""Whether a result may be published in a folder, and which of the files there it replaces."""

import posixpath
from collections.abc import Collection, Iterator, Mapping

from webcomm_spark.core.errors import InputError
from webcomm_spark.file_systems.path_names import is_hidden
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.integrity import (
    MAIN_TABLE,
    SUCCESS_FILE,
    listed_files,
    table_folder,
    table_names,
)
from webcomm_spark.storage.files.on_driver import on_driver
from webcomm_spark.storage.files.paths import Location


def work_folder(target: Location) -> Location:
    """The hidden folder with all that is unfinished."""
    return target.parent / f".{target.name}.work"


def refuse_if_unfinished(folder: Location) -> None:
    """Raise if a folder that has no manifest holds an unfinished result."""
    try:
        is_unfinished = bool(work_folder(folder.resolved()).file_sizes())
    except InputError:  # the user may have no right to look beside it
        return
    if is_unfinished:
        raise InputError(
            f"{folder} is being written, or the command that wrote it was stopped. Wait, or run that command again."
        )


@on_driver
def check_target(target: Location, overwrite: bool, new_tables: Collection[str] = ()) -> list[str]:
    """Refuse a place where publishing would lose something. Return the files to delete there, by relative path.

    Those are the files that the manifest there lists. Any other file stays if readers pass over it, as they do
    `_notes` or `.git`. Otherwise it would be read as a part of the new result, and so is a reason to refuse.
    """
    if not target.entries_if_any():
        if target.exists() and not target.is_folder():
            raise InputError(f"{target} is a file, and a result is a folder. Choose another output path.")
        return []
    old = manifest.read(target, verify=not overwrite)
    if old is None:
        raise InputError(
            f"{target} holds files that webcomm did not write, so it is never replaced.\n"
            "Choose a new or empty folder."
        )
    if old["command"] == "run":
        raise InputError(
            f"{target} holds the results of `webcomm run`. Choose a folder inside it, or another."
        )
    if not overwrite:
        raise InputError(
            f"{target} holds a different result: `{old['command']}` of other input or with other options.\n"
            "Pass --overwrite to replace it, or choose another output path."
        )
    return list(_old_files(target, old, new_tables))


def _old_files(target: Location, old: manifest.Manifest, new_tables: Collection[str]) -> Iterator[str]:
    old_tables = table_names(old)
    files_by_table = {table: listed_files(target, old, table) for table in old_tables}
    return _own_files(target, {table: [] for table in (MAIN_TABLE, *new_tables)} | files_by_table, old_tables)


@on_driver
def check_no_other_files(target: Location, new: manifest.Manifest, old_files: Collection[str]) -> None:
    """For a result that was written beside the old one: refuse a file of neither that would be read with it."""
    files_by_table = {table: list(inventory["files"]) for table, inventory in new["tables"].items()}
    files_by_table.setdefault(MAIN_TABLE, [])
    for folder, name in map(posixpath.split, old_files):
        files_by_table.setdefault(folder or MAIN_TABLE, []).append(name)
    list(_own_files(target, files_by_table, files_by_table))


def _own_files(
    target: Location, files_by_table: Mapping[str, list[str]], existing: Collection[str]
) -> Iterator[str]:
    """The paths of these files, and of the `_SUCCESS` of the `existing` tables. Raises at any other visible file."""
    for table in sorted(files_by_table):
        names = {*files_by_table[table], SUCCESS_FILE} if table in existing else set()
        names |= {f".{name}.crc" for name in names}  # Hadoop's checksum files
        folder = table_folder(target, table)
        for entry in folder.entries_if_any():
            name = entry.location.name
            path = name if table == MAIN_TABLE else f"{table}/{name}"
            if name in names and not entry.is_folder:
                yield path
            elif not (entry.is_folder if path in files_by_table else is_hidden(name)):
                raise InputError(f"{target} holds {path}, which webcomm did not write. Move it away first.")
