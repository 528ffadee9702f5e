"""A real fpf_node in its own process and namespace, with a driver and listeners around it."""

import collections
import contextlib
import itertools
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

try:
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
    from rcl_interfaces.srv import SetParameters
    from rclpy.duration import Duration
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.parameter import Parameter
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from sensor_msgs.msg import Imu, MagneticField
    from std_srvs.srv import Trigger
    from tf2_msgs.msg import TFMessage
except ImportError as missing:
    pytest.skip(f"needs ROS 2: {missing}", allow_module_level=True)

from fpf_attitude.ros.demo.processes import NODE, ros_arguments, running
from fpf_attitude.ros.messages import nanoseconds_of, set_stamp, set_xyz, set_xyzw

GRAVITY = (0.0, 0.0, 9.81)
FIELD = (0.0, 20e-6, -40e-6)
STEP_NS = 10_000_000
LONGEST_START = 180  # s, enough to compile on a busy machine

_numbers = itertools.count()


def rotation_of(quaternion):
    return Rotation.from_quat([quaternion.x, quaternion.y, quaternion.z, quaternion.w])


def degrees_between(quaternion, expected):
    return np.degrees((rotation_of(quaternion) * expected.inv()).magnitude())


def stamps_of(messages):
    return [nanoseconds_of(message.header.stamp) for message in messages]


