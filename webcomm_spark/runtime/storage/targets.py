"""Whether a result may be published in a folder, and which of the files there it replaces."""

from collections.abc import Collection, Iterator

from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.storage import manifest
from webcomm_spark.runtime.storage.integrity import MAIN_TABLE, listed_files, table_folder, table_names
from webcomm_spark.runtime.storage.on_driver import on_driver
from webcomm_spark.runtime.storage.paths import Location, is_hidden


@on_driver
def check_target(target: Location, overwrite: bool, new_tables: Collection[str] = ()) -> list[str]:
    """Refuse a place where publishing would lose something. Return the files to delete there, by relative path.

    Those are the files that the manifest there lists. Any other file stays if readers pass over it, as they do
    `_notes` or `.git`. Otherwise it would be read as a part of the new result, and so is a reason to refuse.
    """
    if not target.exists():
        return []
    if not target.is_folder():
        raise InputError(f"{target} is a file, and a result is a folder. Choose another output path.")
    if not target.children():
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
    tables = {MAIN_TABLE, *old_tables, *new_tables}
    for table in sorted(tables):
        written = {*listed_files(target, old, table), "_SUCCESS"} if table in old_tables else set()
        written |= {f".{name}.crc" for name in written}  # Hadoop's checksum files
        folder = table_folder(target, table)
        for entry in folder.entries() if folder.exists() else []:
            name = entry.location.name
            path = name if table == MAIN_TABLE else f"{table}/{name}"
            if name in written and not entry.is_folder:
                yield path
            elif not (entry.is_folder if path in tables else is_hidden(name)):
                raise InputError(f"{target} holds {path}, which webcomm did not write. Move it away first.")
