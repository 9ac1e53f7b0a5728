"""A solve's durable state: the arrays that the shards hold, and the totals of every step so far.

A solver is a pure function of those totals. So it is restored by replaying them, and needs no code for that.
"""

import io
import json
import time
import zipfile
from typing import Any

import numpy as np
from pyspark.sql import DataFrame

from webcomm_spark.engine.rounds import Totals
from webcomm_spark.runtime import parcels
from webcomm_spark.runtime.errors import DamagedError
from webcomm_spark.runtime.integrity import check_table
from webcomm_spark.runtime.parquet import write_table
from webcomm_spark.runtime.progress import log
from webcomm_spark.runtime.storage import Location

SAVE_SECONDS = "spark.webcomm.saveSeconds"
_DEFAULT_SAVE_SECONDS = 30
_WORK_PER_SAVE = 20  # saving takes at most about a twentieth of the time
_INDEX = "totals.npz"


class Journal:
    def __init__(self, folder: Location) -> None:
        self.totals: list[Totals] = []
        self._folder = folder
        self._interval = float(folder.spark.conf.get(SAVE_SECONDS, None) or _DEFAULT_SAVE_SECONDS)
        self._due: float | None = None

    def restore(self) -> tuple[DataFrame, set[str]] | None:
        """The last whole save: its parcels and their names. It also fills `totals`."""
        saves = self._folder.children() if self._folder.exists() else []
        for save in (save for save in reversed(saves) if (save / _INDEX).exists()):
            try:
                index = dict(np.load(io.BytesIO((save / _INDEX).read())))
                check_table(save / "arrays", json.loads(index.pop("inventory").item()))
            except DamagedError as error:
                log.warning("saved rounds are not used, since %s", error)
                continue
            except KeyError:  # release 0.1.0 saved no inventory, so its rounds cannot be trusted
                continue
            except (zipfile.BadZipFile, EOFError, ValueError):  # the run was killed while writing it
                continue
            names, self.totals = set(index.pop("names").tolist()), [{} for _ in range(int(save.name))]
            for key, value in index.items():
                step, _, name = key.partition("/")
                self.totals[int(step)][name] = value[()]
            return parcels.read_arrays(save / "arrays"), names
        return None

    def is_due(self) -> bool:
        self._due = self._due or time.monotonic() + self._interval
        return time.monotonic() >= self._due

    def save(self, arrays: DataFrame, names: set[str]) -> None:
        start = time.monotonic()
        save = self._folder / f"{len(self.totals):09}"
        save.delete()
        inventory = write_table(arrays, save / "arrays", options=parcels.PARQUET_OPTIONS)
        index: dict[str, Any] = {
            f"{step}/{name}": x for step, totals in enumerate(self.totals) for name, x in totals.items()
        }
        content = io.BytesIO()
        np.savez(content, names=sorted(names), inventory=json.dumps(inventory), **index)
        (save / _INDEX).write(content.getvalue())
        for other in self._folder.children():
            if other.name != save.name:
                other.delete()
        rest = _WORK_PER_SAVE * (time.monotonic() - start) if self._interval else 0
        self._due = time.monotonic() + max(self._interval, rest)
