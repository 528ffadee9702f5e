"""What the storage formats of bags have in common: serialised messages, in the order of recording."""

from __future__ import annotations

import abc
import bisect
import bz2
import dataclasses
import math
import operator
import struct
import sys
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
# What reading or unpacking damaged bytes can raise.
DAMAGE = (zstd.ZstdError, struct.error, RuntimeError, OSError, EOFError, ValueError, KeyError, IndexError)

Message = tuple[int, str, bytes]  # record time in ns, topic, payload
Batch = tuple[list[Message], float]  # with the share of the file read so far
record_time = operator.itemgetter(0)


class BagFile(abc.ABC):
    magic: bytes
    ros1 = False

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path = path
        self.types: dict[str, str] = {}  # of the topics that have messages
        self._warn = warn
        self._warned = False

    @abc.abstractmethod
    def batches(self, topics: Collection[str]) -> Iterator[Batch]: ...

    def _warn_damaged(self, place: str) -> None:
        if not self._warned:
            self._warn(f"{self.path.name} is truncated or damaged {place}; using what can be read")
        self._warned = True


@dataclasses.dataclass(frozen=True)
class Block:
    """A run of records that is read and unpacked as one."""

    start_ns: int
    offset: int
    topics: Collection[str]


class ChunkedFile(BagFile):
    """MCAP or ROS 1. rosbags reads the index; a file that has lost its index is scanned to make one."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        super().__init__(path, warn)
        self._size = path.stat().st_size
        self._channels: dict[int, tuple[str, str]] = {}  # topic and type
        try:
            blocks = self._read_index()
        except Exception:  # rosbags has many ways to refuse; the scan finds out what is really there
            blocks = []
        self._blocks = sorted(blocks or self._scan(), key=lambda block: block.start_ns)
        used = {topic for block in self._blocks for topic in block.topics}
        self.types = {topic: canonical_type(name) for topic, name in self._channels.values() if topic in used}

    def batches(self, topics: Collection[str]) -> Iterator[Batch]:
        blocks = [block for block in self._blocks if any(topic in block.topics for topic in topics)]
        wanted = {key: topic for key, (topic, _) in self._channels.items() if topic in topics}
        pending: list[Message] = []
        with self.path.open("rb") as file:
            for count, block in enumerate(blocks, 1):
                pending += self._parse(self._content(file, block.offset)[0], wanted)
                pending.sort(key=record_time)
                # Blocks may overlap in time, so hold back what the next one could precede.
                horizon = blocks[count].start_ns if count < len(blocks) else math.inf
                ready = bisect.bisect_right(pending, horizon, key=record_time)
                yield pending[:ready], count / len(blocks)
                del pending[:ready]

    def _scan(self) -> list[Block]:
        blocks = []
        with self.path.open("rb") as file:
            if not self._was_closed(file):
                self._warn_damaged(f"at its end (byte {self._size})")
            offset = len(self.magic)
            while offset < self._size:
                content, following = self._content(file, offset)
                if messages := self._parse(content, None):
                    blocks.append(Block(min(map(record_time, messages)), offset, {m[1] for m in messages}))
                offset = following
        return blocks

    def _content(self, file: BinaryIO, offset: int) -> tuple[bytes, int]:
        """The records of the block at `offset`, unpacked, and the offset after it."""
        following = self._size
        try:
            file.seek(offset)
            unpack = self._read_block(file)
            following = file.tell()
            return unpack(), following
        except DAMAGE:
            self._warn_damaged(f"at byte {offset}")
            return b"", following

    def _read(self, file: BinaryIO, size: int) -> bytes:
        """Read up to the end of the file, however large a damaged length is."""
        return file.read(max(0, min(size, self._size - file.tell())))

    @abc.abstractmethod
    def _read_index(self) -> list[Block]: ...

    @abc.abstractmethod
    def _was_closed(self, file: BinaryIO) -> bool: ...

    @abc.abstractmethod
    def _read_block(self, file: BinaryIO) -> Callable[[], bytes]:
        """Read one block. Unpacking is a second step, so that a scan can go on after it fails."""

    @abc.abstractmethod
    def _parse(self, content: bytes, wanted: dict[int, str] | None) -> list[Message]:
        """The whole messages on the wanted channels; with None, all of them, and learn the channels."""


def decompress(data: bytes, compression: str) -> bytes:
    """Unpack as much as there is: a truncated stream gives its beginning."""
    if compression in ("", "none"):
        return data
    kinds = {"zstd": zstd.ZstdDecompressor, "lz4": lz4.frame.LZ4FrameDecompressor, "bz2": bz2.BZ2Decompressor}
    return kinds[compression]().decompress(data)


def decompress_file(source: Path, target: Path) -> bool:
    """Unpack a zstd file as far as it goes, and say whether it was whole."""
    with zstd.open(source, "rb") as packed, target.open("wb") as unpacked:
        try:
            while data := packed.read1(1 << 20):
                unpacked.write(data)
        except (zstd.ZstdError, EOFError):
            return False
    return True


def canonical_type(name: str) -> str:
    """ROS 1's and early ROS 2's type names, as ROS 2 spells them now."""
    parts = (
        name.replace("tf/msg/tfMessage", "tf/tfMessage")
        .replace("tf/tfMessage", "tf2_msgs/TFMessage")
        .split("/")
    )
    return f"{parts[0]}/msg/{parts[-1]}" if len(parts) > 1 else name or "no type"
