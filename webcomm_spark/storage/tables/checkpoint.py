"""Checkpoints: tables of messages on durable storage, from which a job that was killed resumes.

Programs on the engine and ingest both keep theirs here. A save writes its tables first and then a numbered index, so
one that is cut short leaves the save before it in use. Nothing that is read back is unpickled: messages must be arrays
or Arrow tables, and the driver's state must be JSON and arrays.
"""

import io
import json
import time
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.errors import DamagedError
from webcomm_spark.core.progress import log
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.storage.files.integrity import Inventory, check_table
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables import messages
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.serialization import ARRAY_PREFIX, TABLE_PREFIX
from webcomm_spark.storage.tables.stored_tables import StoredTable
from webcomm_spark.storage.tables.table_writer import write_table

SAVE_SECONDS = "spark.webcomm.saveSeconds"
"""The setting for the minimum time between saves."""

_DEFAULT_SAVE_SECONDS = 30
_WORK_TO_SAVE_RATIO = 20  # saving takes at most about a twentieth of the time
_INDEX_SUFFIX = ".npz"


class Checkpoint:
    """The latest whole save in a folder, if there is one, and the writing of later ones."""

    def __init__(self, folder: Location) -> None:
        self.tables: dict[str, Inventory] = {}
        """The saved tables, by name."""
        self.state: Any = None
        """What the driver saved with them, or None if nothing is saved."""
        self.arrays: dict[str, NDArray[Any]] = {}
        self._folder, self._number = folder, 0
        self._interval = float(backend_of(folder.spark).setting(SAVE_SECONDS) or _DEFAULT_SAVE_SECONDS)
        self.restart_clock()
        for index in reversed(folder.children() if folder.exists() else []):
            if index.name.endswith(_INDEX_SUFFIX):
                if self._restore(index):
                    break
                index.delete()

    def restart_clock(self) -> None:
        """Count the work before the next save from now."""
        self._due = time.monotonic() + self._interval

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(
        self, tables: Mapping[str, MessageTable], state: Any, arrays: Mapping[str, Any] | None = None
    ) -> None:
        """Replace the last save. A name must always stand for the same messages, since each is written only once."""
        start = time.monotonic()
        self.tables = {name: self.tables.get(name) or self._write(name, tables[name]) for name in tables}
        self.state, self.arrays, self._number = state, dict(arrays or {}), self._number + 1
        content, index = io.BytesIO(), self._folder / f"{self._number:09}{_INDEX_SUFFIX}"
        entries: dict[str, Any] = {"index": json.dumps([self.tables, state]), **self.arrays}
        np.savez(content, **entries)
        index.write(content.getvalue())
        for child in self._folder.children():
            if child.name not in (index.name, *self.tables):
                child.delete()
        pause = _WORK_TO_SAVE_RATIO * (time.monotonic() - start) if self._interval else 0
        self._due = time.monotonic() + max(self._interval, pause)

    def load(self, name: str, scratch: Scratch) -> MessageTable:
        """A saved table, cached, in order of address."""
        # A message's first row tells its kind. Without that row, a pickle cannot be put together.
        is_array_or_table = " OR ".join(
            f"substring(data, 1, {len(prefix)}) = X'{prefix.hex()}'"
            for prefix in (ARRAY_PREFIX, TABLE_PREFIX)
        )
        rows = (
            StoredTable(self._folder / name).frame(messages.SCHEMA).where(f"part > 0 OR {is_array_or_table}")
        )
        # Spark may split a file between the rows of a message, so they are brought together again.
        rows = rows.repartitionByRange(len(self.tables[name]["files"]), "address")
        return MessageTable(rows.sortWithinPartitions("address"), settings=messages.SETTINGS).cache(scratch)

    def _write(self, name: str, table: MessageTable) -> Inventory:
        (self._folder / name).delete()
        return write_table(table.where(f"address != {messages.DRIVER}"), self._folder / name, large_rows=True)

    def _restore(self, index: Location) -> bool:
        try:
            arrays = dict(np.load(io.BytesIO(index.read())))
            tables, state = json.loads(arrays.pop("index").item())
            for name, inventory in tables.items():
                check_table(self._folder / name, inventory)
        except DamagedError as error:
            log.warning("a checkpoint is not used, since %s", error)
            return False
        except (zipfile.BadZipFile, EOFError, ValueError):  # the run was killed while writing it
            return False
        self.tables, self.state, self.arrays = tables, state, arrays
        self._number = int(index.name.removesuffix(_INDEX_SUFFIX))
        return True
