"""Reading a binary file that may be cut short, and whose lengths cannot be trusted."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

from fpf_attitude.errors import InputError

MIB = 1 << 20
LARGEST_RECORD = 256 * MIB  # ten raw 4K images
_SECTOR = 512  # bytes


class LimitError(Exception):
    """No ValueError, which the readers and their libraries would take for damage and pass over."""


@contextlib.contextmanager
def refusing_past_limits(path: Path, remedy: str) -> Iterator[None]:
    try:
        yield
    except LimitError as error:
        raise InputError(f"{path}: {error}, which is the limit; {remedy}") from None


class BoundedFile(io.BufferedReader):
    """Ends where the blank sectors begin that a power cut leaves, so that they are not read as data."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self.was_cut = False  # whether a read got only a part of what it asked for
        self.end = size = self.seek(0, io.SEEK_END)
        written = b""
        while self.end and not written:
            start = self.seek(max(0, self.end - MIB))
            written = super().read(self.end - start).rstrip(b"\0\xff")
            self.end = start + len(written)
        self.is_padded = size - self.end >= _SECTOR
        if not self.is_padded:
            self.end = size
        self.seek(0)

    def read(self, size: int | None = -1, /) -> bytes:
        left = max(0, self.end - self.tell())
        if size is None or size < 0:
            size = left
        if size > left:
            if left > LARGEST_RECORD:
                raise EOFError("a damaged length")
            self.was_cut |= left > 0
            size = left
        if size > LARGEST_RECORD:
            raise LimitError(f"has a chunk or record of over {LARGEST_RECORD // MIB} MiB")
        return super().read(size)
