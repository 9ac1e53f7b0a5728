"""Web archives inside zip files. A WACZ file is one of those, with indexes beside the archives."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from webcomm_spark.core.errors import InputError
from webcomm_spark.ingest.decoding import zips
from webcomm_spark.ingest.decoding.compression import COMPRESSED_ENDING, Damage, decompressed, peek
from webcomm_spark.ingest.decoding.files import content_head, kind_of, stored_head_size
from webcomm_spark.ingest.tables.lines import Stripe
from webcomm_spark.ingest.tables.workbooks import is_workbook

_ARCHIVE_NAME = re.compile(rf"\.(w?arc|wat){COMPRESSED_ENDING}(\.open)?$", re.IGNORECASE)
_HEAD_BYTES = 1 << 12
_MEMBERS_TO_SNIFF = 8


class Member(NamedTuple):
    name: str
    content: Iterator[bytes | Damage] | None
    """The decompressed content, or None if the member is not a web archive."""


def holds_archives(archive: zips.Zip) -> bool:
    """Whether a zip file holds web archives, judged by its members' names, or else by the content of the first few."""
    names = archive.data_members()
    if any(_ARCHIVE_NAME.search(name) or name.lower().endswith(".wacz") for name in names):
        return True
    looked_at = [] if is_workbook(archive) else names[:_MEMBERS_TO_SNIFF]
    return any(_is_archive(archive, name) for name in looked_at)


def members_of(archive: zips.Zip, stripe: Stripe, is_inner: bool = False) -> Iterator[Member]:
    """This stripe's share of the archives. A collection of WACZ files is a zip file of them."""
    is_wacz = any(name.rpartition("/")[2] == "datapackage.json" for name in archive.names)
    for name in archive.data_members()[stripe.number :: stripe.tasks]:
        head, stored = peek(archive.member(name), _HEAD_BYTES)
        file = f"{archive.file}!{name}"
        if _ARCHIVE_NAME.search(name) or _is_archive(archive, name):
            yield Member(file, archive.counted(decompressed(stored)))
        elif kind_of(head) == "zip":
            if is_inner:
                raise InputError(f"{file} is a zip file inside two others. Unpack them, and pass the folder.")
            with zips.opened(archive.counted(stored), file, outer=archive) as inner:
                yield from members_of(inner, Stripe(), is_inner=True)
        elif not is_wacz:
            yield Member(file, None)


def _is_archive(archive: zips.Zip, name: str) -> bool:
    start, stored = peek(archive.member(name), _HEAD_BYTES)
    return kind_of(content_head(peek(stored, stored_head_size(start))[0])[0]) == "archive"
