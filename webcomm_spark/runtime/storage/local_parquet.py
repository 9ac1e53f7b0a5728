"""Reading Parquet files on this machine's disk with Arrow, which verifies the checksum of each page that it reads."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from webcomm_spark.runtime.errors import DamagedError, InputError, is_disk_error, missing_file_error
from webcomm_spark.runtime.storage.integrity import PART_FILES
from webcomm_spark.runtime.storage.on_driver import on_driver

if TYPE_CHECKING:  # `show` reads with this module, and does not wait for PySpark
    from webcomm_spark.runtime.storage.paths import Location

_READ_BUFFER_BYTES = 1 << 20
_VERIFIED_BATCH_ROWS = 1 << 16


@on_driver
def part_paths(table: "Location") -> list[str]:
    """The files of a stored table, or none if it is not on a disk."""
    return sorted(map(str, Path(table.disk_path).glob(PART_FILES))) if table.disk_path else []


@contextmanager
def opened(path: str) -> Iterator[pq.ParquetFile]:
    """The file, whose faults become errors that name it."""
    try:
        with pq.ParquetFile(
            pa.OSFile(path), page_checksum_verification=True, buffer_size=_READ_BUFFER_BYTES, pre_buffer=False
        ) as file:
            yield file
    except FileNotFoundError:
        raise missing_file_error(path) from None
    except PermissionError:
        raise InputError(f"Cannot read '{path}': Permission denied") from None
    except (OSError, pa.ArrowInvalid) as error:
        if is_disk_error(error):
            raise
        raise DamagedError(f"{path} is damaged or cut off: {' '.join(str(error).split())[:300]}") from None


def row_group_batches(
    file: pq.ParquetFile, number: int, columns: Sequence[str] | None, batch_rows: int
) -> Iterator[pa.RecordBatch]:
    """The rows of one row group. Call it inside `opened`.

    A page's checksum does not cover its header. If that is damaged, Arrow may return too few rows with no error.
    """
    rows, expected = 0, file.metadata.row_group(number).num_rows
    for batch in file.iter_batches(batch_rows, [number], columns, use_threads=False):
        rows += len(batch)
        yield batch
    if rows != expected:
        raise pa.ArrowInvalid(f"row group {number} has {rows:,} rows, and was written with {expected:,}")


def verify_pages(path: str, columns: Sequence[str] | None = None) -> None:
    """Raise `DamagedError` unless these columns, or all, are as they were written."""
    with opened(path) as file:
        for number in range(file.num_row_groups):
            for _ in row_group_batches(file, number, columns, _VERIFIED_BATCH_ROWS):
                pass
