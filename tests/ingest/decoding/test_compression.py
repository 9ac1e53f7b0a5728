import bz2
import errno
import gzip
import lzma
import random

import pyarrow as pa
import pytest

from webcomm_spark.ingest.decoding.compression import decompressed


@pytest.mark.parametrize(
    "compress",
    [gzip.compress, bz2.compress, lzma.compress, lambda data: pa.compress(data, "zstd", asbytes=True)],
)
def test_a_failed_read_is_not_taken_for_damage_to_the_file(compress):
    def blocks():
        yield compress(random.Random(0).randbytes(200_000))[:100_000]
        raise OSError(errno.EIO, "Input/output error")

    with pytest.raises(OSError, match="Input/output error"):
        list(decompressed(blocks()))
