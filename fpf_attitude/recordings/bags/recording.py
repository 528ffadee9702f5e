"""A bag's Imu and MagneticField messages, as the node would receive them."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.frames.static import clean_frame
from fpf_attitude.maths import so3
from fpf_attitude.recordings.bags.bag import Bag
from fpf_attitude.recordings.bags.messages import IMU, MAGNETIC_FIELD, VECTOR, Decoded, decode
from fpf_attitude.recordings.bags.reference import BagReferences, read_transforms
from fpf_attitude.recordings.bags.storage import Batch, Message
from fpf_attitude.recordings.choosing import listed, preferred_imu, preferred_mag, same_topic
from fpf_attitude.recordings.recording import CHUNK_ROWS, Chunk, ReadOptions, Recording, Reference
from fpf_attitude.stream.samples import Samples, stamp_seconds


class BagRecording(Recording):
    def __init__(self, path: Path, options: ReadOptions, files: Sequence[Path]) -> None:
        super().__init__(path, options)
        self.files = [*files, files[0].with_name("metadata.yaml")]
        self._bag = Bag(files, self.warn)
        if len(files) > 1:
            self.note(f"reading {len(files)} files as one bag, from {files[0].name} to {files[-1].name}")
        self._imu_topic = self._choose_imu()
        self._mag_topic = None if options.skips_mag else self._choose_mag()
        self.note(
            f"IMU from {self._imu_topic}" + (f", field from {self._mag_topic}" if self._mag_topic else "")
        )
        self._static = list(read_transforms(self._bag, "tf_static"))
        for transform in self._static:
            self.static_frames.add(transform.parent, transform.child, transform.xyzw)
        self.frame_id = self._first_frame()

    def reference(self, choice: str | None = None) -> Reference | None:
        return BagReferences(self, self._bag, self._static).read(choice)

    def _choose_imu(self) -> str:
        topics = [topic for topic, name in self._bag.types.items() if name == IMU]
        if not topics:
            raise InputError(
                f"{self.path}: has no sensor_msgs/Imu messages; record the IMU's topic too\n"
                f"Its topics are: {listed(sorted(self._bag.types))}"
            )
        return self._choose("Imu", topics, preferred_imu, "--imu-topic", self.options.imu_topic)

    def _choose_mag(self) -> str | None:
        given, types = self.options.mag_topic, self._bag.types
        topics = [topic for topic in types if types[topic] == MAGNETIC_FIELD]
        # Older drivers publish the field as a bare vector.
        vectors = [topic for topic in types if types[topic] == VECTOR]
        if given:
            topics += vectors
        elif not topics:
            topics = [
                topic
                for topic in vectors
                if topic.rpartition("/")[2] in ("mag", "magnetic", "magnetic_field")
            ]
        if not topics and not given:
            return None
        return self._choose(
            "MagneticField", topics, lambda found: preferred_mag(found, self._imu_topic), "--mag-topic", given
        )

    def _choose(
        self,
        kind: str,
        topics: list[str],
        prefer: Callable[[list[str]], list[str]],
        flag: str,
        given: str | None,
    ) -> str:
        found = [topic for topic in topics if same_topic(topic, given)] if given else prefer(topics)
        if not found:
            raise InputError(
                f"{self.path}: no {kind} messages on {given}; {flag} takes one of: {listed(topics)}"
            )
        if len(found) > 1:
            raise InputError(f"{self.path}: several {kind} topics; pick one with {flag}: {listed(topics)}")
        return found[0]

    def _first_frame(self) -> str:
        for messages, _ in self._bag.batches([self._imu_topic]):
            if frames := decode(IMU, [payload for _, _, payload in messages], self._bag.ros1).frames:
                return frames[0][0]
        raise InputError(f"{self.path}: no message on {self._imu_topic} can be read as a sensor_msgs/Imu")

    def _read(self) -> Iterator[Chunk]:
        topics = [self._imu_topic, *filter(None, [self._mag_topic])]
        for messages, progress in _gathered(self._bag.batches(topics)):
            times, names, payloads = (list(map(operator.itemgetter(part), messages)) for part in range(3))
            is_imu = np.array(names, object) == self._imu_topic
            imu, imu_rows = self._decode(self._imu_topic, payloads, is_imu)
            mag_stamps, field, mag_rows = np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0, int)
            if self._mag_topic:
                mag, mag_rows = self._decode(self._mag_topic, payloads, ~is_imu)
                mag_stamps, field = mag.stamps_ns, self._in_imu_axes(mag)
            if any(frame != self.frame_id for frame, _ in imu.frames):
                self.warn(f"{self._imu_topic} changes its frame_id; all of it is taken as '{self.frame_id}'")
            arrival = np.fromiter(times, np.uint64, len(times)).astype(np.int64)[imu_rows]
            samples = Samples(
                t=np.asarray(stamp_seconds(imu.stamps_ns)),
                gyro=self._in_si("gyro", imu.values["gyro"].copy()),
                accel=self._in_si("accel", imu.values["accel"].copy()),
                mag_t=np.asarray(stamp_seconds(mag_stamps)),
                mag=field,
                mag_before=np.searchsorted(imu_rows, mag_rows),
                arrival=np.asarray(stamp_seconds(arrival)),
            )
            covariances = np.stack([imu.values["gyro_covariance"], imu.values["accel_covariance"]], axis=1)
            yield Chunk(samples, imu.stamps_ns, mag_stamps, arrival, progress, covariances)

    def _decode(self, topic: str, payloads: list[bytes], chosen: np.ndarray) -> tuple[Decoded, np.ndarray]:
        """The chosen messages, and their places among all."""
        payloads = list(itertools.compress(payloads, chosen.tolist()))
        decoded = decode(self._bag.types[topic], payloads, self._bag.ros1)
        if not decoded.whole.all():
            self.warn(f"some messages on {topic} are damaged, and are left out")
        return decoded, np.flatnonzero(chosen)[decoded.whole]

    def _in_imu_axes(self, mag: Decoded) -> np.ndarray:
        field, imu_frame = mag.values["vector"].copy(), clean_frame(self.frame_id)
        for frame, rows in mag.frames:
            mag_frame = clean_frame(frame, imu_frame)
            if mag_frame == imu_frame:
                continue
            rotation = self.static_frames.rotation(imu_frame, mag_frame)
            if rotation is None:
                self.warn(
                    f"the field is in '{mag_frame}' and the IMU in '{imu_frame}', which /tf_static does not "
                    "join; their axes are taken to agree. If they do not, record /tf_static or set mag_axes"
                )
            else:
                with np.errstate(all="ignore"):
                    field[rows] = field[rows] @ so3.matrix(rotation).T
        return field


def _gathered(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Batches large enough for NumPy to pay, even where a block holds one image and three IMU messages."""
    pending: list[Message] = []
    for messages, progress in batches:
        pending += messages
        while len(pending) >= 2 * CHUNK_ROWS:
            yield pending[: 2 * CHUNK_ROWS], progress
            del pending[: 2 * CHUNK_ROWS]
    if pending:
        yield pending, 1.0
