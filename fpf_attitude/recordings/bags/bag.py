"""A bag as one stream of messages, however it is stored, split or compressed.

`metadata.yaml` is not needed: it is often lost or stale, and the files say all that it does.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.bags.files import head_of
from fpf_attitude.recordings.bags.mcap import McapFile
from fpf_attitude.recordings.bags.nested import VendorTopic, may_hold_sensor
from fpf_attitude.recordings.bags.ros1 import Ros1File
from fpf_attitude.recordings.bags.sqlite import SqliteFile
from fpf_attitude.recordings.bags.storage import BagFile, Message
from fpf_attitude.recordings.bags.unpacking import ZSTD_MAGIC, Unpacker, scratch_folder, unpack_file
from fpf_attitude.recordings.bounded_file import MIB, LimitError, refusing_past_limits

LARGEST_MESSAGE = MIB  # of those that are decoded, which are no images
MOST_PARSED = MIB  # of the definitions that name an Imu or a MagneticField
_BATCH_BYTES = 16 * MIB
_REMEDY = "unless it is damaged, copy the topics that you need into a new bag with small chunks"


class Bag:
    def __init__(self, paths: Sequence[Path], warn: Callable[[str], None]) -> None:
        self._warn = warn
        self.losses: list[str] = []  # why messages are missing that were recorded
        opened = {path: self._open(path) for path in paths}
        self._files = {path: file for path, file in opened.items() if file}
        if not self._files:
            raise InputError(
                f"{paths[0]}: is empty, truncated, or not an MCAP, SQLite or ROS 1 (2.0) bag; copy it again"
            )
        self.ros1, *others = {file.ros1 for file in self._files.values()}
        if others:
            raise InputError(f"{paths[0].parent}: holds both ROS 1 and ROS 2 bags; name one of the files")
        for path, file in opened.items():
            if file is None:
                self._lose(f"{path.name} is empty, truncated or not a bag, and is left out")
        channels = [channel for file in self._files.values() for channel in file.channels.values()]
        self.types = {channel.topic: _canonical_type(channel.msgtype) for channel in channels}
        self.definitions = {channel.topic: channel.definition for channel in channels if channel.definition}
        self.outer_topics: dict[str, str] = {}  # for each of `types` that is a field of a vendor's message
        self._vendors: dict[str, VendorTopic] = {}
        self._look_inside()

    def preferred(self) -> dict[str, str]:
        """`types`, without a sensor inside a vendor's message if one of its kind has a topic of its own."""
        own = {kind for topic, kind in self.types.items() if topic not in self.outer_topics}
        return {
            topic: kind
            for topic, kind in self.types.items()
            if topic not in self.outer_topics or kind not in own
        }

    def batches(self, topics: Collection[str], rows: int) -> Iterator[tuple[list[Message], float]]:
        """Up to `rows` messages at a time, with the share of the bag read so far."""
        batch, size = [], 0
        for done, (path, file) in enumerate(self._files.items()):
            with refusing_past_limits(path, _REMEDY):
                for message in self._messages(file, topics):
                    if len(message[2]) > LARGEST_MESSAGE:
                        raise LimitError(
                            f"has a message on {message[1]} of over {LARGEST_MESSAGE // MIB} MiB"
                        )
                    batch.append(message)
                    size += len(message[2])
                    if len(batch) == rows or size > _BATCH_BYTES:
                        yield batch, (done + file.progress) / len(self._files)
                        batch, size = [], 0
        if batch:
            yield batch, 1.0

    def _messages(self, file: BagFile, topics: Collection[str]) -> Iterator[Message]:
        unpacker = Unpacker()
        vendors = {self.outer_topics[each]: self._vendors[each] for each in topics if each in self._vendors}
        for time, topic, payload in file.messages({self.outer_topics.get(each, each) for each in topics}):
            if payload[:4] == ZSTD_MAGIC and not self.ros1:
                payload = unpacker.unpack(payload, "zstd")
            if topic in vendors:
                parts = vendors[topic].split(payload)
                yield from ((time, name, part) for name, part in parts if name in topics)
            else:
                yield time, topic, payload

    def _open(self, path: Path) -> BagFile | None:
        with refusing_past_limits(path, _REMEDY):
            if head_of(path).startswith(ZSTD_MAGIC):
                packed, path = path, scratch_folder(self) / path.stem
                if not unpack_file(packed, path):
                    self._lose(f"{packed.name} is truncated or damaged, so messages may be missing")
            for kind in (McapFile, SqliteFile, Ros1File):
                if head_of(path).startswith(kind.magic):
                    return kind(path, self._lose)
        return None

    def _look_inside(self) -> None:
        parsed = 0
        for topic, definition in self.definitions.items():
            if self.types[topic].startswith("sensor_msgs/") or not may_hold_sensor(definition):
                continue
            left_out = f"{topic} is left out, as the definition of {self.types[topic]} cannot be used"
            try:
                if parsed + len(definition) > MOST_PARSED:
                    raise LimitError(f"such definitions have over {MOST_PARSED // MIB} MiB together")
                parsed += len(definition)
                vendor = VendorTopic(topic, self.types[topic], definition, self.ros1)
            except LimitError as error:
                self._lose(f"{left_out}: {error}, which is the limit")
            except Exception:  # rosbags has many ways to refuse, and its errors quote the whole text
                self._lose(f"{left_out}: it is malformed or incomplete")
            else:
                self._vendors |= dict.fromkeys(vendor.types, vendor)
                self.types |= vendor.types
                self.outer_topics |= dict.fromkeys(vendor.types, topic)

    def _lose(self, text: str) -> None:
        if text not in self.losses:
            self.losses.append(text)
            self._warn(text)


def _canonical_type(name: str) -> str:
    """ROS 1's and early ROS 2's type names, as ROS 2 spells them now."""
    package, *rest = name.split("/")
    if (package, rest[-1:]) == ("tf", ["tfMessage"]):
        return "tf2_msgs/msg/TFMessage"
    return f"{package}/msg/{rest[-1]}" if rest else name or "no type"
