"""ROS 2's SQLite storage."""

from __future__ import annotations

import collections
import contextlib
import os
import shutil
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import apsw
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from fpf_attitude.recordings.bags.files import SQLITE_MAGIC
from fpf_attitude.recordings.bags.storage import DAMAGE, BagFile, Channel, Message
from fpf_attitude.recordings.bags.unpacking import scratch_folder
from fpf_attitude.recordings.bounded_file import LARGEST_RECORD, MIB, BoundedFile, LimitError


class SqliteFile(BagFile):
    """Read by rosbags; or by plain queries, where that would refuse a truncated file or miss its log."""

    magic = SQLITE_MAGIC

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        super().__init__(path, warn)
        self._counts: dict[int, int] = {}
        self._is_whole, self._options = False, "?immutable=1"
        log = path.with_name(path.name + "-wal")  # where a recorder that was killed left its last messages
        if log.is_file() and log.stat().st_size:  # SQLite writes beside a log, so it gets a copy
            self.path, self._options = shutil.copyfile(path, scratch_folder(self) / path.name), ""
            shutil.copyfile(log, self.path.with_name(log.name))
        else:
            self._read_index()
        if not self._is_whole:
            self._salvage_index()
        self.channels = {key: channel for key, channel in self.channels.items() if self._counts.get(key)}

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        wanted = {key: channel.topic for key, channel in self.channels.items() if channel.topic in topics}
        total = sum(self._counts[key] for key in wanted)
        if not total:
            return
        keys = ",".join(map(str, wanted))
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({keys}) ORDER BY id"
        with self._until_damage():
            rows = self._whole_rows(wanted) if self._is_whole else self._rows(query)
            for done, (key, time, payload) in enumerate(rows, 1):
                self.progress = done / total
                # A damaged row can hold a value of any type.
                if type(payload) is bytes and type(time) is int and time >= 0:
                    yield time, wanted[key], payload

    def _read_index(self) -> None:
        with BoundedFile(self.path) as file:
            page_size = int.from_bytes(file.read(18)[16:], "big")
            page_size = page_size if page_size > 1 else 65536
        is_damaged = self.path.stat().st_size % page_size > 0
        try:
            with self._reader() as reader:
                for each in reader.connections:
                    self.channels[each.id] = Channel(
                        str(each.topic), str(each.msgtype), str(each.msgdef.data)
                    )
                    self._counts[each.id] = each.msgcount
                is_damaged |= sum(self._counts.values()) < reader.metadata.message_count and file.is_padded
            self._is_whole = not is_damaged
        except Exception as error:  # rosbags has many ways to refuse, even a type that it does not know
            is_damaged |= isinstance(error.__cause__, apsw.CorruptError)
        if is_damaged:
            self._warn_damaged()
            if file.end % page_size:  # SQLite would read zeros as data in the rest of the last page
                self.path = shutil.copyfile(self.path, scratch_folder(self) / self.path.name)
                os.truncate(self.path, file.end - file.end % page_size)

    def _salvage_index(self) -> None:
        definitions: dict[str, str] = {}
        self._counts = collections.Counter()
        with contextlib.suppress(apsw.Error, *DAMAGE):  # bags from before Iron have no such table
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions.update(self._rows(query))
        with self._until_damage():
            for key, topic, msgtype in self._rows("SELECT id, name, type FROM topics"):
                self.channels[int(key)] = Channel(str(topic), str(msgtype), str(definitions.get(msgtype, "")))
        with self._until_damage():
            for (key,) in self._rows("SELECT topic_id FROM messages ORDER BY id"):
                self._counts[key] += 1

    def _reader(self) -> contextlib.closing[Sqlite3Reader]:
        reader = Sqlite3Reader(self.path)
        reader.open()
        return contextlib.closing(reader)

    def _whole_rows(self, keys: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        with self._reader() as reader:
            assert reader.dbconn
            reader.dbconn.limit(apsw.SQLITE_LIMIT_LENGTH, LARGEST_RECORD)
            for each, time, payload in reader.messages([c for c in reader.connections if c.id in keys]):
                yield each.id, time, payload

    def _rows(self, query: str) -> Iterator[Any]:
        address = self.path.resolve().as_uri() + self._options
        flags = apsw.SQLITE_OPEN_READONLY | apsw.SQLITE_OPEN_URI
        with contextlib.closing(apsw.Connection(address, flags)) as database:
            database.limit(apsw.SQLITE_LIMIT_LENGTH, LARGEST_RECORD)
            database.config(apsw.SQLITE_DBCONFIG_ENABLE_VIEW, 0)  # a view can have rows without end
            database.execute("PRAGMA writable_schema=ON")  # lets SQLite open a file that is too short
            yield from database.execute(query)

    @contextlib.contextmanager
    def _until_damage(self) -> Iterator[None]:
        try:
            yield
        except apsw.TooBigError:
            raise LimitError(f"has a message of over {LARGEST_RECORD // MIB} MiB") from None
        except (apsw.Error, TypeError, *DAMAGE):
            self._warn_damaged()
