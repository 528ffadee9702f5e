"""`fpf_node`: sensor messages into the estimator, and its attitude out."""

from __future__ import annotations

import dataclasses
import gc
import logging
import math
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.errors import InputError
from fpf_attitude.estimator import Estimator, elapsed, start_over, take_row
from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.messages.aids import antenna_place, imu_place, mounting_wxyz, placement
from fpf_attitude.ros import topics
from fpf_attitude.ros.aid_inputs import AidInputs
from fpf_attitude.ros.calibration_file import CalibrationFile
from fpf_attitude.ros.decimation import Decimator, Published
from fpf_attitude.ros.declaring import declare_settings, given_parameters, show_settings, with_declared_type
from fpf_attitude.ros.diagnostics import Diagnostics, describe_silence, log_line
from fpf_attitude.ros.following import Follower
from fpf_attitude.ros.losses import Losses
from fpf_attitude.ros.markers import Markers
from fpf_attitude.ros.outputs import Outputs, as_published
from fpf_attitude.ros.parameter_files import addressed_nodes, default_node_name, describe_ignored
from fpf_attitude.ros.sensor_inputs import SensorInputs
from fpf_attitude.ros.spinning import SpinningNode
from fpf_attitude.ros.transforms import HAS_TF, StaticListener
from fpf_attitude.ros.wire import read_imu
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.node import NodeSettings, sort_parameters
from fpf_attitude.settings.options import options_of
from fpf_attitude.stream import entry, rows
from fpf_attitude.stream.samples import Status, stamp_seconds

_REPORT_PERIOD = 1.0  # s
_SILENCE = 1.9  # s without an IMU message, before the node says so
_SILENCE_OF_NEW_DRIVER = 4.9  # s
_STATIC_FRAMES_HEAD_START = 0.5  # s to discover /tf_static's publishers before the first sample
_STARTED, _NO_FIELD = int(Status.STARTED), (math.nan,) * 3
_OPTIONS = options_of(Settings) | options_of(NodeSettings)


