"""Files beside the worker, with the messages that a task has sent to its own shards.

The shards' links and state are such messages. The next superstep's task reads them from here, a shard at a time,
instead of having Spark shuffle them. A superstep has a folder, and each name a file for all the task's shards, so that
the number of files does not grow with the shards.
"""

import json
import mmap
import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

from webcomm_spark.storage.tables.messages import Message, Messages
from webcomm_spark.storage.tables.serialization import ALIGNMENT, deserialize

NamesBySuperstep = Mapping[int, set[str]]
"""Names of messages, by the number of the superstep that sent them."""

_Spans = dict[str, list[tuple[int, int, int]]]  # by address: the sender, start and stop of each message
_NAMES = "names.json"  # for the n-th name, file `n` has the messages and `n.json` their offsets
_LEAST_MAPPED_BYTES = 1 << 18  # below this, reading is faster than mmap


def executor_folders() -> list[str]:
    """This executor's local folders, which Spark deletes when it ends. Their paths also identify it."""
    return (os.environ.get("SPARK_LOCAL_DIRS") or tempfile.gettempdir()).split(",")


class _OpenFile(NamedTuple):
    file: BinaryIO
    spans: _Spans


class TaskCache:
    """One task's cached messages. Use it in a `with` block, which closes the files that `open` has opened."""

    def __init__(self, cache_id: str, task: int) -> None:
        disks = executor_folders()
        self._folder = Path(disks[task % len(disks)], f"webcomm-{cache_id}-{task}")
        self._opened: list[tuple[str, _OpenFile]] = []
        self._closing = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def open(self, wanted: NamesBySuperstep) -> bool:
        """Prepare to read these messages, or return False if one of their supersteps did not run here."""
        try:
            for superstep, names in wanted.items():
                for name, path in self._files(superstep).items():
                    if name in names:
                        file = self._closing.enter_context(path.open("rb"))
                        spans = json.loads(path.with_suffix(".json").read_bytes())
                        self._opened.append((name, _OpenFile(file, spans)))
        except FileNotFoundError:
            return False
        return True

    def read(self, shard: int) -> Messages:
        for name, (file, spans) in self._opened:
            for sender, start, stop in spans.get(str(shard), ()):
                yield Message(shard, name, sender, deserialize(_bytes_between(file, start, stop)))

    @contextmanager
    def writing(self, superstep: int) -> Iterator["CacheWriter"]:
        """The superstep's folder appears whole or not at all."""
        self._folder.mkdir(mode=0o700, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self._folder, ignore_cleanup_errors=True) as draft:
            with ExitStack() as closing:
                writer = CacheWriter(Path(draft), closing)
                yield writer
            writer.write_index()
            with suppress(OSError):  # another attempt at this task has finished first
                os.rename(draft, self._folder / str(superstep))

    def evict(self, before: int, live: NamesBySuperstep) -> None:
        """Delete the files of earlier supersteps that no later one can read."""
        for folder in self._folder.glob("[0-9]*"):
            if (superstep := int(folder.name)) >= before:
                continue
            if superstep not in live:
                shutil.rmtree(folder, ignore_errors=True)
                continue
            for name, path in self._files(superstep).items():
                if name not in live[superstep]:
                    path.unlink(missing_ok=True)

    def clear(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _files(self, superstep: int) -> dict[str, Path]:
        folder = self._folder / str(superstep)
        names = json.loads((folder / _NAMES).read_bytes())
        return {name: folder / str(number) for number, name in enumerate(names)}


def _bytes_between(file: BinaryIO, start: int, stop: int) -> memoryview:
    """Read a range of a file into writable memory, since Numba would compile each kernel again for read-only arrays."""
    if stop - start < _LEAST_MAPPED_BYTES:
        data = bytearray(stop - start)
        if os.preadv(file.fileno(), [data], start) < len(data):
            raise EOFError(f"{file.name} was cut short")
        return memoryview(data)
    offset = start - start % mmap.ALLOCATIONGRANULARITY
    mapped = mmap.mmap(file.fileno(), stop - offset, access=mmap.ACCESS_COPY, offset=offset)
    return memoryview(mapped)[start - offset :]


class CacheWriter:
    def __init__(self, folder: Path, closing: ExitStack) -> None:
        self._folder, self._closing = folder, closing
        self._opened: dict[str, _OpenFile] = {}

    def write(self, message: Message) -> None:
        """Append a message whose value is the buffers from `serialize`."""
        if message.name not in self._opened:
            created = self._closing.enter_context((self._folder / str(len(self._opened))).open("wb"))
            self._opened[message.name] = _OpenFile(created, defaultdict(list))
        file, spans = self._opened[message.name]
        start, size = file.tell(), sum(map(len, message.value))
        file.writelines([*message.value, bytes(-size % ALIGNMENT)])
        spans[str(message.address)].append((message.sender, start, start + size))

    def write_index(self) -> None:
        for number, (_, spans) in enumerate(self._opened.values()):
            (self._folder / f"{number}.json").write_text(json.dumps(spans))
        (self._folder / _NAMES).write_text(json.dumps(list(self._opened)))
