"""A first look inside the input files."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

from webcomm_spark.core.errors import InputError
from webcomm_spark.ingest.decoding.compression import (
    CUT_OFF,
    Damage,
    decompressed,
    dictionary_frame_size,
    is_compressed,
)
from webcomm_spark.storage.files.paths import File

FileKind = Literal["text", "zip", "parquet", "archive"]

HEAD_BYTES = 1 << 17
"""How many bytes at the start of a file's content decide how it is read."""

USUALLY_HIDDEN = re.compile(
    r"\._|\.(?!.*\.(tsv|csv|txt|jsonl|parquet|w?arc|wat|gz|bz2|xz|zst|zip)$)"
    r"|__MACOSX$|_(SUCCESS|manifest\.json|summary|chart|temporary|(common_|spark_)?metadata)$"
    r"|_(started|committed)_"
)
"""What programs leave beside their data. Skipping these is not worth a warning."""

_BZIP2_BLOCK = 1 << 20  # a block gives no output until it has been read whole
_LOOKS = 16
_MAGIC: dict[FileKind, bytes] = {
    "parquet": rb"PAR1[\x00-\x1f]",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "archive": rb"\s*(WARC/\d+\.\d+\r?\n|filedesc://)",
}


class Head(NamedTuple):
    """The start of a file's content."""

    data: bytes
    is_compressed: bool


def head_of(file: File) -> Head:
    stored = file.location.read(HEAD_BYTES)
    if (size := stored_head_size(stored)) > HEAD_BYTES:
        stored = file.location.read(size)
    data, damage = content_head(stored)
    if not data and damage and (damage.reason != CUT_OFF or len(stored) == file.size):
        raise InputError(f"{file.location} is damaged: {damage.reason}. Fetch or write it again.")
    return Head(data, is_compressed(stored))


def stored_head_size(start: bytes) -> int:
    """How much of a file that begins with these bytes must be read for the start of its content."""
    return _BZIP2_BLOCK if start.startswith(b"BZh") else dictionary_frame_size(start) + HEAD_BYTES


def content_head(stored: bytes) -> tuple[bytes, Damage | None]:
    """The first sound content in these bytes, and the first damage before it."""
    data, damage = b"", None
    for block in decompressed([stored]):
        if isinstance(block, bytes):
            data += block
            if len(data) >= HEAD_BYTES:
                break
        elif data:
            break  # the reader deals with it
        else:
            damage = damage or block
    return data[:HEAD_BYTES], damage


def kind_of(head: bytes) -> FileKind:
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, head)), "text")


def alike(files: Sequence[File]) -> list[list[File]]:
    """Groups for which a look into the first file will do: single files, or the many parts of one data set."""
    families = defaultdict(list)
    for file in files:
        folder, _, name = str(file.location).rpartition("/")
        families[without_numbers(folder), tuple(without_numbers(name).split(".")[1:][-2:])].append(file)
    return [
        group
        for family in families.values()
        for group in ([family] if len(family) > _LOOKS else [[file] for file in family])
    ]


def without_numbers(path: str) -> str:
    return re.sub(r"[0-9a-f]{4,}|[0-9]+", "#", path)
