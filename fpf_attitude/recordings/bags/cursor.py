"""The fields of one serialised message, in ROS 1's form or in CDR."""

from __future__ import annotations

import struct

from fpf_attitude.recordings.bounded_file import LimitError

MOST_ENTRIES = 100_000  # strings and inner messages in one message


class Cursor:
    """Reads one serialised message from front to back. Past its end it raises EOFError."""

    def __init__(self, payload: bytes, ros1: bool) -> None:
        self._payload, self._ros1, self._entries = payload, ros1, 0
        self.position, self.order, self._alignment = 0, "<", 1
        if not ros1:
            encoding = self.take(1, 4)[1]
            self.order = "<" if encoding & 1 else ">"
            self._alignment = 8 if encoding < 6 else 4  # XCDR2 aligns to four bytes at most

    def take(self, size: int, count: int = 1) -> bytes:
        """The bytes of `count` numbers of this size."""
        start = self.position + (self._padding(self.position, size) if count else 0)
        self.position = start + size * count
        if not start <= self.position <= len(self._payload):
            raise EOFError
        return self._payload[start : self.position]

    def count(self) -> int:
        """The length of a string or an array."""
        return int.from_bytes(self.take(4), "little" if self.order == "<" else "big")

    def string(self) -> bytes:
        return self.take(1, self.count())

    def stamp(self) -> bytes:
        """That of a header, which in ROS 1 begins with a sequence number."""
        return self.take(4, 3)[4:] if self._ros1 else self.take(4, 2)

    def entries(self, count: int) -> range:
        """For a loop over an array of strings or messages."""
        if count > len(self._payload):
            raise EOFError
        self._entries += count
        if self._entries > MOST_ENTRIES:
            raise LimitError(f"has a message with over {MOST_ENTRIES:,} strings and inner messages")
        return range(count)

    def stamped_message(self, stamp: bytes, frame: bytes, doubles: bytes) -> bytes:
        """A new message of these parts, serialised like this one."""
        head = self._payload[:4] + stamp + struct.pack(self.order + "I", len(frame)) + frame
        return head + bytes(self._padding(len(head), 8)) + doubles

    def _padding(self, position: int, size: int) -> int:
        return (4 - position) % min(size, self._alignment)


def frame_name(raw: bytes) -> str:
    """Bytes that are not UTF-8 are spelt out, so that the name can be printed and stays distinct."""
    return raw.rstrip(b"\0").decode(errors="backslashreplace")
