"""ROS 1 bags, format 2.0."""

from __future__ import annotations

import contextlib
import io
import struct
from collections.abc import Callable
from typing import Any, BinaryIO

from rosbags.rosbag1.reader import Reader, normalize

from fpf_attitude.recordings.bags.files import ROS1_MAGIC
from fpf_attitude.recordings.bags.storage import DAMAGE, Block, ChunkedFile, Message, decompress

_MESSAGE, _CHUNK, _CONNECTION = b"\2", b"\5", b"\7"
_LENGTH = struct.Struct("<I")
_TIME = struct.Struct("<II")


class _ChunkIndexReader(Reader):
    def read_index_data(self, pos: int, indexes: Any) -> None:
        """Leave out the index of single messages, which takes memory in step with the bag's length."""


class Ros1File(ChunkedFile):
    magic = ROS1_MAGIC
    ros1 = True

    def _read_index(self) -> list[Block]:
        with _ChunkIndexReader(self.path) as reader:
            self._channels = {each.id: (each.topic, each.msgtype) for each in reader.connections}
            return [
                Block(
                    chunk.start_time, chunk.pos, {self._channels[key][0] for key in chunk.connection_counts}
                )
                for chunk in reader.chunk_infos
            ]

    def _was_closed(self, file: BinaryIO) -> bool:
        return False  # or it would have had an index

    def _read_block(self, file: BinaryIO) -> Callable[[], bytes]:
        header = _fields(self._read(file, _LENGTH.unpack(file.read(4))[0]))
        (length,) = _LENGTH.unpack(file.read(4))
        if header[b"op"] != _CHUNK:
            file.seek(length, io.SEEK_CUR)
            return bytes
        data = self._read(file, length or self._size)  # the chunk that was open has no length yet
        return lambda: decompress(data, header[b"compression"].decode())

    def _parse(self, content: bytes, wanted: dict[int, str] | None) -> list[Message]:
        topics = {key: topic for key, (topic, _) in self._channels.items()} if wanted is None else wanted
        messages = []
        start = 0
        with contextlib.suppress(*DAMAGE):
            while start < len(content):
                header_end = start + 4 + _LENGTH.unpack_from(content, start)[0]
                end = header_end + 4 + _LENGTH.unpack_from(content, header_end)[0]
                if end > len(content):
                    break
                header = _fields(content[start + 4 : header_end])
                (key,) = _LENGTH.unpack(header[b"conn"])
                if header[b"op"] == _MESSAGE and key in topics:
                    seconds, nanoseconds = _TIME.unpack(header[b"time"])
                    messages.append(
                        (seconds * 10**9 + nanoseconds, topics[key], content[header_end + 4 : end])
                    )
                elif header[b"op"] == _CONNECTION and wanted is None:
                    topics[key] = normalize(header[b"topic"].decode())
                    self._channels[key] = (
                        topics[key],
                        _fields(content[header_end + 4 : end])[b"type"].decode(),
                    )
                start = end
        if start < len(content):
            self._warn_damaged("inside a chunk")
        return messages


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, start = {}, 0
    while start < len(header):
        end = start + 4 + _LENGTH.unpack_from(header, start)[0]
        name, _, fields[name] = header[start + 4 : end].partition(b"=")
        start = end
    return fields
