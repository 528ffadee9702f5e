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
from fpf_attitude.messages.joining import Accelerations
from fpf_attitude.ros import topics
from fpf_attitude.ros.diagnostics import other_topics
from fpf_attitude.ros.spinning import SpinningNode
from fpf_attitude.ros.wire import ImuSample, Numbers, read_field, read_imu
from fpf_attitude.stream import rows
from fpf_attitude.stream.samples import stamp_seconds

_UNUSED_BY_FIELD = (math.nan,) * (rows.MAG - rows.ARRIVAL)


class _IntoImuAxes:
    """Turns one sensor's vectors. Where /tf_static does not join the frames, it leaves them as they are."""

    def __init__(self, frames: OutputFrames) -> None:
        self.unjoined_frame = ""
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
        self._accelerations = Accelerations()
        self._accel_covariance: Numbers = ()
        self._latest: ImuSample | None = None
        if estimator.settings.use_mag:
            node.listen(MagneticField, topics.MAG_INPUT, self._on_field, raw=True)
        node.expect_seldom(node.listen(Imu, topics.ACCEL_INPUT, self._on_acceleration, raw=True))

    def use_frames(self, frames: OutputFrames) -> None:
        self._field_axes, self._accel_axes = _IntoImuAxes(frames), _IntoImuAxes(frames)
        while self._early:
            callback, data = self._early.popleft()
            callback(data)

    def complete(self, sample: ImuSample, t: float) -> ImuSample:
        """The sample, with the separate accelerometer's reading if there is one."""
        if self._accelerations:
            accel = tuple(self._accelerations.at(t))
            sample = sample._replace(accel=accel, accel_covariance=self._accel_covariance)
        self._latest = sample
        return sample

    def findings(self, imu_frame: str, imu_topic: str) -> Iterator[Finding]:
        if self._field_axes and self._field_axes.unjoined_frame:
            text = (
                f"/tf_static does not join the magnetometer's frame '{self._field_axes.unjoined_frame}' to "
                f"'{imu_frame}', so their axes are taken to agree; publish the transform"
            )
            yield Finding("mag_frame", "warning", text)
        lacks_acceleration = self._latest and not any(self._latest.accel) and not self._accelerations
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
        field = self._field_axes.turn(frame_id, field)
        take_row(self._estimator, rows.FIELD, stamp_seconds(stamp_ns), *_UNUSED_BY_FIELD, *field)

    def _on_acceleration(self, data: bytes) -> None:
        if self._accel_axes is None:
            return self._early.append((self._on_acceleration, data))
        sample = read_imu(data)
        self._accel_covariance = sample.accel_covariance
        accel = self._accel_axes.turn(sample.frame_id, sample.accel)
        self._accelerations.add(stamp_seconds(sample.stamp_ns), accel)
