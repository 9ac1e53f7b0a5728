"""Writing one file so that it appears whole or not at all."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from webcomm_spark.core.errors import InputError
from webcomm_spark.storage.files.paths import Location

_UPLOAD_BYTES = 8 << 20


@contextmanager
def whole_file(target: Location, temporary_folder: str | None = None) -> Iterator[Path]:
    """A place on this machine's disk, whose file replaces the target when the block ends."""
    real = target.resolved()  # so that a symbolic link stays one
    try:
        if real.disk_path:
            Path(real.disk_path).parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(
            prefix=".webcomm-", dir=real.parent.disk_path or temporary_folder
        ) as folder:
            draft = Path(folder, "draft.gz" if target.name.lower().endswith(".gz") else "draft")
            yield draft
            if real.disk_path:
                real.copy_permissions_to(Location(None, draft))
                draft.replace(real.disk_path)
            elif real.is_direct:
                with draft.open("rb") as source, real.create(replace=True) as copy:
                    shutil.copyfileobj(source, copy, _UPLOAD_BYTES)
            else:
                real.replace(draft.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another output path.") from error