class AttitudeNode(SpinningNode):
    def __init__(self) -> None:
        files = addressed_nodes(sys.argv)
        super().__init__(default_node_name(files))
        self._parameter_files = [Path(name) for name in files]
        self._ignored_files = describe_ignored(files, self.get_fully_qualified_name())
        self._parameters_given = sort_parameters(given_parameters(self))
        self._node_settings = self._parameters_given.node
        self._input_topic = self.resolve_topic_name(topics.IMU_INPUT)
        if self._input_topic == self.resolve_topic_name(topics.IMU_OUTPUT):
            raise InputError(
                f"{self._input_topic} is both the input and the output; remap imu/data, or use a namespace"
            )

        if self.resolve_topic_name(topics.WHEEL_INPUT) == self.resolve_topic_name(topics.ODOMETRY):
            raise InputError(
                "the wheels' topic is also this node's output; remap imu/odometry to another name"
            )

        self._calibration_file = self._open_calibration_file()
        chosen = self._calibration_file.settings
        settings = Settings.from_mapping(chosen)

        self._frames: OutputFrames | None = None  # known from the first IMU message on
        self._follower = Follower(preferred=self._calibration_file.saved_frame)
        self._start_wxyz: Any = None  # the first attitude, whose yaw may be the origin
        self._static = StaticListener(self, self._refresh_frames)
        sensors_due = time.monotonic() + _STATIC_FRAMES_HEAD_START

        declare_settings(self, settings)
        declare_settings(self, self._node_settings)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._uses_sim_time = self.get_parameter("use_sim_time").value
        logging.getLogger("fpf_attitude").addHandler(_ToRosLog(self))
        self._outputs = Outputs(self, self._node_settings, settings)
        self.estimator = Estimator(**chosen)
        self._has_mounting = "mounting_wxyz" in chosen
        self._decimator = Decimator()
        self._markers = Markers(self, self._node_settings.fixed_frame)
        self._diagnostics = Diagnostics(self, lambda finding: self._losses.explains(finding))
        self._losses, self._restarts = Losses(), 0.0
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_service(Trigger, "~/save_calibration", self._on_save)
        self.create_steady_timer(_REPORT_PERIOD, self._report)

        time.sleep(max(0.0, sensors_due - time.monotonic()))
        self._heard_at = time.monotonic()
        self._aids = AidInputs(
            self,
            self.estimator,
            self._static.tree,
            self._node_settings.base_frame,
            self._refresh_frames,
        )
        self._sensors = SensorInputs(self, self.estimator)
        self.pacer = self.listen(Imu, topics.IMU_INPUT, self._on_imu, raw=True)
        self.get_logger().info(f"Running {settings.filter} on {self._input_topic}")
        self._compiling = entry.compile_in_background()
        self._report()

    def _open_calibration_file(self, imu_frame: str = "") -> CalibrationFile:
        name, given = self._node_settings.calibration_file, self._parameters_given.estimator
        return CalibrationFile(name, given, self.get_fully_qualified_name(), imu_frame, self._parameter_files)

    def _follow(self, imu_frame: str) -> None:
        """Take up the IMU in this frame. Neither the last one's estimate nor its calibration holds for it."""
        last = self._calibration_file
        self._close_calibration_file()
        self._calibration_file = file = self._open_calibration_file(imu_frame)
        self._follower.preferred = file.saved_frame
        before, after = (dataclasses.asdict(Settings.from_mapping(each.settings)) for each in (last, file))
        changes = {name: value for name, value in after.items() if value != before[name]}
        if last.frame:  # /tf_static may have placed the last one
            changes |= {name: after[name] for name in ("mounting_wxyz", "imu_position", "antenna_position")}
            self._has_mounting = "mounting_wxyz" in file.settings
        if changes:
            show_settings(self, changes)
            self._start_over(**changes)
        self._refresh_frames()

    def _start_over(self, **changes: Any) -> None:
        start_over(self.estimator, **changes)
        self._aids.ask_again()
        self._outputs.restart()
        self._markers.track.clear()
        self._losses, self._decimator, self._start_wxyz = Losses(), Decimator(), None

    def _close_calibration_file(self) -> None:
        if failure := self._calibration_file.close(self.estimator):
            self.get_logger().warning(failure)

    def _refresh_frames(self) -> None:
        if not (imu_frame := self._calibration_file.frame):
            return
        tree, settings = self._static.tree, self.estimator.settings
        joined = tree, imu_frame, self._aids.vehicle_frame
        antenna = antenna_place(*joined, list(self._aids.receiver_frames.values()))
        by_tf = placement(mounting_wxyz(*joined), antenna, settings.mounting_wxyz, imu_place(*joined))
        if changes := {name: value for name, value in by_tf.items() if value != getattr(settings, name)}:
            self.estimator.retune(**changes)
        self._frames = OutputFrames(
            self._node_settings,
            self.estimator.settings,
            tree,
            imu_frame,
            self._has_mounting,
            self._aids.vehicle_frame,
        )
        self._sensors.use_frames(self._frames)

    def set_parameters_atomically(self, parameter_list: list[Any]) -> SetParametersResult:
        """Both of the services that set parameters come through here, before rclpy checks the types."""
        try:
            typed = [with_declared_type(each, _OPTIONS.get(each.name)) for each in parameter_list]
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return super().set_parameters_atomically(typed)

    def destroy_node(self) -> None:
        # Kilted's shutdown also destroys a node whose start was refused.
        if hasattr(self, "estimator"):
            self._close_calibration_file()
        entry.stop_compiling()
        super().destroy_node()

    def _follow_compilation(self) -> None:
        if self._compiling and not entry.is_compiling():
            self._compiling = False
            if entry.current().is_compiled:
                gc.freeze()  # as at the start
                self.get_logger().info("The filters are compiled, and carry on from the same estimate")

    def _on_imu(self, data: bytes) -> None:
        self._heard_at = time.monotonic()
        self._losses.note(self.current_message.sequence_number, self.current_message.dropped_before)
        received = read_imu(data)
        if not self._follower.takes(received.frame_id, received.stamp_ns):
            return
        if self._follower.frame != self._calibration_file.frame:
            self._follow(self._follower.frame)
        estimator, t = self.estimator, stamp_seconds(received.stamp_ns)
        if not (sample := self._sensors.complete(received, t)):
            return
        arrival = self.get_clock().now().nanoseconds / 1e9 if self._uses_sim_time else time.time()
        row = take_row(estimator, rows.IMU, t, arrival, *sample.gyro, *sample.accel, *_NO_FIELD)
        if not (self._frames and int(row[rows.STATUS]) & _STARTED):
            return
        if self._start_wxyz is None:
            self._start_wxyz = estimator.quat_wxyz
        if self._frames.start_wxyz is not self._start_wxyz:
            self._frames.start_at(self._start_wxyz)
        with_tf = self._static.is_settled()
        if with_tf:
            self._outputs.watch_tf(self._frames)
        values: Published | None = as_published(row, self._frames)
        if values and self._node_settings.output_rate:
            values = self._decimator.take(values, elapsed(estimator), self._node_settings.output_rate)
        if values:
            self._outputs.publish(sample, values, row, self._frames, with_tf)
            self._markers.publish_if_due(sample.stamp_ns, estimator, row, self._frames)

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        changes = {parameter.name: parameter.value for parameter in parameters}
        of_node = {name: value for name, value in changes.items() if name in options_of(self._node_settings)}
        of_estimator = {name: value for name, value in changes.items() if name in options_of(Settings)}
        try:
            node_settings = dataclasses.replace(self._node_settings, **of_node)
            if of_estimator:
                self.estimator.retune(**of_estimator)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._node_settings = node_settings
        self._has_mounting |= "mounting_wxyz" in changes
        self._uses_sim_time = changes.get("use_sim_time", self._uses_sim_time)
        self._refresh_frames()
        return SetParametersResult(successful=True)

    def _on_reset(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._calibration_file.gather(self.estimator)
        self._start_over()
        if not self._follower.hears_another:  # of two IMUs, it stays with the same
            self._follower = Follower(preferred=self._calibration_file.saved_frame)
            self._refresh_frames()
        response.success, response.message = True, "The estimate starts again from the next sample"
        self.get_logger().info(response.message)
        return response

    def _on_save(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = self._calibration_file.save(self.estimator)
        return response

    def _report(self) -> None:
        self._follow_compilation()
        self._outputs.recount_subscribers()
        self._calibration_file.save_if_due(self.estimator)
        statistics = self.estimator.statistics()
        if statistics["restarts"] > self._restarts:
            self._aids.ask_again()
        self._restarts = statistics["restarts"]
        publishers = self.count_publishers(self._input_topic)
        has_two_sensors = self._follower.hears_another or self._sensors.take_turns
        findings = [
            *self._findings(publishers),
            *self._losses.review(statistics, publishers, has_two_sensors),
        ]
        counts = {"imu_publishers": publishers, "lost_messages": self._losses.total}
        imu_frame = self._frames.imu_frame if self._frames else ""
        self._markers.report(self._diagnostics.report(self.estimator, findings, counts, imu_frame))

    def _findings(self, publishers: int) -> Iterator[Finding]:
        """What only the node can know."""
        silent_for = time.monotonic() - self._heard_at
        driver_is_starting = publishers and self._frames is None
        if silent_for > (_SILENCE_OF_NEW_DRIVER if driver_is_starting else _SILENCE):
            text = describe_silence(self, silent_for, self._input_topic)
            yield Finding("no_imu", "error", text)
        yield from self._follower.findings(self._input_topic)
        if self._ignored_files:
            yield Finding("ignored_file", "warning", " ".join(self._ignored_files))
        if self._parameters_given.unknown:
            yield Finding("unknown_parameter", "warning", " | ".join(self._parameters_given.unknown))
        for text in self._parameters_given.notices:
            yield Finding("foreign_tuning", "info", text)
        if not HAS_TF and self._node_settings.publish_tf:
            text = "tf2_msgs is missing, so the node runs without TF; install it, or set publish_tf to false"
            yield Finding("no_tf", "warning", text)
        if unused := self.qos_overrides.unused:
            text = f"{', '.join(unused)}: not for a topic of this node, by its full name after remapping"
            yield Finding("qos_unused", "info", text)
        yield from self._outputs.findings()
        if self._frames and self._frames.notices:
            yield Finding("frames", "warning", "; ".join(self._frames.notices))
        if self._frames:
            yield from self._sensors.findings(self._frames.imu_frame, self._input_topic)
        yield from self._aids.findings()
        yield from self._calibration_file.findings()
        if self._compiling:
            text = "Compiling the filters in another process; until then they run uncompiled"
            yield Finding("compiling", "info", text)
        elif obstacle := entry.current().obstacle:
            yield Finding("uncompiled", "info", f"The filters run uncompiled. {obstacle}")


class _ToRosLog(logging.Handler):
    def __init__(self, node: AttitudeNode) -> None:
        super().__init__()
        self._node = node

    def emit(self, record: logging.LogRecord) -> None:
        log_line(self._node, record.levelname.lower(), record.getMessage())
