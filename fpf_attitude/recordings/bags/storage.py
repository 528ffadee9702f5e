"""What the storage formats of bags have in common: serialised messages, in the order of recording."""

from __future__ import annotations

import abc
import bisect
import math
import operator
import struct
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from mcap.exceptions import McapError
from rosbags.rosbag1 import ReaderError

from fpf_attitude.recordings.bags.unpacking import Unpacker
from fpf_attitude.recordings.bounded_file import MIB, BoundedFile, LimitError

# What reading damaged bytes can raise.
DAMAGE = (McapError, ReaderError, struct.error, OSError, EOFError, ValueError, LookupError, OverflowError)
MOST_RECORDS = 1_000_000  # in one chunk
MOST_DECLARED = 64 * MIB  # of topics' names and types' definitions
_MOST_HELD = 128 * MIB  # of messages that wait for their turn
_MESSAGE_OVERHEAD = 150  # bytes that Python adds to each

Message = tuple[int, str, bytes]  # record time in ns, topic, payload
record_time = operator.itemgetter(0)


class Channel(NamedTuple):
    topic: str
    msgtype: str
    definition: str  # empty if the bag has none


class Block(NamedTuple):
    """A run of records that is read and unpacked as one."""

    start_ns: int
    offset: int
    topics: Collection[str]


class BagFile(abc.ABC):
    magic: bytes
    ros1 = False

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}  # those that have messages
        self.progress = 0.0  # share of the file that `messages` has given
        self._warn = warn

    @abc.abstractmethod
    def messages(self, topics: Collection[str]) -> Iterator[Message]: ...

    def _warn_damaged(self) -> None:
        self._warn(f"{self.path.name} is truncated or damaged, so messages may be missing")


class ChunkedFile(BagFile):
    """MCAP or ROS 1. The libraries read the records, but would refuse a truncated file: this finds them."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        super().__init__(path, warn)
        self._declared = 0
        with BoundedFile(path) as file:
            try:
                blocks = self._read_index(file)
            except (*DAMAGE, LimitError):  # the scan finds out what is really there
                self._warn_damaged()
                blocks = []
            self._blocks = sorted(blocks or self._scan(file), key=lambda block: block.start_ns)
        used = {topic for block in self._blocks for topic in block.topics}
        self.channels = {key: channel for key, channel in self.channels.items() if channel.topic in used}

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        blocks = [block for block in self._blocks if any(topic in block.topics for topic in topics)]
        wanted = {key: channel.topic for key, channel in self.channels.items() if channel.topic in topics}
        pending: list[Message] = []
        unpacker = Unpacker()
        with BoundedFile(self.path) as file:
            for count, block in enumerate(blocks, 1):
                try:
                    file.seek(block.offset)
                    pending += self._read_block(file, unpacker, wanted)
                except DAMAGE:
                    self._warn_damaged()
                pending.sort(key=record_time)
                # Blocks may overlap in time, so hold back what the next one could precede.
                horizon = blocks[count].start_ns if count < len(blocks) else math.inf
                ready = bisect.bisect_right(pending, horizon, key=record_time)
                if sum(len(payload) + _MESSAGE_OVERHEAD for _, _, payload in pending[ready:]) > _MOST_HELD:
                    ready = len(pending)
                self.progress = count / len(blocks)
                yield from pending[:ready]
                del pending[:ready]

    def _scan(self, file: BoundedFile) -> list[Block]:
        blocks, unpacker = [], Unpacker()
        file.seek(len(self.magic))
        try:
            while (offset := file.tell()) < file.end:
                if messages := self._read_block(file, unpacker, None):
                    blocks.append(Block(min(map(record_time, messages)), offset, {m[1] for m in messages}))
        except DAMAGE:
            self._warn_damaged()
        return blocks

    def _count_declaration(self, size: int) -> None:
        self._declared += size
        if self._declared > MOST_DECLARED:
            raise LimitError(f"has over {MOST_DECLARED // MIB} MiB of topics and message definitions")

    @abc.abstractmethod
    def _read_index(self, file: BoundedFile) -> list[Block]:
        """Learn the channels too. Give no blocks if the file was written without an index."""

    @abc.abstractmethod
    def _read_block(
        self, file: BoundedFile, unpacker: Unpacker, wanted: dict[int, str] | None
    ) -> list[Message]:
        """The whole messages on the wanted channels; with None, all of them, and learn the channels."""


def record_numbers() -> Iterator[int]:
    """For a loop over the records of one chunk."""
    yield from range(MOST_RECORDS + 1)
    raise LimitError(f"has a chunk of over {MOST_RECORDS:,} records")
