"""Reading a Parquet file with Arrow, which verifies the checksum of each page that it reads."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq

from webcomm_spark.core.errors import DamagedError, is_disk_error
from webcomm_spark.storage.files.paths import File

_READ_BUFFER_BYTES = 1 << 20
_VERIFIED_BATCH_ROWS = 1 << 16


@contextmanager
def opened(file: File) -> Iterator[pq.ParquetFile]:
    """The file, whose faults become errors that name it."""
    # A disk is read a piece at a time. From a store, a row group's columns come in a few large requests.
    is_remote = not file.location.disk_path
    buffering = {"pre_buffer": is_remote, "buffer_size": 0 if is_remote else _READ_BUFFER_BYTES}
    try:
        with (
            file.open_ranges() as source,
            pq.ParquetFile(
                source, page_checksum_verification=True, coerce_int96_timestamp_unit="us", **buffering
            ) as parquet,
        ):
            yield parquet
    except (OSError, pa.ArrowInvalid) as error:
        if is_disk_error(error):
            raise
        cause = " ".join(str(error).split())[:300]
        raise DamagedError(f"{file.location} is damaged or cut off: {cause}") from None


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


def verify_pages(file: File, columns: Sequence[str] | None = None) -> None:
    """Raise `DamagedError` unless these columns, or all, are as they were written."""
    with opened(file) as parquet:
        for number in range(parquet.num_row_groups):
            for _ in row_group_batches(parquet, number, columns, _VERIFIED_BATCH_ROWS):
                pass
