"""ROS 1 bags, format 2.0. rosbags' own loop over them holds an index that grows with every message."""

from __future__ import annotations

import contextlib
import io
from typing import BinaryIO

from rosbags.rosbag1.reader import Header, Reader, RecordType, normalize, read_bytes, read_uint32

from fpf_attitude.recordings.bags.files import ROS1_MAGIC
from fpf_attitude.recordings.bags.storage import DAMAGE, Block, Channel, ChunkedFile, Message, record_numbers
from fpf_attitude.recordings.bags.unpacking import Unpacker
from fpf_attitude.recordings.bounded_file import BoundedFile


class Ros1File(ChunkedFile):
    magic = ROS1_MAGIC
    ros1 = True

    def _read_index(self, file: BoundedFile) -> list[Block]:
        file.seek(len(self.magic))
        header = Header.read(file, RecordType.BAGHEADER)
        if not header.get_uint64("index_pos"):
            raise EOFError("the bag was never closed")
        file.seek(header.get_uint64("index_pos"))
        for _ in range(header.get_uint32("conn_count")):
            self._learn(Header.read(file, RecordType.CONNECTION), file)
        reader = Reader(self.path)
        reader.bio = file
        chunks = (reader.read_chunk_info() for _ in range(header.get_uint32("chunk_count")))
        return [
            Block(chunk.start_time, chunk.pos, {self.channels[key].topic for key in chunk.connection_counts})
            for chunk in chunks
        ]

    def _read_block(
        self, file: BoundedFile, unpacker: Unpacker, wanted: dict[int, str] | None
    ) -> list[Message]:
        header, length = Header.read(file), read_uint32(file)
        if header.get_uint8("op") != RecordType.CHUNK:
            file.seek(length, io.SEEK_CUR)
            return []
        packed = file.read(length or -1)  # the chunk that was open has no length yet
        content = io.BytesIO(unpacker.unpack(packed, header.get_string("compression")))
        messages, parsed = [], 0
        with contextlib.suppress(*DAMAGE):  # which the chunk's end raises too
            for _ in record_numbers():
                record = Header.read(content)
                key = record.get_uint32("conn")
                if record.get_uint8("op") == RecordType.CONNECTION:
                    self._learn(record, content)
                else:
                    payload = read_bytes(content, read_uint32(content))
                    if key in (self.channels if wanted is None else wanted):
                        messages.append((record.get_time("time"), self.channels[key].topic, payload))
                parsed = content.tell()
        if parsed < header.get_uint32("size"):
            self._warn_damaged()
        return messages

    def _learn(self, header: Header, source: BinaryIO) -> None:
        key, fields = header.get_uint32("conn"), Header.read(source)
        if key not in self.channels:
            topic, definition = header.get_string("topic"), fields.get("message_definition", b"")
            self._count_declaration(len(topic) + sum(map(len, fields.values())))
            msgtype = fields.get_string("type")
            self.channels[key] = Channel(normalize(topic), msgtype, definition.decode(errors="replace"))
