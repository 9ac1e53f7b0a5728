"""`_manifest.json`: the mark of a finished result, and the facts of the run that made it."""

import json
import re
from copy import deepcopy
from dataclasses import fields
from typing import Any

from webcomm_spark.core.digests import digest
from webcomm_spark.core.errors import DamagedError, InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.version import __version__
from webcomm_spark.storage.files.integrity import Inventory
from webcomm_spark.storage.files.on_driver import on_driver
from webcomm_spark.storage.files.paths import Location

FILE_NAME = "_manifest.json"
FORMAT_VERSION = 3

Manifest = dict[str, Any]
Tables = dict[str, Inventory]
"""What each table of a result holds, by the name of its folder."""

_OWN_DIGEST = "manifest_digest"
_PASSWORD = re.compile(r'(://[^/@:"\s\\]*):[^/@"\s\\]+@')  # in a URL that an option or a warning has
_START = b'{\n  "product": "webcomm"'


def encode(facts: Facts, identity: str, tables: Tables) -> bytes:
    """`identity` is the same for two results exactly when they come from the same input and options."""
    head = {"product": "webcomm", "format_version": FORMAT_VERSION, "version": __version__}
    content = head | {"identity": identity} | facts.as_dict() | {"tables": tables}
    # JSON has no NaN and no infinity, so a figure that is not known yet, such as a first error, becomes null.
    content = json.loads(_PASSWORD.sub(r"\1@", json.dumps(content)), parse_constant=lambda _: None)
    return json.dumps(content | {_OWN_DIGEST: digest(content)}, indent=2).encode() + b"\n"


def decode(data: bytes, folder: object, verify: bool = True) -> Manifest | None:
    """The manifest, or None if webcomm did not write this file."""
    try:
        manifest = json.loads(data)
    except ValueError:
        if data.startswith(_START):
            raise _damaged(folder) from None
        return None
    if not isinstance(manifest, dict) or manifest.get("product") != "webcomm":
        return None
    format_version = manifest.get("format_version")
    if not isinstance(format_version, int) or format_version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format_version {format_version}, and webcomm {__version__} reads up to {FORMAT_VERSION}.\n"
            "It was written by a newer webcomm: upgrade to open it."
        )
    is_whole = format_version < 3 or manifest.pop(_OWN_DIGEST, None) == digest(manifest)
    if not is_whole and (verify or not {"command", "identity", "tables"} <= manifest.keys()):
        raise _damaged(folder)
    return manifest


def _damaged(folder: object) -> DamagedError:
    return DamagedError(
        f"{folder}/{FILE_NAME} is cut off, damaged or edited. Restore it, or delete the folder and make it again."
    )


@on_driver
def read(folder: Location, verify: bool = True) -> Manifest | None:
    """Read a folder's manifest. Without `verify` it may be damaged, and is only good for replacing the result."""
    data = (folder / FILE_NAME).read_if_there()
    return None if data is None else decode(data, folder, verify)


def facts_of(manifest: Manifest) -> Facts:
    manifest = deepcopy(manifest)  # the facts may be added to
    known = {field.name for field in fields(Facts)}
    head = {"product", "format_version", "version", "identity", "tables"}
    return Facts(
        **{key: value for key, value in manifest.items() if key in known},
        details={key: value for key, value in manifest.items() if key not in known | head},
    )
