"""Putting aside what is too large to keep in memory."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from typing import IO, TypeVar

Item = TypeVar("Item")


def spool(file: IO[bytes], item: Item) -> Callable[[], Item]:
    """Append it to a temporary file, and give a function that reads it back."""
    start = file.seek(0, 2)
    pickle.dump(item, file, pickle.HIGHEST_PROTOCOL)

    def read() -> Item:
        file.seek(start)
        return pickle.load(file)

    return read
