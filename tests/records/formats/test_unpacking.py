import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest

from fenxr import from_records
from tests.records.trips import CELLS, CLEAN, cells, frame, zipped

DATA = CLEAN.encode()
PACKED = {
    **{f"gzip {n}": gzip.compress(DATA, n) for n in range(10)},
    **{f"bzip2 {n}": bz2.compress(DATA, n) for n in range(1, 10)},
    **{f"xz {n}": lzma.compress(DATA, preset=n) for n in (0, 3, 6, 9 | lzma.PRESET_EXTREME)},
    **{f"xz check {n}": lzma.compress(DATA, check=n, preset=0) for n in (0, 1, 10)},
    **{f"zip {n}": zipped({"a.csv": DATA}, n) for n in (0, 8, 12, 14)},
    "zip bzip2 1": zipped({"a.csv": DATA}, zipfile.ZIP_BZIP2, 1),
    **{
        f"{kind.__name__} streams": b"".join(map(kind.compress, (b"", DATA[:40], DATA[40:])))
        for kind in (gzip, bz2, lzma)
    },
    "xz padding": lzma.compress(DATA[:52]) + bytes(8) + lzma.compress(DATA[52:]),
    "parquet in gzip in zip": zipped({"a.parquet.gz": gzip.compress(frame().to_parquet())}, 14),
    **{
        f"parquet {codec}": frame().to_parquet(compression=codec)
        for codec in (None, "snappy", "gzip", "brotli", "lz4", "zstd")
    },
    "parquet 2": frame().to_parquet(data_page_version="2.0", write_page_checksum=True),
    "parquet pages": frame().to_parquet(row_group_size=3, data_page_size=1, write_batch_size=1),
    "parquet prefixes": frame().to_parquet(
        use_dictionary=False, column_encoding={"origin": "DELTA_BYTE_ARRAY"}
    ),
    "parquet categories": frame().astype("category").to_parquet(),
}


@pytest.mark.parametrize("kind", PACKED)
def test_every_compression_is_read_at_each_setting(save, kind):
    assert cells(from_records(save(PACKED[kind]))) == CELLS


@pytest.mark.parametrize("kind", [bz2, lzma])
def test_a_damaged_later_stream_is_not_passed_over(save, kind):
    with pytest.raises(ValueError, match="damaged"):
        from_records(save(kind.compress(DATA) + b"?" + kind.compress(DATA)[1:]))


@pytest.mark.parametrize("method", [0, 8, 12, 14])
def test_a_member_with_a_wrong_checksum_is_refused(save, method):
    content = bytearray(zipped({"a.csv": DATA}, method))
    content[content.rindex(b"PK\1\2") + 16] ^= 1
    with pytest.raises(ValueError, match="damaged"):
        from_records(save(bytes(content)))


def test_a_tar_file_is_named_and_not_read_as_text(save):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.add(save(CLEAN), "trips.csv")
    with pytest.raises(ValueError, match="packed with tar"):
        from_records(save(buffer.getvalue(), "trips.tar.gz"))
