"""`fpf_node`: sensor messages into the estimator, and its attitude out."""

from __future__ import annotations

import collections
import dataclasses
import logging
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from rcl_interfaces.msg import SetParametersResult
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, MagneticField
from std_srvs.srv import Trigger

from fpf_attitude.errors import InputError
from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.ros import topics
from fpf_attitude.ros.declaring import declare_settings, given_parameters
from fpf_attitude.ros.diagnostics import Diagnostics, describe_silence, log_line
from fpf_attitude.ros.losses import Losses
from fpf_attitude.ros.markers import Markers
from fpf_attitude.ros.messages import seconds_of, xyz_of
from fpf_attitude.ros.outputs import Outputs
from fpf_attitude.ros.parameter_files import addressed_nodes, default_node_name, describe_ignored
from fpf_attitude.ros.spinning import SpinningNode
from fpf_attitude.ros.transforms import HAS_TF, StaticListener
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.node import sort_parameters
from fpf_attitude.settings.options import options_of
from fpf_attitude.stream.findings import Finding
from fpf_attitude.stream.samples import Status

if TYPE_CHECKING:
    from fpf_attitude.estimator import Estimator

_REPORT_PERIOD = 1.0  # s
_SILENCE = 1.9  # s without an IMU message, before the node says so
_SILENCE_OF_NEW_DRIVER = 4.9  # s
_STATIC_FRAMES_HEAD_START = 0.5  # s to discover /tf_static's publishers before the first sample


