"""Compressed chunks, messages and files. The libraries would unpack any of them whole, however large."""

from __future__ import annotations

import bz2
import shutil
import sys
import tempfile
import weakref
from pathlib import Path

import lz4.frame

from fpf_attitude.recordings.bounded_file import LARGEST_RECORD, MIB, BoundedFile, LimitError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
LARGEST_RATIO = 1000
SPARE_BYTES = 2048 * MIB  # beyond that ratio, as blank images pack better still
_KINDS = {"zstd": zstd.ZstdDecompressor, "lz4": lz4.frame.LZ4FrameDecompressor, "bz2": bz2.BZ2Decompressor}


class Unpacker:
    """For one pass over one file."""

    def __init__(self) -> None:
        self._packed = self._unpacked = 0

    def unpack(self, data: bytes, compression: str) -> bytes:
        """A truncated stream gives its beginning, and a damaged one nothing."""
        if compression in ("", "none"):
            return data
        try:
            content: bytes = _KINDS[compression]().decompress(data, LARGEST_RECORD + 1)
        except (KeyError, zstd.ZstdError, RuntimeError, OSError):
            return b""
        if len(content) > LARGEST_RECORD:
            raise LimitError(f"has a chunk or message that unpacks to over {LARGEST_RECORD // MIB} MiB")
        self._packed += len(data)
        self._unpacked += len(content)
        _check_ratio(self._packed, self._unpacked)
        return content


def unpack_file(source: Path, target: Path) -> bool:
    """Unpack a zstd file as far as it goes, and say whether it was whole."""
    room = 0.9 * shutil.disk_usage(target.parent).free
    with BoundedFile(source) as packed, zstd.open(packed) as stream, target.open("wb") as unpacked:
        try:
            while data := stream.read1(MIB):
                unpacked.write(data)
                _check_ratio(packed.tell(), unpacked.tell())
                if unpacked.tell() > room:
                    raise LimitError(f"unpacks to over 90% of the free space in TMPDIR ({tempfile.tempdir})")
        except (zstd.ZstdError, EOFError):
            return False
    return True


def scratch_folder(owner: object) -> Path:
    """One that lasts as long as `owner`."""
    folder = Path(tempfile.mkdtemp(prefix="fpf-attitude-"))
    weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
    return folder


def _check_ratio(packed: int, unpacked: int) -> None:
    if unpacked > LARGEST_RATIO * packed + SPARE_BYTES:
        raise LimitError(f"unpacks to over {LARGEST_RATIO} times its size plus {SPARE_BYTES // MIB} MiB")
