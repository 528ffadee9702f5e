"""The IMU's companions, the magnetometer and a separate accelerometer, turned into its axes."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator

import numpy as np
from sensor_msgs.msg import Imu, MagneticField

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.estimator import Estimator, take_row
from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.messages.joining import ABSENT_MARK, Accelerations, PartialMessages
from fpf_attitude.ros import topics
from fpf_attitude.ros.diagnostics import other_topics
from fpf_attitude.ros.following import Follower
from fpf_attitude.ros.spinning import SpinningNode
from fpf_attitude.ros.wire import ImuSample, Numbers, read_field, read_imu
from fpf_attitude.stream import rows
from fpf_attitude.stream.samples import stamp_seconds

_UNUSED_BY_FIELD = (math.nan,) * (rows.MAG - rows.ARRIVAL)


class _IntoImuAxes:
    """Turns one sensor's vectors. Where /tf_static does not join the frames, it leaves them as they are."""

    def __init__(self, frames: OutputFrames) -> None:
        self.unjoined_frame = ""
        self.follower = Follower(preferred=frames.imu_frame)
        self._frames = frames
        self._frame_id: str | None = None
        self._matrix: np.ndarray | None = None  # None where nothing needs turning

    def turn(self, frame_id: str, vector: Numbers) -> Numbers:
        if frame_id != self._frame_id:
            matrix = self._frames.mag_to_imu(frame_id)
            self._frame_id, self.unjoined_frame = frame_id, frame_id if matrix is None else ""
            self._matrix = None if matrix is None or np.array_equal(matrix, np.eye(3)) else matrix
        if self._matrix is None:
            return vector
        with np.errstate(invalid="ignore", over="ignore"):  # the estimator refuses and counts those
            return tuple(self._matrix.dot(vector).tolist())


class SensorInputs:
    def __init__(self, node: SpinningNode, estimator: Estimator) -> None:
        self._node, self._estimator = node, estimator
        self._field_axes: _IntoImuAxes | None = None  # known from the first IMU message on
        self._accel_axes: _IntoImuAxes | None = None
        self._early: collections.deque = collections.deque(maxlen=topics.QUEUE_DEPTH)
        self._accelerations, self._partial = Accelerations(), PartialMessages()
        self._accel_covariance: Numbers = ()
        self._latest_accel: Numbers | None = None
        if estimator.settings.use_mag:
            node.listen(MagneticField, topics.MAG_INPUT, self._on_field, raw=True)
        node.expect_seldom(node.listen(Imu, topics.ACCEL_INPUT, self._on_acceleration, raw=True))

    @property
    def take_turns(self) -> bool:
        return self._partial.take_turns

    def use_frames(self, frames: OutputFrames) -> None:
        self._field_axes, self._accel_axes = _IntoImuAxes(frames), _IntoImuAxes(frames)
        while self._early:
            callback, data = self._early.popleft()
            callback(data)

    def complete(self, sample: ImuSample, t: float) -> ImuSample | None:
        """With NaN for an absent reading, and any acceleration that came apart. None if it is no sample."""
        if self._accelerations:
            sample = sample._replace(accel=self._accelerations.at(t), accel_covariance=self._accel_covariance)
        if not (readings := self._partial.complete(t, *sample[2:])):
            return None
        gyro, accel, covariance = readings
        self._latest_accel = accel
        if gyro is sample.gyro and accel is sample.accel:
            return sample
        return sample._replace(gyro=gyro, accel=accel, accel_covariance=covariance)

    def findings(self, imu_frame: str, imu_topic: str) -> Iterator[Finding]:
        for axes, topic in ((self._field_axes, topics.MAG_INPUT), (self._accel_axes, topics.ACCEL_INPUT)):
            if axes:
                yield from axes.follower.findings(self._node.resolve_topic_name(topic))
        if self._field_axes and self._field_axes.unjoined_frame:
            text = (
                f"/tf_static does not join the magnetometer's frame '{self._field_axes.unjoined_frame}' to "
                f"'{imu_frame}', so their axes are taken to agree; publish the transform"
            )
            yield Finding("mag_frame", "warning", text)
        latest = self._latest_accel
        lacks_acceleration = latest and not np.nan_to_num(latest).any() and not self._accelerations
        # Where the two sensors take turns, the estimator has the acceleration of an earlier message.
        lacks_acceleration = lacks_acceleration and np.isnan(self._estimator.acceleration).any()
        if lacks_acceleration and (others := other_topics(self._node, ["sensor_msgs/msg/Imu"], imu_topic)):
            text = (
                f"{imu_topic} carries no acceleration. If it comes on {' or '.join(others)}, "
                f"remap {topics.ACCEL_INPUT}, or launch with accel_topic:=TOPIC"
            )
            yield Finding("split_imu", "error", text)

    def _on_field(self, data: bytes) -> None:
        if self._field_axes is None:
            return self._early.append((self._on_field, data))
        stamp_ns, frame_id, field = read_field(data)
        if self._field_axes.follower.takes(frame_id, stamp_ns):
            field = self._field_axes.turn(frame_id, field)
            take_row(self._estimator, rows.FIELD, stamp_seconds(stamp_ns), *_UNUSED_BY_FIELD, *field)

    def _on_acceleration(self, data: bytes) -> None:
        if self._accel_axes is None:
            return self._early.append((self._on_acceleration, data))
        sample = read_imu(data)
        is_absent = sample.accel_covariance[0] == ABSENT_MARK
        if is_absent or not self._accel_axes.follower.takes(sample.frame_id, sample.stamp_ns):
            return
        self._accel_covariance = sample.accel_covariance
        accel = self._accel_axes.turn(sample.frame_id, sample.accel)
        self._accelerations.add(stamp_seconds(sample.stamp_ns), accel)
