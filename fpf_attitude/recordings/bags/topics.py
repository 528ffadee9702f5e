"""Which of a bag's topics are the IMU and the magnetometer."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.messages.joining import ABSENT_MARK
from fpf_attitude.recordings.bags.bag import Bag
from fpf_attitude.recordings.bags.messages import IMU, MAGNETIC_FIELD, VECTOR, Decoded, decode, typestore
from fpf_attitude.recordings.choosing import listed, preferred_imu, preferred_mag, same_topic

_TELLING_MESSAGES = 1000  # enough to see which readings a topic carries


class Topics:
    def __init__(self, path: Path, bag: Bag) -> None:
        self._path, self._bag = path, bag

    def frame_of(self, topic: str) -> str:
        return self._first_messages(topic, 1).frames[0][0]

    def named(self, given: str, types: Collection[str], flag: str) -> str:
        """The topic that a flag names, which must have one of these types or hold one."""
        topics = [topic for topic, name in self._bag.types.items() if name in types]
        if found := [topic for topic in topics if same_topic(topic, given)]:
            return found[0]
        inside = [topic for topic in topics if same_topic(self._bag.outer_topics.get(topic, topic), given)]
        if len(inside) == 1:
            return inside[0]
        kinds = " or ".join(name.rpartition("/")[2] for name in types)
        others = [topic for topic in self._bag.types if same_topic(topic, given)]
        other = f", which has {self._bag.types[others[0]]}" if others else ""
        lines = [f"no {kinds} messages on {given}{other}; {flag} takes one of: {listed(topics)}"]
        raise InputError(f"{self._path}: " + "\n".join(lines + self._obstacles(others)))

    def imu(self, given: str | None, accel_given: str | None) -> tuple[str, str | None]:
        """The IMU's topic, and the accelerometer's if that is another."""
        topics = self._of_type(IMU)
        if not topics:
            raise self._no_imu()
        accel = self.named(accel_given, [IMU], "--accel-topic") if accel_given else None
        holds = {topic: self._sensors(topic) for topic in topics} if len(topics) > 1 else {}
        halves = {name: [topic for topic in holds if holds[topic] == {name}] for name in ("gyro", "accel")}
        pairs = {gyro: _nearest(gyro, halves["accel"]) for gyro in halves["gyro"] if halves["accel"]}
        if given:
            chosen = self.named(given, [IMU], "--imu-topic")
            if not accel and pairs and chosen in halves["accel"]:
                return _nearest(chosen, halves["gyro"]), chosen
        else:
            # A heading is an Imu with no readings, and a simulated gyro reads zero while it lies still.
            whole = [topic for topic in holds if "accel" in holds[topic] and topic not in pairs.values()]
            usable = (halves["gyro"] if accel else whole + list(pairs)) or topics
            chosen = self._only("Imu", usable, lambda found: _best_imu(found, pairs), "--imu-topic")
        accel = accel or pairs.get(chosen)
        return chosen, None if accel == chosen else accel

    def mag(self, given: str | None, imu_topic: str) -> str | None:
        if given:
            return self.named(given, [MAGNETIC_FIELD, VECTOR], "--mag-topic")
        fields, outer = self._of_type(MAGNETIC_FIELD), self._bag.outer_topics
        # Older drivers publish the field as a bare vector.
        names = ("mag", "magnetic", "magnetic_field")
        vectors = [topic for topic in self._of_type(VECTOR) if topic.rpartition("/")[2] in names]
        own = [topic for topic in fields if topic not in outer]
        beside = [topic for topic in fields if outer.get(topic) == outer.get(imu_topic)]
        topics = own or vectors or beside or fields
        if not topics:
            return None
        return self._only(
            "MagneticField", topics, lambda found: preferred_mag(found, imu_topic), "--mag-topic"
        )

    def _of_type(self, kind: str) -> list[str]:
        return [topic for topic, name in self._bag.preferred().items() if name == kind]

    def _first_messages(self, topic: str, rows: int) -> Decoded:
        kind = self._bag.types[topic]
        for messages, _ in self._bag.batches([topic], rows):
            decoded = decode(kind, [payload for _, _, payload in messages], self._bag.ros1)
            if decoded.frames:
                return decoded
        lines = [f"{self._path}: no message on {topic} can be read as a {kind.replace('/msg/', '/')}"]
        raise InputError("\n".join(lines + self._obstacles([])))

    def _only(self, kind: str, topics: list[str], prefer: Callable[[list[str]], list[str]], flag: str) -> str:
        found = prefer(topics)
        if len(found) > 1:
            raise InputError(f"{self._path}: several {kind} topics; pick one with {flag}: {listed(topics)}")
        return found[0]

    def _sensors(self, topic: str) -> set[str]:
        """Which readings an Imu topic carries. RealSense leaves the other at zero, with no mark."""
        try:
            values = self._first_messages(topic, _TELLING_MESSAGES).values
        except InputError:
            return set()
        found = {
            name
            for name in ("gyro", "accel")
            if np.nan_to_num(values[name][values[f"{name}_covariance"][:, 0] != ABSENT_MARK]).any()
        }
        return found or ({"gyro"} if "gyro" in topic.lower() else set())

    def _no_imu(self) -> InputError:
        types = self._bag.types
        topics = sorted(types, key=lambda topic: ("imu" not in f"{topic} {types[topic]}".lower(), topic))
        lines = self._obstacles(topics)
        if not lines and topics and "imu" in f"{topics[0]} {types[topics[0]]}".lower():
            lines = ["Other types are not read, so republish the readings as that, or export them as CSV."]
        return InputError(
            f"{self._path}: has no sensor_msgs/Imu messages that can be read. "
            + " ".join(lines or ["Next time, record the IMU's topic too."])
            + f"\nIts topics are: {listed([f'{topic} ({types[topic]})' for topic in topics], 40, 200)}"
        )

    def _obstacles(self, topics: Collection[str]) -> list[str]:
        """Why a sensor that was recorded may not be found, perhaps inside these topics."""
        lines = [f"{loss}." for loss in self._bag.losses[:3]]
        undefined = {self._bag.types[topic] for topic in topics if topic not in self._bag.definitions}
        if vendors := sorted(undefined - typestore(self._bag.ros1).fielddefs.keys()):
            lines.append(
                f"The bag has no definition of {listed(vendors, 3)}, so a sensor inside that cannot be "
                "found; where that package is installed, `ros2 bag convert` to MCAP adds it."
            )
        return lines


def _best_imu(topics: list[str], pairs: Collection[str]) -> list[str]:
    """A driver that joins the two sensors may go on publishing each of them too."""
    best = preferred_imu(topics)
    whole = [topic for topic in best if topic not in pairs]
    return whole or best


def _nearest(topic: str, others: list[str]) -> str:
    return max(others, key=lambda other: difflib.SequenceMatcher(None, topic, other).ratio())
