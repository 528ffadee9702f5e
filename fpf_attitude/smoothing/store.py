"""The records of a run that may be too long for memory."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from fpf_attitude.jit import structs
from fpf_attitude.smoothing.records import Filtered

IN_MEMORY = 64 * 2**20  # bytes; the rest go to a temporary file


class Store:
    """Takes blocks of `Filtered` records from `buffer`, and gives them back there, the last block first."""

    def __init__(self, buffer: Any, states: int) -> None:
        """Of the matrices, only the part for so many `states` is kept."""
        self._buffer, self._words = buffer, buffer.view(np.int64).reshape(len(buffer), -1)
        unused = structs.records(Filtered, 1)
        for matrix in (unused[0].gain, unused[0].conditional):
            matrix[states:], matrix[:, states:] = 1.0, 1.0
        is_kept = unused.view(np.int64) == 0
        self._kept = slice(None) if is_kept.all() else is_kept
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115
        self._blocks: list[tuple[int, int]] = []  # the place in the file, and the number of records

    def __len__(self) -> int:
        return sum(count for _, count in self._blocks)

    def append(self, count: int) -> None:
        self._blocks.append((self._file.tell(), count))
        self._file.write(np.ascontiguousarray(self._words[:count, self._kept]).data)

    def drain(self) -> Iterator[Any]:
        while self._blocks:
            place, count = self._blocks.pop()
            self._file.seek(place)
            self._words[:count, self._kept] = np.frombuffer(self._file.read(), np.int64).reshape(count, -1)
            self._file.seek(place)
            self._file.truncate()
            yield self._buffer[:count]
        self._file.close()
