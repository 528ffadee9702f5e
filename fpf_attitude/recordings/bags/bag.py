"""A bag as one stream of messages, however it is stored, split or compressed.

`metadata.yaml` is not needed: it is often lost or stale, and the files say all that it does.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.bags.files import head_of
from fpf_attitude.recordings.bags.mcap import McapFile
from fpf_attitude.recordings.bags.ros1 import Ros1File
from fpf_attitude.recordings.bags.sqlite import SqliteFile, torn_bytes, write_ahead_log
from fpf_attitude.recordings.bags.storage import (
    DAMAGE,
    ZSTD_MAGIC,
    BagFile,
    Batch,
    decompress,
    decompress_file,
)

_FORMATS = (McapFile, SqliteFile, Ros1File)


class Bag:
    def __init__(self, paths: Sequence[Path], warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._scratch: Path | None = None
        opened = {path: self._open(path) for path in paths}
        self._files = [file for file in opened.values() if file]
        if not self._files:
            raise InputError(
                f"{paths[0]}: is empty, or not an MCAP, SQLite or ROS 1 (2.0) bag; copy it again"
            )
        self.ros1 = self._files[0].ros1
        if any(file.ros1 != self.ros1 for file in self._files):
            raise InputError(f"{paths[0].parent}: holds both ROS 1 and ROS 2 bags; name one of the files")
        self.types = {topic: name for file in self._files for topic, name in file.types.items()}
        for path, file in opened.items():
            if file is None:
                warn(f"{path.name} is empty or not a bag, and is left out")

    def batches(self, topics: Collection[str]) -> Iterator[Batch]:
        for done, file in enumerate(self._files):
            for messages, progress in file.batches(topics):
                if messages and not self.ros1 and messages[0][2].startswith(ZSTD_MAGIC):
                    messages = [(time, topic, _unpack(payload)) for time, topic, payload in messages]
                yield messages, (done + progress) / len(self._files)

    def _open(self, path: Path) -> BagFile | None:
        original = path
        if head_of(path).startswith(ZSTD_MAGIC):
            path = self._scratch_path(path.stem)
            if not decompress_file(original, path):
                self._warn(f"{original.name} is truncated or damaged; using what can be unpacked")
        elif log := write_ahead_log(path):  # SQLite reads the log only by writing, so it gets a copy
            shutil.copyfile(log, self._scratch_path(log.name))
            path = shutil.copyfile(path, self._scratch_path(path.name))
        kind = _format(path)
        if kind is SqliteFile and (torn := torn_bytes(path)):
            if path == original:
                path = shutil.copyfile(path, self._scratch_path(path.name))
            os.truncate(path, path.stat().st_size - torn)
        return kind(path, self._warn) if kind else None

    def _scratch_path(self, name: str) -> Path:
        if self._scratch is None:
            self._scratch = Path(tempfile.mkdtemp(prefix="fpf-attitude-"))
            weakref.finalize(self, shutil.rmtree, self._scratch, ignore_errors=True)
        return self._scratch / name


def _format(path: Path) -> type[BagFile] | None:
    head = head_of(path)
    return next((kind for kind in _FORMATS if head.startswith(kind.magic)), None)


def _unpack(payload: bytes) -> bytes:
    with contextlib.suppress(*DAMAGE):
        return decompress(payload, "zstd")
    return b""
