"""A bag's messages, as the node would receive them."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from fpf_attitude.frames.static import clean_frame
from fpf_attitude.maths import so3
from fpf_attitude.messages.aids import AidMessages, antenna_place, vehicle_frame
from fpf_attitude.messages.joining import ABSENT_MARK, Accelerations, PartialMessages
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.bags.aids import AID_TYPES, likely_topics, read_aids
from fpf_attitude.recordings.bags.bag import Bag
from fpf_attitude.recordings.bags.messages import ODOMETRY, Decoded, decode
from fpf_attitude.recordings.bags.one_sensor import OneSensor
from fpf_attitude.recordings.bags.reference import BagReferences, Transform, read_transforms
from fpf_attitude.recordings.bags.topics import Topics
from fpf_attitude.recordings.recording import CHUNK_ROWS, Chunk, ReadOptions, Recording, Reference
from fpf_attitude.stream.samples import Aid, Samples, stamp_seconds


class BagRecording(Recording):
    def __init__(self, path: Path, options: ReadOptions, files: Sequence[Path]) -> None:
        super().__init__(path, options)
        self.files = [*files, files[0].with_name("metadata.yaml")]
        self._bag = Bag(files, self.warn)
        if len(files) > 1:
            self.note(f"reading {len(files)} files as one bag, from {files[0].name} to {files[-1].name}")
        self._topics = topics = Topics(path, self._bag)
        self._imu_topic, self._accel_topic = topics.imu(options.imu_topic, options.accel_topic)
        self._mag_topic = None if options.skips_mag else topics.mag(options.mag_topic, self._imu_topic)
        self.has_field = self._mag_topic is not None
        sources = {
            "gyro" if self._accel_topic else "IMU": self._imu_topic,
            "accel": self._accel_topic,
            "field": self._mag_topic,
        }
        self.note(", ".join(f"{name} from {topic}" for name, topic in sources.items() if topic))
        self._static: dict[str, Transform] = {}
        for transform in read_transforms(self._bag, "tf_static"):
            self._static[transform.child] = transform
            self.static_frames.add(transform.parent, transform.child, transform.xyzw, transform.xyz)
        self.frame_id = topics.frame_of(self._imu_topic)
        self._choose_aids()
        for topic in [*sources.values(), *self.aid_sources.values()]:
            if topic in self._bag.outer_topics:
                self.note(
                    f"{topic} is a field of a vendor's message, which the node cannot subscribe to; "
                    "republish it as a topic of its own, and name that when you launch the node"
                )
        if (wheels := self.aid_sources.get(Aid.SPEED)) and self._bag.types[wheels] == ODOMETRY:
            self.vehicle_frame = vehicle_frame(options.base_frame, topics.frame_of(wheels))
        receivers = filter(None, map(self.aid_sources.get, (Aid.GNSS_FIX, Aid.GNSS_VELOCITY)))
        frame_ids = [topics.frame_of(topic) for topic in receivers]
        self.antenna = antenna_place(self.static_frames, self.frame_id, self.vehicle_frame, frame_ids)

    def topics(self) -> dict[str, str]:
        sensors = {
            "imu_topic": self._imu_topic,
            "accel_topic": self._accel_topic,
            "mag_topic": self._mag_topic,
        }
        aids = {AIDS[aid].option: topic for aid, topic in self.aid_sources.items()}
        nested = self._bag.outer_topics  # which the node cannot subscribe to
        return {name: topic for name, topic in (sensors | aids).items() if topic and topic not in nested}

    def has_parent(self, frame: str) -> bool:
        return super().has_parent(frame) or any(
            each.child == frame for each in read_transforms(self._bag, "tf")
        )

    def reference(self, choice: str | None = None) -> Reference | None:
        return BagReferences(self, self._bag, self._static).read(choice)

    def orientations(self) -> list[str]:
        return BagReferences(self, self._bag, self._static).estimates()

    def _find_aid(self, aid: Aid, given: str | None) -> list[str]:
        if given:
            return [self._topics.named(given, AID_TYPES[aid], AIDS[aid].flag)]
        taken = {self._imu_topic, *map(self.options.source_of, AIDS)}
        free = {topic: name for topic, name in self._bag.types.items() if not {topic, topic[1:]} & taken}
        return likely_topics(aid, free)

    def _read(self) -> Iterator[Chunk]:
        topics = [self._imu_topic, self._accel_topic, self._mag_topic, *self.aid_sources.values()]
        rules, accelerations = AidMessages(self.static_frames, self.vehicle_frame), Accelerations()
        partial = PartialMessages()
        sensors = {topic: OneSensor(topic, self.frame_id, self.warn) for topic in topics[:3] if topic}
        for messages, progress in self._bag.batches(set(filter(None, topics)), 2 * CHUNK_ROWS):
            times, names, payloads = (list(map(operator.itemgetter(part), messages)) for part in range(3))
            on = functools.partial(self._decode, sensors, np.array(names, object), payloads)
            imu, imu_rows = on(self._imu_topic)
            mag_stamps, field, mag_rows = np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0, int)
            if self._mag_topic:
                mag, mag_rows = on(self._mag_topic)
                mag_stamps, field = mag.stamps_ns, self._in_imu_axes(mag, "vector")
            if self._accel_topic:
                self._join(accelerations, imu, imu_rows, *on(self._accel_topic))
            imu, imu_rows = _completed(partial, imu, imu_rows)
            if any(clean_frame(frame) != clean_frame(self.frame_id) for frame, _ in imu.frames):
                self.warn(f"{self._imu_topic} changes its frame_id; all of it is taken as '{self.frame_id}'")
            aids = {aid: on(topic) for aid, topic in self.aid_sources.items()}
            arrival = np.fromiter(times, np.uint64, len(times)).astype(np.int64)[imu_rows]
            samples = Samples(
                t=np.asarray(stamp_seconds(imu.stamps_ns)),
                gyro=self._in_si("gyro", imu.values["gyro"].copy()),
                accel=self._in_si("accel", imu.values["accel"].copy()),
                mag_t=np.asarray(stamp_seconds(mag_stamps)),
                mag=field,
                mag_before=np.searchsorted(imu_rows, mag_rows),
                arrival=np.asarray(stamp_seconds(arrival)),
                aids=read_aids(rules, aids, imu_rows) if aids else None,
            )
            for notice in rules.notices(self.options.has_heading_offset):
                self.warn(notice)
            covariances = np.stack([imu.values["gyro_covariance"], imu.values["accel_covariance"]], axis=1)
            yield Chunk(samples, imu.stamps_ns, mag_stamps, arrival, progress, covariances)

    def _decode(
        self, sensors: Mapping[str, OneSensor], topics: np.ndarray, payloads: list[bytes], topic: str
    ) -> tuple[Decoded, np.ndarray]:
        """One topic's messages, and their places among all."""
        chosen = topics == topic
        payloads = list(itertools.compress(payloads, chosen.tolist()))
        decoded = decode(self._bag.types[topic], payloads, self._bag.ros1)
        if not decoded.whole.all():
            self.warn(f"some messages on {topic} are damaged, and are left out")
        if topic in sensors:
            decoded = sensors[topic].filter(decoded)
        return decoded, np.flatnonzero(chosen)[decoded.whole]

    def _join(
        self, buffer: Accelerations, gyro: Decoded, gyro_rows: np.ndarray, accel: Decoded, rows: np.ndarray
    ) -> None:
        """Fill in each gyro message's acceleration, from those that had arrived by then."""
        is_present = accel.values["accel_covariance"][:, 0] != ABSENT_MARK
        accel, rows = accel.only(is_present), rows[is_present]
        times, values = stamp_seconds(accel.stamps_ns).tolist(), self._in_imu_axes(accel, "accel").tolist()
        samples = zip(times, values, strict=True)
        arrived = np.searchsorted(rows, gyro_rows).clip(min=0 if buffer else 1)  # no row starts without one
        joined = []
        for t, count in zip(stamp_seconds(gyro.stamps_ns).tolist(), np.diff(arrived, prepend=0), strict=True):
            for sample in itertools.islice(samples, count):
                buffer.add(*sample)
            joined.append(buffer.at(t))
        for sample in samples:
            buffer.add(*sample)
        gyro.values["accel"] = np.reshape(joined, (-1, 3))
        gyro.values["accel_covariance"] = accel.values["accel_covariance"][-1] if times else 0.0

    def _in_imu_axes(self, messages: Decoded, name: str) -> np.ndarray:
        vectors, imu_frame = messages.values[name].copy(), clean_frame(self.frame_id)
        for frame, rows in messages.frames:
            own_frame = clean_frame(frame, imu_frame)
            if own_frame == imu_frame:
                continue
            rotation = self.static_frames.rotation(imu_frame, own_frame)
            if rotation is not None:
                with np.errstate(all="ignore"):
                    vectors[rows] = vectors[rows] @ so3.matrix(rotation).T
            elif name == "vector":  # an accelerometer shares the gyro's chip, whatever its frame is called
                self.warn(
                    f"the field is in '{own_frame}' and the IMU in '{imu_frame}', which /tf_static does not "
                    "join; their axes are taken to agree. If they do not, record /tf_static or set mag_axes"
                )
        return vectors


def _completed(partial: PartialMessages, imu: Decoded, places: np.ndarray) -> tuple[Decoded, np.ndarray]:
    """With NaN for an absent reading, and without the messages that are no sample of their own."""
    values, times = imu.values, np.asarray(stamp_seconds(imu.stamps_ns))
    is_partial = (values["gyro_covariance"][:, 0] == ABSENT_MARK) | (
        values["accel_covariance"][:, 0] == ABSENT_MARK
    )
    is_sample = np.ones(len(values), bool)
    # Of the whole messages, only one that a partial one may follow needs to be remembered.
    for row in np.flatnonzero(is_partial | np.append(is_partial[1:], True)[: len(values)]):
        fields = [
            values[name][row].tolist() for name in ("gyro", "gyro_covariance", "accel", "accel_covariance")
        ]
        if readings := partial.complete(times[row], *fields):
            values["gyro"][row], values["accel"][row], values["accel_covariance"][row] = readings
        else:
            is_sample[row] = False
    return (imu, places) if is_sample.all() else (imu.only(is_sample), places[is_sample])
