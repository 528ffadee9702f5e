"""The messages that come and go with every IMU sample, as CDR bytes.

Converting a message to or from rclpy's objects costs several times what the filter does.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, MagneticField

from fpf_attitude.frames.static import clean_frame
from fpf_attitude.ros.messages import Odometry, nanoseconds_of, split_stamp, xyz_of

_LITTLE_ENDIAN_CDR = b"\0\1"
_PREAMBLE = _LITTLE_ENDIAN_CDR + b"\0\0"  # alignment counts from its end
_HEADER = struct.Struct("<4xiII")  # seconds, nanoseconds, and the length of the frame's name
_STAMP = struct.Struct("<iI")
_IMU_READINGS = struct.Struct("<104x24d")  # after the orientation and its covariance
_VECTOR = struct.Struct("<3d")
_LENGTH = struct.Struct("<I")
_TWIST = struct.Struct("<344x6d")  # after the pose and its covariance
_TRANSFORM_SIZE = 7 * 8
_new: Any = tuple.__new__  # a named tuple's own is written in Python

Numbers = Sequence[float]


class ImuSample(NamedTuple):
    stamp_ns: int
    frame_id: str
    gyro: Numbers
    gyro_covariance: Any
    accel: Numbers
    accel_covariance: Any


class FieldSample(NamedTuple):
    stamp_ns: int
    frame_id: str
    field: Numbers


class OdometrySample(NamedTuple):
    stamp_ns: int
    child_frame_id: str
    linear: Numbers
    angular: Numbers


def read_imu(data: bytes) -> ImuSample:
    if data.startswith(_LITTLE_ENDIAN_CDR):
        stamp_ns, frame_id, end = _read_header(data)
        values = _IMU_READINGS.unpack_from(data, end)
        return _new(ImuSample, (stamp_ns, frame_id, values[:3], values[3:12], values[12:15], values[15:]))
    message = deserialize_message(data, Imu)
    return ImuSample(
        nanoseconds_of(message.header.stamp),
        message.header.frame_id,
        xyz_of(message.angular_velocity),
        tuple(message.angular_velocity_covariance),
        xyz_of(message.linear_acceleration),
        tuple(message.linear_acceleration_covariance),
    )


def read_field(data: bytes) -> FieldSample:
    if data.startswith(_LITTLE_ENDIAN_CDR):
        stamp_ns, frame_id, end = _read_header(data)
        return _new(FieldSample, (stamp_ns, frame_id, _VECTOR.unpack_from(data, end)))
    message = deserialize_message(data, MagneticField)
    header = message.header
    return FieldSample(nanoseconds_of(header.stamp), header.frame_id, xyz_of(message.magnetic_field))


def read_odometry(data: bytes) -> OdometrySample:
    if data.startswith(_LITTLE_ENDIAN_CDR):
        seconds, nanoseconds, length = _HEADER.unpack_from(data)
        start = _HEADER.size + length + -length % 4 + _LENGTH.size
        end = start + _LENGTH.unpack_from(data, start - _LENGTH.size)[0]
        twist = _TWIST.unpack_from(data, end + (len(_PREAMBLE) - end) % 8)
        child = data[start : end - 1].decode(errors="replace")
        return OdometrySample(seconds * 1_000_000_000 + nanoseconds, child, twist[:3], twist[3:])
    message = deserialize_message(data, Odometry)
    stamp_ns, moves = nanoseconds_of(message.header.stamp), message.twist.twist
    return OdometrySample(stamp_ns, message.child_frame_id, xyz_of(moves.linear), xyz_of(moves.angular))


def _read_header(data: bytes) -> tuple[int, str, int]:
    """The stamp in ns, the frame, and where the first float64 lies."""
    seconds, nanoseconds, length = _HEADER.unpack_from(data)
    frame_id = data[_HEADER.size : _HEADER.size + length - 1].decode(errors="replace")
    end = _HEADER.size + length
    return seconds * 1_000_000_000 + nanoseconds, frame_id, end + (len(_PREAMBLE) - end) % 8


def contests(tf_data: bytes, parent: str, child: str) -> bool:
    """Whether a TFMessage gives this child a parent too, or would close a loop with this transform."""
    if child.encode() not in tf_data:
        return False
    read_count = struct.Struct("<I" if tf_data.startswith(_LITTLE_ENDIAN_CDR) else ">I").unpack_from
    offset = len(_PREAMBLE) + 4
    for _ in range(read_count(tf_data, len(_PREAMBLE))[0]):
        offset += _STAMP.size
        names: list[str] = []
        while len(names) < 2:
            start = offset + -offset % 4 + 4  # after the name's length
            offset = start + read_count(tf_data, start - 4)[0]
            names.append(clean_frame(tf_data[start : offset - 1].decode(errors="replace"), ""))
        if names[1] == child or names == [child, parent]:
            return True
        offset += (len(_PREAMBLE) - offset) % 8 + _TRANSFORM_SIZE
    return False


def stamp_bytes(stamp_ns: int) -> bytes:
    return _STAMP.pack(*split_stamp(stamp_ns))


class Template:
    """A message that is a stamp, frames and then numbers, whose `layout` is as `struct` has it.

    `alone_in_list` wraps it as TF does.
    """

    def __init__(self, layout: str, *frames: str, alone_in_list: bool = False) -> None:
        self._start = _PREAMBLE + (struct.pack("<I", 1) if alone_in_list else b"")
        self._names = b""
        for name in map(str.encode, frames):
            self._names += bytes(-len(self._names) % 4) + struct.pack("<I", len(name) + 1) + name + b"\0"
        self._names += bytes((len(_PREAMBLE) - len(self._start) - len(self._names)) % 8)
        self._pack = struct.Struct(f"<{layout}").pack

    def fill(self, stamp: bytes, values: Iterable[float | bytes]) -> bytes:
        return self._start + stamp + self._names + self._pack(*values)
