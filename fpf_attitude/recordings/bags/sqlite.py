"""ROS 2's SQLite storage."""

from __future__ import annotations

import contextlib
import itertools
import sqlite3
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

import apsw
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from fpf_attitude.recordings.bags.files import SQLITE_MAGIC
from fpf_attitude.recordings.bags.storage import DAMAGE, BagFile, Batch, Message, canonical_type
from fpf_attitude.recordings.recording import CHUNK_ROWS


class SqliteFile(BagFile):
    """Read by rosbags; or, where that refuses or would miss a write-ahead log, row by row while rows last."""

    magic = SQLITE_MAGIC

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        super().__init__(path, warn)
        self._counts: dict[str, int] = {}
        self._has_log = write_ahead_log(path) is not None
        self._intact = not self._has_log and self._read_index()
        if not self._intact:
            for _, topic, _ in self._salvage():
                self._counts[topic] = self._counts.get(topic, 0) + 1
        self.types = {
            topic: canonical_type(name) for topic, name in self.types.items() if self._counts.get(topic)
        }

    def batches(self, topics: Collection[str]) -> Iterator[Batch]:
        total, done = sum(self._counts.get(topic, 0) for topic in topics), 0
        if not total:
            return
        messages = self._messages(topics) if self._intact else (m for m in self._salvage() if m[1] in topics)
        while batch := list(itertools.islice(messages, CHUNK_ROWS)):
            done += len(batch)
            # A damaged row can hold a value of any type.
            yield [m for m in batch if type(m[2]) is bytes and type(m[0]) is int and m[0] >= 0], done / total

    def _read_index(self) -> bool:
        reader = Sqlite3Reader(self.path)
        try:
            reader.open()
        except Exception:  # rosbags has many ways to refuse, even a type that it does not know
            return False
        with contextlib.closing(reader):
            for each in reader.connections:
                self.types[each.topic] = each.msgtype
                self._counts[each.topic] = self._counts.get(each.topic, 0) + each.msgcount
        return True

    def _messages(self, topics: Collection[str]) -> Iterator[Message]:
        reader = Sqlite3Reader(self.path)
        reader.open()
        with contextlib.closing(reader):
            try:
                for each, time, payload in reader.messages(
                    [c for c in reader.connections if c.topic in topics]
                ):
                    yield time, each.topic, payload
            except (apsw.Error, *DAMAGE):
                self._warn_damaged("among its messages")

    def _salvage(self) -> Iterator[Message]:
        address = self.path.resolve().as_uri() + ("" if self._has_log else "?immutable=1")
        row = 0
        with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
            try:
                database.execute("PRAGMA writable_schema=ON")  # lets SQLite open a file that is too short
                names = {}
                for key, topic, msgtype in database.execute("SELECT id, name, type FROM topics"):
                    names[key] = topic
                    self.types.setdefault(topic, msgtype)
                for key, time, payload in database.execute(
                    "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
                ):
                    row += 1
                    if key in names:
                        yield time, names[key], payload
            except (sqlite3.DatabaseError, *DAMAGE):
                self._warn_damaged(f"after message {row}")


def torn_bytes(path: Path) -> int:
    """The length of a last page that was cut short. SQLite would read zeros in its place as data."""
    with path.open("rb") as file:
        file.seek(len(SqliteFile.magic))
        page_size = int.from_bytes(file.read(2), "big")
    return path.stat().st_size % (page_size if page_size > 1 else 65536)


def write_ahead_log(path: Path) -> Path | None:
    """Where a recorder that was killed left its last messages."""
    log = path.with_name(path.name + "-wal")
    return log if log.is_file() and log.stat().st_size else None
