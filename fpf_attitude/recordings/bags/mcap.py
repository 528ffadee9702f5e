"""MCAP files, as specified at mcap.dev."""

from __future__ import annotations

import contextlib
import io
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag2.storage_mcap import McapReader

from fpf_attitude.recordings.bags.files import MCAP_MAGIC
from fpf_attitude.recordings.bags.storage import DAMAGE, Block, ChunkedFile, Message, decompress

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_RECORD = struct.Struct("<BQH4xQ8x")  # those two, channel, log time
_CHUNK_HEADER = struct.Struct("<24xII")  # CRC, length of the compression's name
_PLAIN_BLOCK_BYTES = 1 << 20


class McapFile(ChunkedFile):
    magic = MCAP_MAGIC

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._schemas: dict[int, str] = {}
        super().__init__(path, warn)

    def _read_index(self) -> list[Block]:
        reader = McapReader(self.path)
        reader.open()
        with contextlib.closing(reader):
            self._channels = {each.id: (each.topic, each.msgtype) for each in reader.connections}
            if not all("/" in msgtype for _, msgtype in self._channels.values()):
                return []  # the summary need not repeat the schemas, which name the types
            if not self._channels or not all(
                chunk.channel_count for chunk in reader.chunks if chunk.message_end_time
            ):
                return []  # written without message indexes
            return [
                Block(
                    chunk.message_start_time,
                    chunk.chunk_start_offset,
                    {self._channels[key][0] for key in chunk.channel_count},
                )
                for chunk in reader.chunks
            ]

    def _was_closed(self, file: BinaryIO) -> bool:
        file.seek(self._size - len(self.magic))
        return self._size > len(self.magic) and file.read() == self.magic

    def _read_block(self, file: BinaryIO) -> Callable[[], bytes]:
        plain = bytearray()
        while len(plain) < _PLAIN_BLOCK_BYTES and len(head := file.read(_RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(head)
            if opcode in (0, _DATA_END, _FOOTER):  # zeros are what a power cut leaves
                file.seek(0, io.SEEK_END)
            elif opcode != _CHUNK:
                plain += head + self._read(file, length)
            elif plain:
                file.seek(-len(head), io.SEEK_CUR)
                break
            else:
                return self._read_chunk(file, length)
        return lambda: bytes(plain)

    def _read_chunk(self, file: BinaryIO, length: int) -> Callable[[], bytes]:
        record = self._read(file, length)

        def unpack() -> bytes:
            crc, name_length = _CHUNK_HEADER.unpack_from(record)
            name_end = _CHUNK_HEADER.size + name_length
            content = decompress(record[name_end + 8 :], record[_CHUNK_HEADER.size : name_end].decode())
            if crc and len(record) == length and zlib.crc32(content) != crc:
                raise ValueError("checksum mismatch")
            return content

        return unpack

    def _parse(self, content: bytes, wanted: dict[int, str] | None) -> list[Message]:
        topics = {key: topic for key, (topic, _) in self._channels.items()} if wanted is None else wanted
        messages = []
        start, size = 0, len(content)
        unpack, header = _MESSAGE_RECORD.unpack_from, _MESSAGE_RECORD.size
        while start < size:
            try:
                opcode, length, channel, time = unpack(content, start)
            except struct.error:  # a last record that is shorter than any message
                opcode, length, channel, time = unpack(content[start:].ljust(header, b"\0"))
            end = start + 9 + length
            if end > size:
                self._warn_damaged("inside a chunk")
                break
            if opcode == _MESSAGE:
                if channel in topics:
                    messages.append((time, topics[channel], content[start + header : end]))
            elif wanted is None and opcode in (_SCHEMA, _CHANNEL):
                with contextlib.suppress(*DAMAGE):
                    self._learn(opcode, io.BytesIO(content[start + 9 : end]), topics)
            start = end
        return messages

    def _learn(self, opcode: int, record: BinaryIO, topics: dict[int, str]) -> None:
        def number(size: int) -> int:
            return int.from_bytes(record.read(size), "little")

        def text() -> str:
            return record.read(number(4)).decode()

        key = number(2)
        if opcode == _SCHEMA:
            self._schemas[key] = text()
        else:
            msgtype, topics[key] = self._schemas.get(number(2), ""), text()
            self._channels[key] = topics[key], msgtype
            self.ros1 |= text() == "ros1"
