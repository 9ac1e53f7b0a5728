"""Files beside the worker, with the messages that a task has sent to its own shards.

The shards' links and state are such messages. The next superstep's task maps them into memory instead of
having Spark shuffle them. On a cluster Spark has a copy of all of it, for a task that runs elsewhere.
"""

import json
import mmap
import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from webcomm_spark.runtime.spark.messages import Message, Messages
from webcomm_spark.runtime.spark.serialization import ALIGNMENT, deserialize

NamesBySuperstep = Mapping[int, set[str]]
"""Names of messages, by the number of the superstep that sent them."""

_Spans = list[tuple[int, int, int]]  # the sender, start and stop of each message in a file
_Index = list[tuple[str, str, int, _Spans]]  # each file with its name and address
_INDEX = "index.json"


class TaskCache:
    """A folder for each superstep, with a file for each name and shard."""

    def __init__(self, runner_id: str, task: int) -> None:
        # Spark deletes these folders when the executor ends.
        disks = (os.environ.get("SPARK_LOCAL_DIRS") or tempfile.gettempdir()).split(",")
        self._folder = Path(disks[task % len(disks)], f"webcomm-{runner_id}-{task}")
        self._indexes: dict[int, _Index] = {}

    def open(self, wanted: NamesBySuperstep) -> bool:
        """Prepare to read, or return False if one of these supersteps did not run here."""
        try:
            self._indexes = {number: self._index(number) for number in wanted}
        except FileNotFoundError:
            return False
        return True

    def read(self, wanted: NamesBySuperstep, shard: int) -> Messages:
        for number, names in wanted.items():
            for file, name, address, spans in self._indexes[number]:
                if address == shard and name in names:
                    with (self._folder / str(number) / file).open("rb") as opened:
                        # Copy-on-write, since Numba would compile each kernel again for read-only arrays.
                        data = memoryview(mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_COPY))
                    for sender, start, stop in spans:
                        yield Message(shard, name, sender, deserialize(data[start:stop]))

    @contextmanager
    def writing(self, number: int) -> Iterator["CacheWriter"]:
        """The superstep's folder appears whole or not at all."""
        self._folder.mkdir(mode=0o700, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self._folder, ignore_cleanup_errors=True) as draft:
            writer = CacheWriter(Path(draft))
            yield writer
            writer.write_index()
            with suppress(OSError):  # another attempt at this task has finished first
                os.rename(draft, self._folder / str(number))

    def evict(self, before: int, live: NamesBySuperstep) -> None:
        """Delete the files of earlier supersteps that no later one can read."""
        for folder in self._folder.glob("[0-9]*"):
            if (number := int(folder.name)) >= before:
                continue
            if number not in live:
                shutil.rmtree(folder, ignore_errors=True)
                continue
            for file, name, _, _ in self._index(number):
                if name not in live[number]:
                    (folder / file).unlink(missing_ok=True)

    def clear(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _index(self, number: int) -> _Index:
        return list(json.loads((self._folder / str(number) / _INDEX).read_bytes()))


class CacheWriter:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[tuple[str, int], str] = {}
        self._spans: dict[str, _Spans] = defaultdict(list)

    def write(self, message: Message) -> None:
        """Its value is the buffers from `serialize`."""
        file = self._files.setdefault((message.name, message.address), str(len(self._files)))
        with (self._folder / file).open("ab") as opened:
            start = opened.tell()
            opened.writelines(message.value)
            self._spans[file].append((message.sender, start, opened.tell()))
            opened.write(bytes(-opened.tell() % ALIGNMENT))

    def write_index(self) -> None:
        index = [(file, name, address, self._spans[file]) for (name, address), file in self._files.items()]
        (self._folder / _INDEX).write_text(json.dumps(index))
