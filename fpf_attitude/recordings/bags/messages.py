"""ROS messages made of a header and float64s, to and from their bytes, many at a time.

Deserialising such messages one by one would cost several times as much as all the rest of a replay.
"""

from __future__ import annotations

import dataclasses
import functools
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from fpf_attitude.messages.joining import ABSENT_MARK
from fpf_attitude.recordings.bags.cursor import Cursor, frame_name

IMU = "sensor_msgs/msg/Imu"
MAGNETIC_FIELD = "sensor_msgs/msg/MagneticField"
POSE = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
VECTOR = "geometry_msgs/msg/Vector3Stamped"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"
TRANSFORM = "geometry_msgs/msg/TransformStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
TWIST = "geometry_msgs/msg/TwistStamped"
TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"
NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
TF = "tf2_msgs/msg/TFMessage"


@dataclasses.dataclass(frozen=True)
class Layout:
    """What follows the stamp: some frame names, then the float64s."""

    strings: int
    doubles: np.dtype
    is_fix: bool = False  # a NavSatFix has its status before the float64s, and one byte after them

    @property
    def fields(self) -> np.dtype:
        small = [("status", "<f8"), ("covariance_type", "<f8")] if self.is_fix else []
        return np.dtype([*self.doubles.descr, *small])


def _layout(strings: int, **lengths: int) -> Layout:
    return Layout(strings, np.dtype([(name, "<f8", (length,)) for name, length in lengths.items()]))


_POSE = {"position": 3, "xyzw": 4}
_TWIST = {"linear": 3, "angular": 3}
LAYOUTS = {
    IMU: _layout(1, xyzw=4, covariance=9, gyro=3, gyro_covariance=9, accel=3, accel_covariance=9),
    MAGNETIC_FIELD: _layout(1, vector=3, covariance=9),
    VECTOR: _layout(1, vector=3),
    QUATERNION: _layout(1, xyzw=4),
    POSE: _layout(1, **_POSE),
    POSE_WITH_COVARIANCE: _layout(1, **_POSE, covariance=36),
    TRANSFORM: _layout(2, **_POSE),
    ODOMETRY: _layout(2, **_POSE, covariance=36, **_TWIST, twist_covariance=36),
    TWIST: _layout(1, **_TWIST),
    TWIST_WITH_COVARIANCE: _layout(1, **_TWIST, twist_covariance=36),
    NAV_SAT_FIX: dataclasses.replace(_layout(1, position=3, covariance=9), is_fix=True),
}
ABSENT = (ABSENT_MARK, *[0.0] * 8)  # the covariance of what an Imu message does not hold
_SERVICE_GPS = b"\1\0"
_CDR_LITTLE_ENDIAN = b"\0\1\0\0"


