"""The attitudes in a bag that an estimate can be scored against."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import os
import re
import struct
from collections.abc import Iterator, Mapping

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.frames.static import clean_frame
from fpf_attitude.maths import so3
from fpf_attitude.recordings.bags.bag import Bag
from fpf_attitude.recordings.bags.cursor import Cursor, frame_name
from fpf_attitude.recordings.bags.messages import IMU, LAYOUTS, QUATERNION, TF, decode
from fpf_attitude.recordings.choosing import likely_headings, listed, named_as_truth, same_topic
from fpf_attitude.recordings.interpolation import (
    clock,
    compose,
    interpolate,
    interpolate_position,
    is_attitude,
)
from fpf_attitude.recordings.recording import CHUNK_ROWS, Recording, Reference
from fpf_attitude.stream.samples import stamp_seconds


@dataclasses.dataclass(frozen=True)
class Transform:
    parent: str
    child: str
    t: float
    arrival: float
    xyzw: tuple[float, float, float, float]
    xyz: tuple[float, float, float]


def read_transforms(bag: Bag, name: str) -> Iterator[Transform]:
    """Everything on `tf` or `tf_static`, in any namespace."""
    topics = [topic for topic, kind in bag.types.items() if kind == TF and topic.rpartition("/")[2] == name]
    for messages, _ in bag.batches(topics, CHUNK_ROWS):
        for time, _, payload in messages:
            with contextlib.suppress(EOFError):
                yield from _transforms(Cursor(payload, bag.ros1), float(stamp_seconds(time)))


def _transforms(cursor: Cursor, arrival: float) -> list[Transform]:
    """Not by rosbags, which would refuse all of them for one name that is not UTF-8."""
    transforms = []
    for _ in range(cursor.count()):
        seconds, nanoseconds = struct.unpack(cursor.order + "iI", cursor.stamp())
        parent, child = (clean_frame(frame_name(cursor.string()), "") for _ in range(2))
        numbers = struct.unpack(cursor.order + "7d", cursor.take(8, 7))
        t = float(stamp_seconds(seconds * 10**9 + nanoseconds))
        transforms.append(Transform(parent, child, t, arrival, numbers[3:], numbers[:3]))
    return transforms


class BagReferences:
    def __init__(self, recording: Recording, bag: Bag, static: Mapping[str, Transform]) -> None:
        self._recording, self._bag, self._static = recording, bag, static
        self._imu_frame = clean_frame(recording.frame_id)

    def read(self, choice: str | None) -> Reference | None:
        """`choice` is a topic, a TF frame, or `tf:PARENT:CHILD`."""
        # An aid in use cannot also judge the estimate, unless it is asked to.
        unasked = [each for each in self._bag.preferred() if each not in self._recording.aid_sources.values()]
        topics = [each for each in self._topics() if choice or each in unasked]
        named = [topic for topic in topics if choice and same_topic(topic, choice)]
        tracks = {topic: track for topic in named or topics if (track := self._read_topic(topic))}
        if named and not tracks:
            raise InputError(
                f"{self._recording.path}: {choice} carries no orientation; name another --reference"
            )
        if choice and not named:
            return self._from_tf(choice, list(tracks))
        best = named_as_truth(tracks) or list(tracks)
        if len(best) > 1:
            raise InputError(
                f"{self._recording.path}: several topics could be the reference; pick one (or none) "
                f"with --reference: {listed(list(tracks))}"
            )
        return self._mounted(*tracks[best[0]]) if best else self._from_tf(None, [])

    def estimates(self) -> list[str]:
        """The topics that hold an attitude filter's output. A receiver's heading has no tilt, and is none."""
        types = self._bag.preferred()
        headings = [*likely_headings(list(types)), *self._recording.aid_sources.values()]
        topics = [topic for topic in types if types[topic] in (IMU, QUATERNION) and topic not in headings]
        return [topic for topic in topics if self._read_topic(topic)]

    def _topics(self) -> list[str]:
        return [
            topic
            for topic, kind in self._bag.types.items()
            if kind in LAYOUTS and "xyzw" in (LAYOUTS[kind].doubles.names or ())
        ]

    def _read_topic(self, topic: str) -> tuple[Reference, str] | None:
        """The topic's attitudes, with the frame that they are of, if its messages say."""
        kind, frame = self._bag.types[topic], ""
        stamps, arrivals, quats, places = [], [], [], []
        for messages, _ in self._bag.batches([topic], CHUNK_ROWS):
            decoded = decode(kind, [payload for _, _, payload in messages], self._bag.ros1)
            quat = np.roll(decoded.values["xyzw"], 1, axis=1)
            if kind == IMU:
                quat[decoded.values["covariance"][:, 0] == -1] = np.nan
            if decoded.frames and (kind == IMU or LAYOUTS[kind].strings == 2):
                frame = decoded.frames[0][0]
            stamps.append(stamp_seconds(decoded.stamps_ns))
            arrivals.append(np.array([stamp_seconds(time) for time, _, _ in messages])[decoded.whole])
            quats.append(quat)
            if kind not in (IMU, QUATERNION):
                places.append(decoded.values["position"])
        quat = np.concatenate(quats) if quats else np.zeros((0, 4))
        # A raw Imu that is left as constructed holds the identity.
        if not is_attitude(quat).any() or (kind == IMU and (quat == (1, 0, 0, 0)).all()):
            return None
        t = clock(np.concatenate(stamps), np.concatenate(arrivals))
        return Reference(topic, t, quat, position=np.concatenate(places) if places else None), frame

    def _from_tf(self, choice: str | None, topics: list[str]) -> Reference | None:
        moving: dict[str, list[Transform]] = collections.defaultdict(list)
        for transform in read_transforms(self._bag, "tf"):
            moving[transform.child].append(transform)
        if choice is None:
            own = [self._imu_frame] if self._chain(self._imu_frame, "", moving) else []
            frames = named_as_truth(moving) or own
            if len(frames) != 1:
                if moving:
                    self._recording.note(f"--reference can name a TF frame: {listed(sorted(moving))}")
                return None
            choice = frames[0]
        chains = (self._chain(frame, root, moving) for root, frame in _meanings(choice))
        chain = next(filter(None, chains), None)
        if not chain:
            raise InputError(
                f"{self._recording.path}: '{choice}' is no topic with an attitude, and no moving TF frame\n"
                f"--reference takes one of: {listed([*topics, *(f'tf:{name}' for name in sorted(moving))])}"
            )
        tracks = [_track(link) for link in chain]
        t = max((times for times, _ in tracks), key=len)
        quat, position = np.array([1.0, 0.0, 0.0, 0.0]), np.zeros((len(t), 3))
        for (times, quats), link in zip(tracks, chain, strict=True):
            constant = (quats == quats[0]).all() and times is not t
            turn = quats[:1] if constant else interpolate(times, quats, t)
            shifts = np.array([each.xyz for each in link])
            shift = shifts[0] if (shifts == shifts[0]).all() else interpolate_position(times, shifts, t)
            position = (so3.matrix(so3.of_rows(turn.T)) @ position[..., None])[..., 0] + shift
            quat = compose(turn, quat)
        root, frame = chain[-1][0].parent, chain[0][0].child
        return self._mounted(Reference(f"tf:{root}:{frame}", t, quat, position=position), frame)

    def _chain(self, frame: str, root: str, moving: dict[str, list[Transform]]) -> list[list[Transform]]:
        """The links from `frame` up to `root`, or to the top of its tree; none unless one of them moves."""
        links: dict[str, list[Transform]] = {}
        while frame != root and frame not in links and (frame in moving or frame in self._static):
            history = moving.get(frame) or [self._static[frame]]
            links[frame] = [transform for transform in history if transform.parent == history[0].parent]
            frame = history[0].parent
        moves = any(link[0].xyzw != each.xyzw for link in links.values() for each in link)
        return list(links.values()) if moves and root in ("", frame) else []

    def _mounted(self, reference: Reference, frame: str) -> Reference:
        """The attitude of the IMU, given that of another frame on the same body."""
        frame = clean_frame(frame, self._imu_frame)
        if frame == self._imu_frame:
            return reference
        mounting = self._recording.static_frames.rotation(frame, self._imu_frame)
        if mounting is None:
            self._recording.note(
                f"{reference.name} is the attitude of '{frame}', which /tf_static does not join to "
                f"'{self._imu_frame}'; if their axes differ, add --align mounting"
            )
            return reference
        self._recording.note(
            f"{reference.name} is turned from '{frame}' to '{self._imu_frame}' by /tf_static"
        )
        return dataclasses.replace(reference, quat_wxyz=compose(reference.quat_wxyz, np.array(mounting)))


def _meanings(choice: str) -> Iterator[tuple[str, str]]:
    """Each root and frame that `[tf:][ROOT:]FRAME` could mean, as names may hold colons themselves."""
    choice = frame_name(os.fsencode(choice))
    for text in (choice.removeprefix("tf:"), choice):
        yield "", clean_frame(text, "")
        for colon in re.finditer(":", text):
            yield clean_frame(text[: colon.start()], ""), clean_frame(text[colon.end() :], "")


def _track(link: list[Transform]) -> tuple[np.ndarray, np.ndarray]:
    t = clock(np.array([each.t for each in link]), np.array([each.arrival for each in link]))
    return t, np.roll([each.xyzw for each in link], 1, axis=1)