class AttitudeNode(SpinningNode):
    def __init__(self) -> None:
        files = addressed_nodes(sys.argv)
        super().__init__(default_node_name(files))
        self._ignored_files = describe_ignored(files, self.get_fully_qualified_name())
        self._parameters_given = sort_parameters(given_parameters(self))
        self._node_settings = self._parameters_given.node
        settings = Settings.from_mapping(self._parameters_given.estimator)
        self._input_topic = self.resolve_topic_name(topics.IMU_INPUT)
        self._output_topic = self.resolve_topic_name(topics.IMU_OUTPUT)
        if self._input_topic == self._output_topic:
            raise InputError(
                f"{self._input_topic} is both the input and the output; remap imu/data, or use a namespace"
            )

        self._frames: OutputFrames | None = None  # known from the first IMU message on
        self._imu_frame_id: str | None = None
        self._mag_frame_id: str | None = None
        self._mag_to_imu: np.ndarray | None = None  # None where the field needs no turning
        self._unjoined_mag_frame = ""
        self._early_fields: collections.deque[MagneticField] = collections.deque(maxlen=topics.QUEUE_DEPTH)
        self._static = StaticListener(self, self._refresh_frames)
        sensors_due = time.monotonic() + _STATIC_FRAMES_HEAD_START

        declare_settings(self, settings)
        declare_settings(self, self._node_settings)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._estimator = self._load_estimator()
        self._outputs = Outputs(self, self._node_settings, self._estimator)
        self._markers = Markers(self, self._estimator)
        self._diagnostics = Diagnostics(self, self._estimator)
        self._losses = Losses()
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_steady_timer(_REPORT_PERIOD, self._report)

        time.sleep(max(0.0, sensors_due - time.monotonic()))
        self._heard_at = time.monotonic()
        # Best effort hears reliable publishers too.
        sensor_qos = QoSProfile(depth=topics.QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        if settings.use_mag:
            self.create_subscription(MagneticField, topics.MAG_INPUT, self._on_mag, sensor_qos)
        self.create_subscription(Imu, topics.IMU_INPUT, self._on_imu, sensor_qos)
        self.get_logger().info(f"Running {settings.filter} on {self._input_topic}")
        self._report()

    def _load_estimator(self) -> Estimator:
        logging.getLogger("fpf_attitude").addHandler(_ToRosLog(self))
        # Imported only now, so that DDS discovers its peers while the kernels load.
        from fpf_attitude.estimator import Estimator

        return Estimator(**self._parameters_given.estimator)

    def _on_imu(self, message: Imu) -> None:
        self._heard_at = time.monotonic()
        self._losses.note(self.sequence_number)
        header = message.header
        if header.frame_id != self._imu_frame_id:
            self._imu_frame_id = header.frame_id
            self._refresh_frames()
            while self._early_fields:
                self._on_mag(self._early_fields.popleft())
        self._estimator.update(
            seconds_of(header.stamp),
            xyz_of(message.angular_velocity),
            xyz_of(message.linear_acceleration),
            arrival=self.get_clock().now().nanoseconds / 1e9,
        )
        if self._frames and Status.STARTED in self._estimator.status:
            self._outputs.publish(message, self._frames, with_tf=self._static.is_settled())
            self._markers.publish_if_due(header.stamp, self._frames)

    def _on_mag(self, message: MagneticField) -> None:
        if self._frames is None:  # there is no IMU frame yet to turn it into
            self._early_fields.append(message)
            return
        if message.header.frame_id != self._mag_frame_id:
            self._mag_frame_id = message.header.frame_id
            turn = self._frames.mag_to_imu(self._mag_frame_id)
            self._unjoined_mag_frame = self._mag_frame_id if turn is None else ""
            self._mag_to_imu = None if turn is None or np.array_equal(turn, np.eye(3)) else turn
        field = xyz_of(message.magnetic_field)
        if self._mag_to_imu is not None:
            with np.errstate(invalid="ignore", over="ignore"):  # the estimator refuses and counts those
                field = self._mag_to_imu.dot(field).tolist()
        self._estimator.update_mag(seconds_of(message.header.stamp), field)

    def _refresh_frames(self) -> None:
        if self._imu_frame_id is not None:
            settings = self._estimator.settings
            self._frames = OutputFrames(self._node_settings, settings, self._static.tree, self._imu_frame_id)
            self._mag_frame_id = None

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        changes = {parameter.name: parameter.value for parameter in parameters}
        of_node = {name: value for name, value in changes.items() if name in options_of(self._node_settings)}
        of_estimator = {name: value for name, value in changes.items() if name in options_of(Settings)}
        try:
            node_settings = dataclasses.replace(self._node_settings, **of_node)
            if of_estimator:
                self._estimator.retune(**of_estimator)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._node_settings = node_settings
        self._refresh_frames()
        return SetParametersResult(successful=True)

    def _on_reset(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._estimator.reset()
        self._losses = Losses()
        response.success, response.message = True, "The estimate starts again from the next sample"
        self.get_logger().info(response.message)
        return response

    def _report(self) -> None:
        publishers = self.count_publishers(self._input_topic)
        findings = [
            *self._findings(publishers),
            *self._losses.review(self._estimator.statistics(), publishers),
        ]
        counts = {"imu_publishers": publishers, "lost_messages": self._losses.total}
        self._diagnostics.report(findings, counts, self._frames.imu_frame if self._frames else "")

    def _findings(self, publishers: int) -> Iterator[Finding]:
        """What only the node can know."""
        silent_for = time.monotonic() - self._heard_at
        driver_is_starting = publishers and self._frames is None
        if silent_for > (_SILENCE_OF_NEW_DRIVER if driver_is_starting else _SILENCE):
            text = describe_silence(self, silent_for, self._input_topic, self._output_topic)
            yield Finding("no_imu", "error", text)
        if self._ignored_files:
            yield Finding("ignored_file", "warning", " ".join(self._ignored_files))
        if self._parameters_given.unknown:
            yield Finding("unknown_parameter", "warning", " | ".join(self._parameters_given.unknown))
        for text in self._parameters_given.notices:
            yield Finding("foreign_tuning", "info", text)
        if not HAS_TF and self._node_settings.publish_tf:
            text = "tf2_msgs is missing, so the node runs without TF; install it, or set publish_tf to false"
            yield Finding("no_tf", "warning", text)
        if self._frames and self._frames.notices:
            yield Finding("frames", "warning", "; ".join(self._frames.notices))
        if self._frames and self._unjoined_mag_frame:
            text = (
                f"/tf_static does not join the magnetometer's frame '{self._unjoined_mag_frame}' to "
                f"'{self._frames.imu_frame}', so their axes are taken to agree; publish the transform"
            )
            yield Finding("mag_frame", "warning", text)


class _ToRosLog(logging.Handler):
    def __init__(self, node: AttitudeNode) -> None:
        super().__init__()
        self._node = node

    def emit(self, record: logging.LogRecord) -> None:
        log_line(self._node, record.levelname.lower(), record.getMessage())
