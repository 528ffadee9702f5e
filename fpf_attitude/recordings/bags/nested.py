"""An Imu or a MagneticField that is a field of a vendor's message, found by the bag's own definition.

rosbags parses the definition. Its deserialiser is not used, as it runs code that it writes from the
definition, of any size, and refuses a whole message for one string that is not UTF-8.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from rosbags.interfaces import Nodetype
from rosbags.serde.utils import SIZEMAP
from rosbags.typesys import get_types_from_idl, get_types_from_msg

from fpf_attitude.recordings.bags.cursor import Cursor
from fpf_attitude.recordings.bags.messages import IMU, LAYOUTS, MAGNETIC_FIELD, typestore
from fpf_attitude.recordings.bounded_file import LimitError

MOST_FIELDS, DEEPEST = 10_000, 32
_HEADER = "std_msgs/msg/Header"


class _Field(NamedTuple):
    name: str  # with the topic and the fields around it, as in /vectornav.imu
    kind: str
    length: int | None  # 1 for a single value; None where each message says
    fields: list[_Field]


class _Stamped(NamedTuple):
    """The bytes of a header, and of the numbers after it."""

    field: _Field
    stamp: bytes
    frame: bytes
    numbers: bytes


def may_hold_sensor(definition: str) -> bool:
    return bool(re.search(r"sensor_msgs(/|/msg/|::msg::)(Imu|MagneticField)\b", definition))


class VendorTopic:
    def __init__(self, topic: str, msgtype: str, definition: str, ros1: bool) -> None:
        self.types: dict[str, str] = {}  # of the sensors inside, each named like a topic of its own
        self._ros1, self._field_numbers = ros1, itertools.count(1)
        self._definitions = typestore(ros1).fielddefs | _parse(definition, msgtype)
        self._fields = list(self._expand(topic, msgtype, 0))

    def split(self, payload: bytes) -> list[tuple[str, bytes]]:
        """The sensors' messages, as if each had been published alone. They are empty if it is damaged."""
        try:
            cursor = Cursor(payload, self._ros1)
            found = list(_walk(self._fields, cursor))
        except EOFError:
            return [(name, b"") for name in self.types]
        outer = next((each for each in found if each.field.kind == _HEADER), None)
        messages = []
        # The field comes first, so that the IMU's sample can use it.
        for kind in (MAGNETIC_FIELD, IMU):
            for field, stamp, frame, numbers in found:
                if field.kind != kind:
                    continue
                if outer:  # many drivers fill in only the outer header
                    stamp = stamp if any(stamp) else outer.stamp
                    frame = frame if any(frame) else outer.frame
                messages.append((field.name, cursor.stamped_message(stamp, frame, numbers)))
        return messages

    def _expand(self, outer_name: str, msgtype: str, depth: int) -> Iterator[_Field]:
        if not self._definitions[msgtype][1] and not self._ros1:  # CDR gives an empty message one byte
            yield _Field(outer_name, "uint8", 1, [])
        for name, (node, details) in self._definitions[msgtype][1]:
            if depth >= DEEPEST or next(self._field_numbers) > MOST_FIELDS:
                raise LimitError(f"it has over {MOST_FIELDS:,} fields or {DEEPEST} levels")
            length: int | None = 1
            if node in (Nodetype.ARRAY, Nodetype.SEQUENCE):
                length = details[1] if node == Nodetype.ARRAY else None
                node, details = details[0]
            name, kind, fields = f"{outer_name}.{name}", details if node == Nodetype.NAME else details[0], []
            if kind in (IMU, MAGNETIC_FIELD):
                self.types[name] = kind
            elif node == Nodetype.NAME:
                fields = list(self._expand(name, kind, depth + 1))
            yield _Field(name, kind, length, fields)


def _parse(definition: str, msgtype: str) -> dict[str, Any]:
    if not re.search(r"^module \w+ \{", definition, re.MULTILINE):
        return get_types_from_msg(definition.replace("\r", "") + "\n", msgtype)
    files = filter(str.strip, re.split(r"={80}\nIDL: .*\n", re.sub(r"(?m)^#.*", "", definition)))
    return {name: fields for file in files for name, fields in get_types_from_idl(file).items()}


def _walk(fields: list[_Field], cursor: Cursor) -> Iterator[_Stamped]:
    for field in fields:
        count = cursor.count() if field.length is None else field.length
        if field.kind in SIZEMAP:
            cursor.take(SIZEMAP[field.kind], count)
            continue
        for _ in cursor.entries(count):
            if field.kind == "string":
                cursor.string()
            elif field.kind in (_HEADER, IMU, MAGNETIC_FIELD):
                doubles = 0 if field.kind == _HEADER else LAYOUTS[field.kind].doubles.itemsize // 8
                yield _Stamped(field, cursor.stamp(), cursor.string(), cursor.take(8, doubles))
            else:
                yield from _walk(field.fields, cursor)