@functools.cache
def typestore(ros1: bool = False) -> Any:
    """The standard definitions. Those used here are the same in every distribution."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if TF not in store.fielddefs:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store


@dataclasses.dataclass(frozen=True)
class Decoded:
    """One row for each message that is whole."""

    whole: np.ndarray  # over the messages given
    stamps_ns: np.ndarray
    values: np.ndarray  # with the fields of the type's Layout
    frames: list[
        tuple[str, np.ndarray]
    ]  # each last frame name (the child, if there are two), with a row mask

    def only(self, rows: np.ndarray) -> Decoded:
        """By a mask."""
        whole = self.whole.copy()
        whole[self.whole] = rows
        frames = [(frame, mask[rows]) for frame, mask in self.frames if mask[rows].any()]
        return Decoded(whole, self.stamps_ns[rows], self.values[rows], frames)


def decode(msgtype: str, payloads: Sequence[bytes], ros1: bool) -> Decoded:
    layout = LAYOUTS[msgtype]
    count = len(payloads)
    stamps, values = np.zeros(count, np.int64), np.zeros(count, layout.fields)
    whole = np.zeros(count, bool)
    frames: dict[str, np.ndarray] = {}
    sizes = np.fromiter(map(len, payloads), np.int64, count)
    for size in np.unique(sizes[sizes > 0]):
        rows = np.flatnonzero(sizes == size)
        joined = b"".join(payloads if len(rows) == count else [payloads[row] for row in rows.tolist()])
        matrix = np.frombuffer(joined, np.uint8).reshape(len(rows), size)
        # Each turn takes all the messages that are laid out like the first one left: nearly always, all.
        while len(rows):
            header = _parse_header(payloads[rows[0]], layout, ros1)
            alike = np.arange(len(rows)) == 0
            if header:
                order, frame, shared, start = header
                alike = (matrix[:, shared] == matrix[0, shared]).all(axis=1)
                group, found = (matrix, rows) if alike.all() else (matrix[alike], rows[alike])
                seconds = group[:, 4:8].copy().view(order + ("u4" if ros1 else "i4"))[:, 0]
                stamps[found] = (
                    seconds.astype(np.int64) * 10**9 + group[:, 8:12].copy().view(order + "u4")[:, 0]
                )
                doubles = np.ndarray(
                    (len(group), layout.doubles.itemsize // 8), order + "f8", group, start, (size, 8)
                )
                values.view("<f8").reshape(count, -1)[found, : doubles.shape[1]] = doubles
                if layout.is_fix:
                    values["status"][found] = group[:, shared[-1] + 1].astype(np.int8)
                    values["covariance_type"][found] = group[:, start + layout.doubles.itemsize]
                whole[found] = True
                frames.setdefault(frame, np.zeros(count, bool))[found] = True
            rows, matrix = rows[~alike], matrix[~alike]
    kept = slice(None) if whole.all() else whole
    by_first_use = sorted(frames.items(), key=lambda item: int(item[1].argmax()))
    return Decoded(whole, stamps[kept], values[kept], [(frame, mask[kept]) for frame, mask in by_first_use])


def _parse_header(payload: bytes, layout: Layout, ros1: bool) -> tuple[str, str, list[int], int] | None:
    """Byte order, frame, the bytes that fix the layout, and where the float64s start; None if damaged.

    ROS 1's sequence number and CDR's encapsulation are both four bytes, so the stamp is in the same place.
    """
    shared, frame = [] if ros1 else [1], b""
    try:
        cursor = Cursor(payload, ros1)
        cursor.stamp()
        for _ in range(layout.strings):
            frame = cursor.string()
            shared += range(cursor.position - len(frame) - 4, cursor.position)
        if layout.is_fix:  # an int8 and a uint16
            cursor.take(1)
            cursor.take(2)
        cursor.take(8, layout.doubles.itemsize // 8)
    except EOFError:
        return None
    if not 0 <= len(payload) - cursor.position - layout.is_fix < 8:
        return None
    return cursor.order, frame_name(frame), shared, cursor.position - layout.doubles.itemsize


def encode(msgtype: str, stamps_ns: np.ndarray, frames: Sequence[str], **fields: Any) -> list[bytes]:
    """CDR messages; a field that is not given is zero. A TFMessage gets one transform."""
    layout = LAYOUTS[TRANSFORM if msgtype == TF else msgtype]
    values = np.zeros(len(stamps_ns), layout.doubles)
    status, covariance_type = (fields.pop(name, 0) for name in ("status", "covariance_type"))
    for name, value in fields.items():
        values[name] = value
    prefix = _CDR_LITTLE_ENDIAN + (struct.pack("<I", 1) if msgtype == TF else b"")
    names = b""
    for frame in frames:
        text = frame.encode(errors="backslashreplace") + b"\0"
        names += bytes(-len(names) % 4) + struct.pack("<I", len(text)) + text
    after = bytes(1 + (len(names) + 1) % 2) + _SERVICE_GPS if layout.is_fix else b""
    after += bytes(-(len(prefix) + 4 + len(names + after)) % 8)
    head = prefix + bytes(8) + names + after
    parts = [("head", "u1", (len(head),)), ("values", values.dtype), ("tail", "u1", (int(layout.is_fix),))]
    messages = np.zeros(len(values), parts)
    messages["head"], messages["values"] = np.frombuffer(head, np.uint8), values
    stamps = np.column_stack(np.divmod(stamps_ns, 10**9)).astype("<i4")
    messages["head"][:, len(prefix) : len(prefix) + 8] = stamps.view(np.uint8)
    if layout.is_fix:
        messages["head"][:, len(head) - len(after)] = np.asarray(status, np.int8).view(np.uint8)
        messages["tail"][:, 0] = covariance_type
    return list(messages.view(f"V{messages.itemsize}").tolist())