class Rig(contextlib.ExitStack):
    def __init__(self, *arguments, command=NODE, mounts=(), input_qos=400, **parameters):
        super().__init__()
        self.namespace = f"/rig{next(_numbers)}"
        self.node = rclpy.create_node("tester", namespace=self.namespace, start_parameter_services=False)
        self.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self.callback(self._executor.shutdown)
        self.heard = collections.defaultdict(list)
        self.next_stamp = 1_700_000_000_123_456_789

        self._imu = self.node.create_publisher(Imu, "imu/data_raw", input_qos)
        self._mag = self.node.create_publisher(MagneticField, "imu/mag", input_qos)
        self._mounted = [self.mount(*mount) for mount in mounts]
        self.listen(Imu, "imu/data")
        self.listen(PoseStamped, "imu/pose")
        self.listen(PoseWithCovarianceStamped, "imu/pose_covariance")
        self.listen(TFMessage, "tf")
        self.listen(DiagnosticArray, "diagnostics")

        remaps = [f"__ns:={self.namespace}", "/tf:=tf", "/tf_static:=tf_static", "/diagnostics:=diagnostics"]
        words = ros_arguments(parameters, *arguments, *(word for each in remaps for word in ("-r", each)))
        self._log = Path(self.enter_context(tempfile.TemporaryDirectory()), "log")
        with self._log.open("w") as log:
            self.process = self.enter_context(
                running([*command, *words], stdout=log, stderr=subprocess.STDOUT)
            )

    def __enter__(self):
        try:
            # Discovery has to go both ways, for the inputs and for the outputs.
            self.wait(self._imu.get_subscription_count, LONGEST_START)
            for publisher in self._mounted:  # a latched message can take 3 s to come
                self.wait(publisher.get_subscription_count)
                assert publisher.wait_for_all_acked(Duration(seconds=30))
            self.report(lambda values: values["imu_publishers"] == "1")
        except BaseException:
            self.close()
            raise
        return self

    @property
    def log(self):
        return self._log.read_text()

    def listen(self, kind, topic):
        depth = 4000  # more than any test sends, so a busy machine cannot make us miss an answer
        return self.node.create_subscription(kind, topic, lambda each: self.heard[topic].append(each), depth)

    def _spin(self, seconds):
        """Take all that has come. The executor alone would cost several times as much for each message."""
        self._executor.spin_once(timeout_sec=seconds)
        for subscription in self.node.subscriptions:
            while taken := subscription.handle.take_message(subscription.msg_type, False):
                subscription.callback(taken[0])

    def wait(self, condition, seconds=30):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert self.process.poll() is None, f"the node ended:\n{self.log}"
            assert time.monotonic() < deadline, f"timed out; the node said:\n{self.log}"
            self._spin(0.05)
        return result

    def mount(self, parent, child, rotation, publisher=None, xyz=(0.0, 0.0, 0.0)):
        link = TransformStamped(child_frame_id=child)
        link.header.frame_id = parent
        set_xyzw(link.transform.rotation, rotation.as_quat().tolist())
        set_xyz(link.transform.translation, xyz)
        publisher = publisher or self.static_publisher()
        publisher.publish(TFMessage(transforms=[link]))
        return publisher

    def static_publisher(self):
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        return self.node.create_publisher(TFMessage, "tf_static", latched)

    def send(
        self, gyro=(0, 0, 0), accel=GRAVITY, field=FIELD, stamp=None, frame="imu", mag_frame=None, mag_lag=0
    ):
        if stamp is None:
            stamp, self.next_stamp = self.next_stamp, self.next_stamp + STEP_NS
        if field is not None:
            mag = MagneticField()
            set_stamp(mag.header.stamp, stamp - mag_lag)
            mag.header.frame_id = frame if mag_frame is None else mag_frame
            set_xyz(mag.magnetic_field, [float(each) for each in field])
            self._mag.publish(mag)
        imu = Imu(angular_velocity_covariance=np.diag([1.0, 2.0, 3.0]).ravel())
        set_stamp(imu.header.stamp, stamp)
        imu.header.frame_id = frame
        for name, reading in (("angular_velocity", gyro), ("linear_acceleration", accel)):
            if reading is None:
                getattr(imu, f"{name}_covariance")[0] = -1.0
            else:
                set_xyz(getattr(imu, name), [float(each) for each in reading])
        self._imu.publish(imu)

    def feed(self, count, attitude=None, **details):
        """Send still samples, never enough at once to overflow a queue, and return the last answer."""
        if attitude is not None:
            details = {"accel": attitude.inv().apply(GRAVITY), "field": attitude.inv().apply(FIELD)} | details
        for start in range(0, count, 100):
            batch, before = min(100, count - start), len(self.heard["imu/data"])
            for _ in range(batch):
                self.send(**details)
            self.answers(before + batch)
        return self.heard["imu/data"][-1]

    def answers(self, count, topic="imu/data"):
        self.wait(lambda: len(self.heard[topic]) >= count)
        return self.heard[topic]

    def transforms(self, count):
        return [message.transforms[0] for message in self.answers(count, "tf")]

    def assert_outputs_agree(self, parent, child, reverse=False):
        """Everything heard since the reset: the same stamps, attitudes and covariances on every topic."""
        imus = self.heard["imu/data"]
        poses, uncertain = (self.answers(len(imus), topic) for topic in ("imu/pose", "imu/pose_covariance"))
        links = self.transforms(len(imus))
        assert imus and stamps_of(imus) == stamps_of(poses) == stamps_of(uncertain) == stamps_of(links)
        for imu, pose, with_covariance, link in zip(imus, poses, uncertain, links, strict=True):
            assert imu.orientation == pose.pose.orientation == with_covariance.pose.pose.orientation
            assert pose.header.frame_id == with_covariance.header.frame_id == (child if reverse else parent)
            covariance = with_covariance.pose.covariance.reshape(6, 6)
            assert np.array_equal(covariance[3:, 3:].ravel(), imu.orientation_covariance)
            assert (link.header.frame_id, link.child_frame_id) == (parent, child)
            if reverse:
                assert degrees_between(link.transform.rotation, rotation_of(imu.orientation).inv()) < 1e-9
            else:
                assert link.transform.rotation == imu.orientation

    def report(self, containing=None):
        """The next /diagnostics status that `containing` accepts, as a dictionary."""
        first = len(self.heard["diagnostics"])

        def latest():
            for array in self.heard["diagnostics"][first:]:
                (status,) = array.status
                values = {each.key: each.value for each in status.values}
                if containing is None or containing(values):
                    return values | {"level": status.level[0], "message": status.message, "name": status.name}

        return self.wait(latest)

    def says(self, text):
        """Wait for /diagnostics to hold the text, and see that the log has it just once."""
        report = self.report(lambda values: any(text in value for value in values.values()))
        assert self.log.count(text) == 1, self.log
        return report

    def call(self, kind, name, request):
        client = self.node.create_client(kind, f"fpf_attitude/{name}")
        self.wait(client.service_is_ready)
        future = client.call_async(request)
        self.wait(future.done)
        self.node.destroy_client(client)
        return future.result()

    def set_parameter(self, name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(SetParameters, "set_parameters", request).results[0]

    def reset(self):
        assert self.call(Trigger, "reset", Trigger.Request()).success
        quiet_since = time.monotonic()
        while time.monotonic() - quiet_since < 0.1:  # let what is still on its way arrive
            before = sum(map(len, self.heard.values()))
            self._spin(0.02)
            if sum(map(len, self.heard.values())) != before:
                quiet_since = time.monotonic()
        self.heard.clear()
