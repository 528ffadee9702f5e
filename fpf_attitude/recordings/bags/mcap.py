"""MCAP files, as specified at mcap.dev."""

from __future__ import annotations

import contextlib
import io
import struct
import zlib
from collections.abc import Callable
from pathlib import Path

from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import FOOTER_SIZE
from mcap.stream_reader import StreamReader

from fpf_attitude.recordings.bags.files import MCAP_MAGIC
from fpf_attitude.recordings.bags.storage import DAMAGE, Block, Channel, ChunkedFile, Message, record_numbers
from fpf_attitude.recordings.bags.unpacking import Unpacker
from fpf_attitude.recordings.bounded_file import MIB, BoundedFile

_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_RECORD = struct.Struct("<BQH4xQ8x")  # those two, channel, log time
_DECLARATIONS = {Opcode.SCHEMA: records.Schema.read, Opcode.CHANNEL: records.Channel.read}


class McapFile(ChunkedFile):
    magic = MCAP_MAGIC

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._schemas = {0: ("", "")}  # name and definition; 0 stands for no schema
        super().__init__(path, warn)

    def _read_index(self, file: BoundedFile) -> list[Block]:
        file.seek(file.end - FOOTER_SIZE - len(self.magic))
        *_, footer = StreamReader(file, skip_magic=True, emit_chunks=True).records
        if not isinstance(footer, records.Footer) or not footer.summary_start:
            return []
        file.seek(footer.summary_start)
        chunks, counts = [], {}
        for record in StreamReader(file, skip_magic=True, emit_chunks=True).records:
            self._learn(record)
            if isinstance(record, records.ChunkIndex) and (
                record.message_end_time or record.message_index_offsets
            ):
                chunks.append(record)
            elif isinstance(record, records.Statistics):
                counts = record.channel_message_counts
        blocks = []
        for chunk in chunks:
            keys = [key for key in chunk.message_index_offsets if not counts or counts.get(key)]
            if not keys or not self.channels.keys() >= set(keys):
                return []  # message indexes are optional, and so are the summary's channels and schemas
            topics = {self.channels[key].topic for key in keys}
            blocks.append(Block(chunk.message_start_time, chunk.chunk_start_offset, topics))
        return blocks

    def _read_block(
        self, file: BoundedFile, unpacker: Unpacker, wanted: dict[int, str] | None
    ) -> list[Message]:
        start = file.tell()
        opcode, length = _RECORD.unpack(file.read(_RECORD.size))
        end = file.tell() + length
        if opcode != Opcode.CHUNK:
            file.seek(start)
            messages, parsed = self._parse(file.read(max(end - start, MIB)), wanted)
            file.seek(start + parsed if parsed else file.end)
            if not parsed and opcode not in (Opcode.DATA_END, Opcode.FOOTER):
                self._warn_damaged()
            return messages
        chunk = records.Chunk.read(ReadDataStream(file))
        file.seek(min(end, file.end))
        content = unpacker.unpack(chunk.data, chunk.compression)
        if chunk.uncompressed_crc and end <= file.end and zlib.crc32(content) != chunk.uncompressed_crc:
            content = b""
        messages, parsed = self._parse(content, wanted)
        if parsed < chunk.uncompressed_size:
            self._warn_damaged()
        return messages

    def _parse(self, content: bytes, wanted: dict[int, str] | None) -> tuple[list[Message], int]:
        """The messages, and how far the whole records went."""
        # Our own loop, as mcap's make `replay` two to four times as slow and lose a truncated chunk.
        topics = {key: channel.topic for key, channel in self.channels.items()} if wanted is None else wanted
        messages, start, size = [], 0, len(content)
        unpack, header, message = _MESSAGE_RECORD.unpack_from, _MESSAGE_RECORD.size, int(Opcode.MESSAGE)
        for _ in record_numbers():
            try:
                opcode, length, key, time = unpack(content, start)
            except struct.error:  # a last record that is shorter than any message
                opcode, length, key, time = unpack(content[start:].ljust(header, b"\0"))
            end = start + _RECORD.size + length
            if end > size:
                break
            if opcode == message:
                if key in topics:
                    messages.append((time, topics[key], content[start + header : end]))
            elif opcode in (0, Opcode.CHUNK, Opcode.DATA_END, Opcode.FOOTER):
                break
            elif wanted is None and opcode in _DECLARATIONS:
                with contextlib.suppress(*DAMAGE):
                    stream = ReadDataStream(io.BytesIO(content[start + _RECORD.size : end]))
                    self._learn(record := _DECLARATIONS[opcode](stream))
                    if opcode == Opcode.CHANNEL:
                        topics[record.id] = self.channels[record.id].topic
            start = end
        return messages, start

    def _learn(self, record: records.McapRecord) -> None:
        if isinstance(record, records.Schema) and record.id not in self._schemas:
            self._count_declaration(len(record.name) + len(record.data))
            self._schemas[record.id] = record.name, record.data.decode(errors="replace")
        elif isinstance(record, records.Channel) and record.id not in self.channels:
            self._count_declaration(len(record.topic))
            self.ros1 |= record.message_encoding == "ros1"
            if record.schema_id in self._schemas:
                self.channels[record.id] = Channel(record.topic, *self._schemas[record.schema_id])
